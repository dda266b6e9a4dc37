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


FIELDS = """email first_name last_name name display_name description category sort_order subject content body format
    tag tags tag_id template_id include exclude match q status page role reason postal_address email_from_name
    email_reply_to time_zone field_key field_value topic was next file reviewed organization url events scopes days
    event_type variables_schema kind host port username password from_address rate api_key domain note label key
    type options action ids tag_id segment group operator value edit pasted title introduction asks offered applied
    wording thank_you_url confirmation_body colour archive months language locale lang message remark event_days
    preview_text layout tested subject_b body_b test_share reader version scheduled_at occurrence utm_source not_opened
    last_day max_subscribers currency month year trial_days price billing_email member_id since actor
    alt start event_name step_id step_kind step_value step_unit deed link hours"""
CHOICES = "status campaign event_type tag include format next reviewed done template_id"


@pytest.mark.parametrize(
    "value", ["a\x00b@example.com", "é" + "x" * 900, "'\"><b>{{ 7*7 }}%s\\", "-1", "9" * 40], ids=range(5)
)
async def test_no_value_in_any_field_gives_a_server_error(site, routes, create_records, value):
    team = await site.organization("Acme", is_platform_admin=True)
    ids = await create_records(team)
    sound = {"email": "new@example.com", "name": "Name", "subject": "Hi", "body": "Hi", "content": "Hi"}
    sound |= {"template_id": str(ids["template_id"]), "role": "member", "reason": "Asked", "window": str(ids["tag_id"])}

    def spoiled(names):
        return dict.fromkeys(names, value)

    choices = sound | spoiled(CHOICES.split())
    attempts = {
        "GET": [spoiled(["q"]), sound | spoiled(["page"]), choices],
        "POST": [spoiled(FIELDS.split()), choices, spoiled(FIELDS.split()[1:7]) | sound],
    }

    for route in (route for route in routes if route.method not in ("HEAD", "DELETE") and route.pattern != "/sign-out"):
        pages = [await call(team.owner, route, ids, **form) for form in attempts[route.method]]
        assert max(page.status for page in pages) < 500, route
        is_archive = pages[0].headers.get("Content-Type") == "application/zip"  # Its bytes may spell anything.
        assert is_archive or not pages[0].html.css("b"), route


@pytest.mark.parametrize(("role", "is_let_in"), [("admin", True), ("member", False), ("billing", False)])
async def test_the_console_is_for_the_platforms_owners_and_admins(site, acme, routes, create_records, role, is_let_in):
    ids, visitor = (
        await create_records(acme),
        await (await site.organization("Ops", is_platform_admin=True)).member(role),
    )

    for route in (route for route in routes if route.pattern.startswith("/platform")):
        assert (await call(visitor, route, ids)).status in ((200, 303, 409, 422) if is_let_in else (403,)), route
