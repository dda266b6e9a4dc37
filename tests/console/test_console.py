"""The operator's rights in their own organization, and the console's forms."""

from datetime import timedelta

import pytest

from app.core import clock
from tests.support.clients.api_client import ApiClient


@pytest.fixture
async def ops(site):
    return await site.organization("Ops", is_platform_admin=True)


@pytest.fixture
def key_of(site):
    async def make(member):
        made = await member.post("api-keys", name="Mine", scopes=["platform:admin", "api-keys:manage"])
        return ApiClient(site.app, made.attribute("#secret", "value"))

    return make


@pytest.mark.parametrize("made_by", ["an admin", "an admin's key", "an owner who is an admin now"])
async def test_a_key_gives_no_more_than_its_makers_role(site, ops, acme, key_of, dump_tables, made_by):
    maker = await ops.member("owner" if "owner" in made_by else "admin", "maker@example.com")
    key, own = await key_of(maker), f"admin/organizations/{ops.id}"
    await ops.owner.post(f"team/{maker.member_id}", role="admin")
    if made_by == "an admin's key":
        key = ApiClient(site.app, (await key.create("api-keys", name="Next", scopes=["platform:admin"]))["key"])
    owner_id = (await key.read(f"{own}/members"))[0]["user_id"]
    before = await dump_tables("rate_limits", "api_keys")

    answers = [
        await key.post(f"{own}/members", email="friend@example.com", role="owner"),
        await key.post(f"{own}/members", email="friend@example.com", role="billing"),
        await key.request("DELETE", f"{own}/members/{owner_id}"),
        await key.post(f"{own}/tier", tier="free"),
        await key.patch(own, subscription_tier="free"),
        await key.patch(own, slug="mine"),
        await key.patch(own, is_platform_admin=False),
        await key.patch(f"admin/organizations/{acme.id}", is_platform_admin=True),
    ]

    assert [answer.status_code for answer in answers] == [403] * 8
    assert await dump_tables("rate_limits", "api_keys") == before
    await key.create(f"{own}/members", email="friend@example.com", role="admin")
    await key.create(f"admin/organizations/{acme.id}/members", email="friend@example.com", role="owner")
    assert (await key.patch(own, name="Operations")).status_code == 200
    await (await key_of(ops.owner)).create(f"{own}/members", email="heir@example.com", role="owner")


async def test_neither_a_session_nor_the_console_gives_more_than_the_role(ops):
    admin, path = await ops.member("admin"), f"/platform/organizations/{ops.id}"
    headers = {"X-Organization-Id": str(ops.id), "X-CSRF-Token": await admin.csrf_token()}
    heir = {"email": "friend@example.com", "role": "owner"}

    pages = [
        await admin.request("POST", f"/api/v1/admin/organizations/{ops.id}/members", headers=headers, json=heir),
        await admin.post(f"{path}/grant", tier="free"),
        await admin.post(f"{path}/grant", tier="unlimited"),
        await admin.post(f"{path}/limits", max_subscribers="0"),
        await admin.post(f"{path}/suspension", reason="Mine now"),
        await admin.delete(f"{path}/suspension"),
    ]

    assert [page.status for page in pages] == [403] * 6
    assert [len((await each.get(path)).all("main form")) for each in (admin, ops.owner)] == [0, 3]


async def test_the_forms_show_what_is_in_force(site, ops, acme):
    path, last_day = f"/platform/organizations/{acme.id}", str(clock.now().date() + timedelta(days=30))
    await ops.owner.post(f"{path}/grant", tier="starter", last_day=last_day, note="Pilot")
    await ops.owner.post(f"{path}/limits", max_subscribers="0", max_emails_per_month="unlimited", allows_own_domain="0")
    await (await ops.api_client()).patch(f"admin/organizations/{acme.id}", name="Acme Ltd", subscription_tier="starter")

    for page in (await ops.owner.get(path), await ops.owner.post(f"{path}/suspension", reason="")):
        typed = [page.typed(name) for name in ("last_day", "note", "max_subscribers", "max_emails_per_month")]
        assert (typed, page.all("[selected]")) == ([last_day, "Pilot", "0", "unlimited"], ["Not allowed", "Starter"])


async def test_ending_no_limits_is_asked_first(site, ops, acme):
    path, grant = f"/platform/organizations/{acme.id}/grant", {"tier": "professional", "last_day": "2099-01-31"}

    question = await ops.owner.confirming("POST", path, **grant)

    assert "After 31 January 2099 it does not go back to no limits. It is then on Free (500 sub" in question.text
    assert await site.value("SELECT bool_and(is_unlimited) FROM organizations")
    assert (await ops.owner.confirming("POST", path, question, **grant)).status == 200
    assert (await ops.owner.confirming("POST", path, **grant, note="No second question")).status == 200
    assert await site.value("SELECT max_subscribers FROM organizations WHERE slug = 'acme'") == 50_000


async def test_a_note_from_a_stale_tab_keeps_the_last_day(ops, acme):
    path = f"/platform/organizations/{acme.id}"
    stale = await ops.owner.post(f"{path}/grant", tier="starter", last_day="2099-01-31")
    await ops.owner.submit(stale, "form[action$=grant]", last_day="2098-06-30")
    await ops.owner.submit(stale, "form[action$=limits]", max_subscribers="7")

    await ops.owner.submit(stale, "form[action$=grant]", note="Pilot")
    page = await ops.owner.submit(stale, "form[action$=limits]", max_emails_per_month="9")

    names = ("last_day", "note", "max_subscribers", "max_emails_per_month")
    assert [page.typed(name) for name in names] == ["2098-06-30", "Pilot", "7", "9"]


async def test_a_grant_is_shown_with_its_last_day(ops, acme):
    console = await ops.owner.post(f"/platform/organizations/{acme.id}/grant", tier="starter", last_day="2099-01-31")

    for page in (console, await acme.owner.get("billing")):
        assert "until the end of 31 Jan 2099 (UTC)" in page.text
