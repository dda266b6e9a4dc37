"""The recordings are whole, and these tests stand apart from the code and can fail."""

import copy
import json
import subprocess
import sys

import pytest

from tests.releases.likeness import of_answer, of_csv
from tests.releases.openapi_subset import broken_promises
from tests.releases.recordings import HERE, RECORDINGS

_SUBSCRIBER = "/api/v1/subscribers/{subscriber_id}"


def test_nothing_here_imports_the_application():
    """Not even through a helper, since its modules may all be moved and renamed."""
    files = [path.relative_to(HERE.parents[1]) for path in HERE.rglob("*.py")]
    modules = [".".join(path.with_suffix("").parts) for path in files]
    # With None in its place, importing it fails.
    script = f"import sys; sys.modules['app'] = None; import {', '.join(modules)}"

    done = subprocess.run([sys.executable, "-c", script], cwd=HERE.parents[1], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr


def test_there_is_a_recording():
    assert RECORDINGS


def test_the_backup_has_a_row_in_every_table_of_its_release(recording):
    made = (line.split()[2] for line in recording.dump.splitlines() if line.startswith("CREATE TABLE "))
    tables = {name.removeprefix("public.") for name in made} - {"alembic_version"}
    tables = {name for name in tables if not name.startswith("saq_")}

    assert tables == json.loads(recording.in_backup("postwren.json"))["tables"].keys()
    assert [name for name in tables if not recording.in_backup(f"tables/{name}.tsv")] == []


@pytest.mark.parametrize(
    ("place", "change", "is_allowed"),
    [
        ("NewSubscriber", lambda schema: schema["properties"].update(more={"type": "string"}), True),
        ("NewSubscriber", lambda schema: schema["required"].append("tags"), False),
        ("NewSubscriber", lambda schema: schema["properties"].pop("locale"), False),
        ("NewSubscriber", lambda schema: schema["properties"]["email"].update(maxLength=100), False),
        ("NewSubscriber", lambda schema: schema["properties"]["locale"]["oneOf"].pop(), False),
        ("Subscriber", lambda schema: schema["required"].remove("email"), False),
        ("Status", lambda schema: schema["enum"].append("more"), True),
        ("Status", lambda schema: schema["enum"].remove("pending"), False),
    ],
)
def test_a_schema_may_only_widen(place, change, is_allowed):
    changed = copy.deepcopy(document := RECORDINGS[0].openapi)

    change(changed["components"]["schemas"][place])

    assert any(broken_promises(document, changed)) is not is_allowed


@pytest.mark.parametrize(
    ("name", "limit", "is_allowed"),
    [
        ("name", {"maxLength": 200}, True),
        ("name", {"maxLength": 201}, True),
        ("name", {"maxLength": 199}, False),
        ("name", {"minLength": 1}, False),
        ("template_id", {"maxLength": 200}, False),
        ("event_type", {"enum": ["subscriber.created"]}, False),
    ],
)
def test_a_limit_may_be_documented_only_where_the_release_enforced_it(name, limit, is_allowed):
    changed = copy.deepcopy(RECORDINGS[0].openapi_as_enforced)

    changed["components"]["schemas"]["TriggerChange"]["properties"][name]["oneOf"][0].update(limit)

    assert any(broken_promises(RECORDINGS[0].openapi_as_enforced, changed)) is not is_allowed


@pytest.mark.parametrize(
    ("query", "body", "is_allowed"),
    [
        ("", {"email": "a", "metadata": {"more": 1}}, True),
        ("", {"email": "a", "metadata": {}, "more": 1}, False),
        ("?expand=all", {"email": "a", "metadata": {}, "more": 1}, True),
        ("?expand=all", {"metadata": {}}, False),
        ("?expand=all", {"email": "b", "metadata": {}}, False),
    ],
)
def test_an_answer_may_grow_only_when_expanded_or_free_form(query, body, is_allowed):
    then = {"status": 200, "type": "application/json", "body": {"email": "a", "metadata": {}}}

    found = of_answer(RECORDINGS[0].openapi, _SUBSCRIBER, _SUBSCRIBER + query, then, then | {"body": body})

    assert any(found) is not is_allowed


@pytest.mark.parametrize(
    ("text", "is_allowed"),
    [("a,b,c\n1,2,3\n", True), ("a,c,b\n1,3,2\n", False), ("a;b\n1;2\n", False), ("\ufeffa,b\n1,2\n", False)],
)
def test_an_export_may_only_gain_columns_at_its_end(text, is_allowed):
    assert any(of_csv("a,b\n1,2\n", text, "CSV")) is not is_allowed
