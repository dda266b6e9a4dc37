"""The routes, OpenAPI document, commands, flags and settings of a release are a subset of today's."""

import json
import re
import socket
from uuid import uuid4

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.releases.clients import Browser, Program
from tests.releases.command_line import command_line, commands
from tests.releases.likeness import assert_none
from tests.releases.openapi_subset import broken_promises
from tests.releases.outside import METRICS_TOKEN
from tests.support.programs.installation import Installation

_PARAMETER = re.compile(r"\{[^}]*\}")


pytestmark = pytest.mark.external


@pytest.fixture(scope="module")
def postwren():
    with command_line() as run:
        yield run


@pytest.fixture
def diagnose(postwren):
    """What `postwren doctor` says of these settings. Every server that they name is at a port that refuses it."""

    def verdict_on(settings):
        filled = {name: value.format(closed=closed.getsockname()[1]) for name, value in settings.items()}
        first = json.loads(postwren("doctor", "--json", **filled)[1])[0]
        return first["verdict"], first["message"]

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield verdict_on


async def test_every_route_and_all_of_the_openapi_document_is_still_there(recording, folder):
    """A route may answer 404 to a made-up id, so the metrics are asked which route took each request."""
    installation = Installation(folder, POSTWREN_METRICS_TOKEN=METRICS_TOKEN, POSTWREN_LOG_LEVEL="error")
    async with installation.running("web"):
        stranger = Browser(installation).client
        for method, path in map(str.split, recording.surface["routes"]):
            await stranger.request(method, _PARAMETER.sub(lambda found: _made_up(found[0]), path))
        metrics = await Program(installation, METRICS_TOKEN).request("GET", "/metrics")
        document = (await stranger.get("/api/v1/openapi.json")).json()

    taken = {
        _PARAMETER.sub("{}", "{method} {route}".format(**sample.labels))
        for family in text_string_to_metric_families(metrics.text)
        for sample in family.samples
        if sample.name == "postwren_requests_total" and sample.labels["status"] != "405"
    }
    gone = [f"{route} is gone" for route in recording.surface["routes"] if _PARAMETER.sub("{}", route) not in taken]
    assert_none([*gone, *broken_promises(recording.openapi_as_enforced, document)])


def test_every_command_and_flag_is_still_there(recording, postwren):
    today = commands(postwren)

    for name, then in recording.surface["commands"].items():
        assert name in today
        arguments, flags = today[name]["arguments"], today[name]["flags"]
        assert _required(arguments) <= _required(then["arguments"]) <= len(then["arguments"]) <= len(arguments), name
        for flag, was in then["flags"].items():
            assert flag in flags, name
            assert flags[flag]["takes_value"] == was["takes_value"], (name, flag)
            assert not flags[flag]["choices"] or set(was["choices"] or ["any"]) <= set(flags[flag]["choices"]), flag
        for flag in (flag for flag in flags if flags[flag]["is_required"]):
            assert then["flags"].get(flag, {}).get("is_required"), f"{name} now requires {flag}"


def test_every_setting_is_known_and_takes_its_values(recording, diagnose):
    settings = recording.surface["settings"]

    for turn in range(max(len(each["takes"]) for each in settings.values())):
        verdict, message = diagnose(_good_values(settings, turn))
        assert verdict == "ok", message
    # So "ok" does mean that each name is known.
    assert diagnose(_good_values(settings) | {"POSTWREN_NO_SUCH_THING": "1"})[0] == "warning"


def test_every_setting_is_read_and_refuses_a_bad_value(recording, diagnose):
    settings = recording.surface["settings"]

    for name, examples in settings.items():
        if examples["refuses"] is not None:
            verdict, message = diagnose(_good_values(settings) | {name: examples["refuses"]})
            assert (verdict, name in message) == ("failed", True), (name, message)


def _made_up(parameter):
    return str(uuid4()) if "uuid" in parameter else "made-up"


def _required(arguments):
    return sum(not word.startswith("[") for word in arguments)


def _good_values(settings, turn=0):
    return {name: each["takes"][turn % len(each["takes"])] for name, each in settings.items()}
