"""schemathesis makes requests from the OpenAPI document, sound and unsound, and checks the answers against it."""

import asyncio
import os

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from app.core.config.setting_values import Rate

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "6"))
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


async def test_no_request_gets_a_server_error_or_an_answer_outside_the_schema(
    site, acme, api, live_url, create_records
):
    site.configure(api_rate=Rate(1_000_000, 60))
    ids = {name: str(value) for name, value in (await create_records(acme)).items()}
    token = (await api.create(f"subscribers/{ids['subscriber_id']}/token"))["token"]
    # A made-up id or address would end nearly every request at the first check.
    sound = ids | {"to": "bo@example.com", "template_slug": "letter", "event_type": "tag.subscribed"}
    sound |= {"url": "https://example.com/hook", "events": ["campaign.sent"], "expand": "all", "token": token}
    statuses = []

    def fuzz(operation):
        cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

        @settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
        @given(cases, st.integers(0, 3))
        def run(case, chance):
            for part in (case.path_parameters, case.query, case.body) if chance < 3 else ():
                if isinstance(part, dict):
                    part.update({name: sound[name] for name in part if name in sound})
            if operation.path.startswith("/preference-center") and chance < 3:
                case.query = {"token": token}
            response = case.call_and_validate(headers={"Authorization": f"Bearer {api.key}"}, checks=CHECKS)
            statuses.append(response.status_code)

        run()

    def fuzz_all():
        operations = [
            each.ok() for each in schemathesis.openapi.from_url(f"{live_url}/api/v1/openapi.json").get_all_operations()
        ]
        for operation in sorted(operations, key=lambda each: (each.method.upper() == "DELETE", -len(each.path))):
            fuzz(operation)
        return len(operations)

    assert await asyncio.to_thread(fuzz_all) > 65
    assert sum(status < 300 for status in statuses) > len(statuses) / 4


async def test_the_reference_page_lists_every_route_and_loads_nothing_from_elsewhere(site, api_routes):
    page = await site.visitor().get("/api/docs")

    listed = set(zip(page.all(".operation .badge"), page.all(".operation summary code"), strict=True))
    assert listed >= {tuple(str(route).split()) for route in api_routes if route.method != "PATCH"}
    assert [node.attributes for node in page.html.css("[src*='//'], [href*='//']")] == []
