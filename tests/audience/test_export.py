import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core import spreadsheets


async def export(team, query=""):
    return (await team.owner.get(f"subscribers/export{query}")).response.content


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1+1", "@SUM(A1)", '=HYPERLINK("http://x.test","x")', "＝1"])
async def test_a_formula_stays_text(acme, formula):
    await acme.add_subscriber("+ann@example.com", await acme.add_tag("=tag"), first_name=formula)

    (row,) = rows(await export(acme))

    assert (row["email"], row["first_name"], row["tags"]) == ("'+ann@example.com", f"'{formula}", "'=tag")


@given(st.text("'=+-@ \t\r\nab,;\"", max_size=8))
def test_guarding_a_cell_can_be_undone_exactly(cell):
    ((written,),) = csv.reader(io.StringIO(spreadsheets.as_csv([[cell]]).decode(), newline=""))

    assert not written.lstrip().startswith(("=", "+", "-", "@"))
    assert spreadsheets.plain(written) == cell


async def test_an_export_imports_into_another_organization_unchanged(acme, rival):
    awkward = [await acme.add_tag(name) for name in ("a, b", 'say "hi"; now', "[x]", "=y", "plain")]
    fields = {"Seats": 3, "bio": 'two\nlines, "quoted"', "deep": {"list": [1, None, True]}}
    await acme.add_subscriber(
        "-zoë@bücher.example.com", *awkward, first_name="=Zoë — 🎉", last_name="'O, K", fields=fields
    )
    await acme.add_subscriber("bo@example.com", *awkward[-2:], status="complained", last_name="'=x")

    job = await rival.import_csv(await export(acme))

    assert job.counts == (2, 0, 0, 0)
    assert await export(rival, "?format=jsonl") == await export(acme, "?format=jsonl")


async def test_an_export_follows_the_filter_and_is_audited(site, acme, rival):
    news = await acme.add_tag("news")
    ann = await acme.add_subscriber("ann@example.com", news, first_name="Ann", fields={"seats": 3})
    await acme.add_subscriber("bo@example.com", status="bounced")
    await rival.add_subscriber("theirs@example.com")

    lines = (await export(acme, "?status=active&format=jsonl")).splitlines()

    person = {"email": "ann@example.com", "first_name": "Ann", "last_name": "", "status": "active", "tags": ["news"]}
    assert [*map(json.loads, lines)] == [person | {"metadata": {"seats": 3}, "created_at": ann.created_at.isoformat()}]
    assert await site.value("SELECT actor FROM audit_logs WHERE action = 'organization.exported'") == "The owner"
