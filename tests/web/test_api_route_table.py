"""Walks every API route. The scope that each should need is stated here, apart from what the routes declare."""

import re

from app.accounts.permissions import Scope
from tests.support.clients.api_client import ApiClient

BOOKKEEPING = ("rate_limits", "api_keys")
WHOLE = {"emails": "emails:send", "webhooks": "webhooks:manage", "api-keys": "api-keys:manage"}
WHOLE |= {"settings": "settings:manage", "billing": "billing:manage", "admin": "platform:admin"}
BELONGS_TO = dict.fromkeys(("fields", "segments", "imports", "notes", "events"), "subscribers")
BELONGS_TO |= {"images": "templates", "sequences": "triggers"}


def scope_for(route):
    resource = route.pattern.split("/")[3].removeprefix("email-")
    resource = "subscribers" if route.pattern.endswith(("/activity", "/export")) else BELONGS_TO.get(resource, resource)
    if (route.method, route.pattern) == ("DELETE", "/api/v1/subscribers/{subscriber_id:uuid}"):
        return "subscribers:delete"
    only_reads = route.method == "GET" or route.pattern.endswith(("/preview", "/count-recipients"))
    return WHOLE.get(resource) or f"{resource}:{'read' if only_reads else 'write'}"


def is_for_operators(route):
    return route.pattern.startswith("/api/v1/admin/")


def call(program, route, ids, **options):
    """With a body that is sound enough for the route to go looking for its row."""
    body = {"content": "Hi"} if route.pattern.endswith("/notes") else {}
    body |= {"tag_ids": ["new"]} if route.pattern.endswith("}/tags") else {}
    body |= {"version": "A"} if route.pattern.endswith("/winner") else {}
    if (route.method, route.pattern) == ("POST", "/api/v1/imports"):
        options["params"] = {"options": "not JSON"}  # Any body at all would start an import.
    return program.request(route.method, route.path(ids), json=None if route.method == "GET" else body, **options)


async def test_without_a_key_nothing_answers(site, acme, api_routes, create_records, dump_tables):
    ids = await create_records(acme)
    before = await dump_tables()

    for route in api_routes:
        assert (await call(ApiClient(site.app), route, ids)).status_code == 401, route
        assert (await call(ApiClient(site.app, "pw_live_guess"), route, ids)).status_code == 401, route
        assert (await call(acme.owner, route, ids)).status == 401, route

    assert await dump_tables() == before


async def test_each_route_needs_its_scope_and_no_other(site, api_routes, create_records):
    acme = await site.organization("Acme", is_platform_admin=True)
    ids = await create_records(acme)
    only = {scope: await acme.api_client([scope]) for scope in Scope}
    all_but = {scope: await acme.api_client(set(Scope) - {scope}) for scope in Scope}

    for route in api_routes:
        assert (await call(all_but[scope_for(route)], route, ids)).status_code == 403, route
        assert (await call(only[scope_for(route)], route, ids)).status_code in (200, 201, 202, 204, 409, 422), route


async def test_another_organizations_key_and_a_test_key_find_nothing(
    acme, rival, api_routes, create_records, dump_tables
):
    ids, strangers = await create_records(acme), [await rival.api_client(), await acme.api_client(is_test=True)]
    before = await dump_tables(*BOOKKEEPING)

    for stranger in strangers:
        for route in api_routes:
            answer = await call(stranger, route, ids, headers={"X-Organization-Id": str(acme.id)})
            assert (answer.status_code == 403) is is_for_operators(route), route
            assert answer.status_code in (403, 404) or "{" not in route.pattern, route
            assert not any(str(ids[name]) in answer.text for name in ids if "_id" in name and answer.is_success), route

    after = await dump_tables(*BOOKKEEPING)
    assert after == before


async def test_another_tenants_row_is_not_found_beside_ones_own(acme, rival, api_routes, create_records):
    theirs, own, program = await create_records(acme), await create_records(rival), await rival.api_client()

    for route in api_routes:
        for name in re.findall(r"\{(\w+_id):", route.pattern) if not is_for_operators(route) else ():
            assert (await call(program, route, own | {name: theirs[name]})).status_code == 404, (route, name)
    for path, body in (
        ("subscribers", {"email": "new@example.com", "tags": [str(theirs["tag_id"])]}),
        ("campaigns", {"name": "A", "template_id": str(theirs["template_id"])}),
        ("email-triggers", {"event_type": "tag.subscribed", "template_id": str(theirs["template_id"])}),
    ):
        assert (await program.post(path, **body)).status_code == 422


async def test_a_session_needs_membership_and_the_csrf_token(acme, rival, api_routes, create_records, dump_tables):
    ids, named = await create_records(acme), {"X-Organization-Id": str(acme.id)}
    outsiders = named | {"X-CSRF-Token": await rival.owner.csrf_token()}
    await acme.owner.csrf_token()
    before = await dump_tables(*BOOKKEEPING, "audit_logs")

    for route in api_routes:
        assert (await call(rival.owner, route, ids, headers=outsiders)).status == 403, route
        expected = 200 if route.method == "GET" and not is_for_operators(route) else 403
        assert (await call(acme.owner, route, ids, headers=named)).status == expected, route

    assert await dump_tables(*BOOKKEEPING, "audit_logs") == before
