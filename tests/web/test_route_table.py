"""Walks every route. What each caller should get is stated here, apart from what the routes declare."""

import re

import pytest
from litestar import Litestar, get

from app.web import errors
from app.web.headers import READER_PATHS
from app.web.middleware import RequestMiddleware
from tests.support.clients.visitor import Visitor

OPEN_TO_ANYONE = re.compile(
    r"/(sign-in|sign-out|sso|invitations|setup|p|u|f|c|a|r|v|i|t|archive|health|static|api/docs)\b"
)
FOR_ADMINS = re.compile(
    r"/(settings|team|audit-log|export|file|api-keys|webhooks|reader-pages|privacy(?!/erasure))\b|slug:str}/sending"
)


def may(role, route):
    if route.pattern.startswith(("/organizations", "/platform")):
        return False
    if route.pattern in ("/", "/o/{slug:str}", "/o/{slug:str}/billing") or route.pattern.startswith("/profile"):
        return True
    if "/billing" in route.pattern or role == "billing":
        return "/billing" in route.pattern and role in ("owner", "billing")
    if "/ownership" in route.pattern:
        return role == "owner"
    return role != "member" or not FOR_ADMINS.search(route.pattern)


def guarded(routes):
    return [route for route in routes if not OPEN_TO_ANYONE.match(route.pattern)]


async def call(visitor, route, ids, /, **form):
    headers = {"X-CSRF-Token": await visitor.csrf_token()}
    body = {"data": form} if route.method == "POST" else {"params": form}
    return await visitor.request(route.method, route.path(ids), follow=False, headers=headers, **body)


def test_every_route_says_who_may_call_it(all_routes):
    assert len(all_routes) > 150
    assert [str(route) for route in all_routes if route.access is None] == []


async def test_a_route_that_does_not_say_is_refused(app, site):
    @get("/forgotten")
    async def forgotten() -> str:
        return "secret"

    options = {"middleware": [RequestMiddleware()], "exception_handlers": {Exception: errors.to_response}}
    careless = Litestar([forgotten], state=app.state, logging_config=None, **options)

    assert (await Visitor(careless, "http://postwren.test").get("/forgotten", htmx=True)).status == 403


async def test_an_anonymous_caller_is_sent_to_sign_in(site, acme, routes, create_records, dump_tables):
    ids, stranger = await create_records(acme), site.visitor()
    before = await dump_tables()

    for route in guarded(routes):
        page = await call(stranger, route, ids)
        assert (page.status, page.headers.get("Location", "").partition("?")[0]) == (303, "/sign-in"), route

    assert await dump_tables() == before


async def test_an_outsider_finds_nothing(acme, rival, routes, create_records, dump_tables):
    ids = await create_records(acme)
    before = await dump_tables()

    for route in (route for route in routes if "{slug" in route.pattern):
        assert (await call(rival.owner, route, ids)).status == 404, route

    assert await dump_tables() == before


async def test_another_tenants_row_is_not_found_under_ones_own_organization(
    acme, rival, routes, create_records, dump_tables
):
    theirs, own = await create_records(acme), await create_records(rival)
    before = await dump_tables()

    for route in routes:
        for name in (
            re.findall(r"\{(\w+_id):", route.pattern)
            if not route.pattern.startswith(("/f/", "/i/", "/platform"))
            else ()
        ):
            # A topic that is not this reader's is reported as a stale page.
            expected = 409 if route.pattern.startswith("/p/") else 404
            assert (await call(rival.owner, route, own | {name: theirs[name]})).status == expected, (route, name)

    assert await dump_tables() == before


@pytest.mark.parametrize("role", ["owner", "admin", "member", "billing"])
async def test_each_role_gets_what_it_should_and_no_more(acme, routes, create_records, role):
    ids = await create_records(acme)
    visitor = await acme.member(role, "caller@example.com")

    for route in guarded(routes):
        status = (await call(visitor, route, ids)).status
        is_not_theirs = re.search("/domain|^/profile/.*_id", route.pattern)
        allowed = (404, 422) if is_not_theirs else (200, 303, 409, 422)
        assert status in (allowed if may(role, route) else (403,)), route


async def test_no_change_is_made_without_the_csrf_token(site, acme, routes, create_records, dump_tables):
    ids = await create_records(acme)
    strangers_token = await site.visitor().csrf_token()
    attempts = [
        {},
        {"X-CSRF-Token": strangers_token},
        {"X-CSRF-Token": await acme.owner.csrf_token(), "Sec-Fetch-Site": "cross-site"},
    ]
    before = await dump_tables()

    for route in routes:
        if route.method not in ("GET", "HEAD") and not route.pattern.startswith(READER_PATHS):
            for headers in attempts:
                assert (await acme.owner.request(route.method, route.path(ids), headers=headers)).status == 403, route

    assert await dump_tables() == before


async def test_no_get_changes_anything_but_the_audit_log_and_what_tracking_counts(
    acme, routes, create_records, dump_tables
):
    ids = await create_records(acme)
    before = await dump_tables("audit_logs", "tracking_hits")

    for route in (route for route in routes if route.method in ("GET", "HEAD")):
        await call(acme.owner, route, ids)

    assert await dump_tables("audit_logs", "tracking_hits") == before


@pytest.mark.parametrize(("role", "is_let_in"), [("admin", True), ("member", False), ("billing", False)])
async def test_the_console_is_for_the_platforms_owners_and_admins(site, acme, routes, create_records, role, is_let_in):
    ids, visitor = (
        await create_records(acme),
        await (await site.organization("Ops", is_platform_admin=True)).member(role),
    )

    for route in (route for route in routes if route.pattern.startswith("/platform")):
        assert (await call(visitor, route, ids)).status in ((200, 303, 409, 422) if is_let_in else (403,)), route
