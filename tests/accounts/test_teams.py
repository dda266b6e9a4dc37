import asyncio
import csv
import io
import re

import pytest

from app.accounts.permissions import list_scopes
from app.models.accounts import Role
from tests.support.clients.api_client import ApiClient

NEW = "new@example.com"


@pytest.fixture
def mailed(site, smtp):
    async def link(kind="invitations", to=NEW):
        await site.deliver()
        return smtp.last_to(to).link(kind)

    return link


async def test_an_invited_person_joins_once_and_a_removed_one_loses_access(site, acme, mailed):
    await acme.owner.post("team", email="New@example.com", role="admin")
    again = await acme.owner.post("team", email=NEW, role="member")
    link, person = await mailed(), site.visitor()
    await site.visitor().get(link)  # A scanner.

    page = await person.post(link, name="Nia")

    assert (page.path, list(again.errors), (await site.visitor().post(link)).status) == ("/o/acme", ["email"], 410)
    await acme.owner.delete(f"team/{await site.value('SELECT id FROM organization_members ORDER BY id DESC')}")
    assert ((await person.get("/o/acme")).status, (await person.get("/")).all("h1")) == (404, ["You are on no team"])


async def test_an_invitation_never_opens_an_existing_account(site, acme, rival, mailed):
    await acme.owner.post("team", email=rival.owner.email, role="member")
    link, finder = await mailed(to=rival.owner.email), site.visitor()

    assert ((await finder.post(link)).status, (await acme.owner.post(link)).status) == (403, 403)
    assert (await finder.get("/o/rival")).path == "/sign-in"
    accepting = (await rival.owner.get("/profile")).attribute("[hx-post*=invitations]", "hx-post")
    assert ((await acme.owner.post(accepting)).status, (await rival.owner.post(accepting)).path) == (404, "/o/acme")


@pytest.mark.parametrize("end", ["resent", "revoked", "expired", "inviter removed", "inviter demoted"])
async def test_an_invitation_ends(site, acme, mailed, clock, end):
    admin = await acme.member("admin")
    await admin.post("team", email=NEW, role="admin")
    link, path = await mailed(), f"team/invitations/{await site.value('SELECT id FROM invitations')}"

    await {
        "resent": lambda: admin.post(path),
        "revoked": lambda: admin.delete(path),
        "expired": lambda: asyncio.sleep(0, clock.advance(days=7)),
        "inviter removed": lambda: acme.owner.delete(f"team/{admin.member_id}"),
        "inviter demoted": lambda: acme.owner.post(f"team/{admin.member_id}", role="member"),
    }[end]()

    assert (await site.visitor().post(link)).status == 410
    assert (await site.visitor().post(await mailed())).status == (200 if end == "resent" else 410)


async def test_an_admin_grants_no_more_than_they_hold_and_touches_no_owner(acme):
    admin = await acme.member("admin")

    pages = [
        await admin.post("team", email="friend@example.com", role="owner"),
        await admin.post(f"team/{admin.member_id}", role="owner"),
        await admin.post("team", email="friend@example.com", role="billing"),
        await admin.post("api-keys", name="Mine", scopes="billing:manage"),
        await admin.post(f"team/{acme.owner.member_id}", role="member"),
        await admin.delete(f"team/{acme.owner.member_id}"),
    ]

    assert [page.status for page in pages] == [403] * 6


async def test_an_organization_keeps_an_owner_even_when_two_remove_each_other(site, acme):
    assert (await acme.owner.post(f"team/{acme.owner.member_id}", role="admin")).status == 409
    second = await acme.member("owner", "second@example.com")

    await asyncio.gather(acme.owner.delete(f"team/{second.member_id}"), second.delete(f"team/{acme.owner.member_id}"))

    assert await site.sql("SELECT role FROM organization_members") == [("owner",)]


async def test_the_last_owner_can_go_only_after_handing_over(site, acme):
    member, leaving = await acme.member("member"), f"/profile/memberships/{acme.owner.member_id}"
    assert [(await acme.owner.delete(path)).status for path in (leaving, "/profile")] == [409, 409]

    await acme.owner.post("ownership", member_id=member.member_id)
    assert (await acme.owner.get("ownership")).status == 403
    await acme.owner.delete(leaving)

    assert await site.sql("SELECT id, role FROM organization_members") == [(member.member_id, "owner")]


@pytest.mark.parametrize("is_open", [True, False])
async def test_with_open_signup_a_new_person_makes_an_organization(site, acme, smtp, is_open):
    site.configure(open_signup=is_open)
    person = site.visitor()

    await person.post("/sign-in", email=NEW)
    await site.deliver()

    assert (len(smtp.received), (await acme.owner.post("/organizations", name="Second")).status) == (
        (1, 200) if is_open else (0, 403)
    )
    for mail in smtp.received:
        assert await site.value("SELECT count(*) FROM users") == 1
        await person.post(mail.link("sign-in"))
        assert (await person.post("/organizations", name="Mine", is_platform_admin="on")).path == "/o/mine"
        assert (await person.get("/platform")).status == 403


async def test_devices_are_listed_and_signed_out(site, acme, rival, mailed):
    phone = site.visitor()
    phone.client.headers["User-Agent"] = (
        "Mozilla/5.0 (iPhone; CPU iPhone OS 19_0 like Mac OS X) Version/19.0 Safari/604.1"
    )
    await phone.post("/sign-in", email=acme.owner.email)
    await phone.post(await mailed("sign-in", acme.owner.email))

    page = await acme.owner.get("/profile")
    signing_out = page.attribute("[hx-delete*='sessions/']", "hx-delete")

    assert ("Safari on iPhone" in page.text, (await rival.owner.delete(signing_out)).status) == (True, 404)
    await acme.owner.delete(signing_out)
    assert ((await phone.get("/o/acme")).path, (await acme.owner.get("")).path) == ("/sign-in", "/o/acme")


async def test_a_deleted_user_is_nameless_and_what_they_did_stays(site, acme, dump_tables):
    admin = await acme.member("admin", "quentin@example.com")
    await admin.post("/profile", name="Quentin")
    await admin.post("tags", name="news")

    await admin.delete("/profile")

    assert "quentin" not in str(await dump_tables()).lower()
    [row] = (await acme.owner.get("audit-log?kind=tag")).all("tbody tr")
    assert (row.startswith("Tag: created Name: news Deleted user"), (await admin.get("")).path) == (True, "/sign-in")


async def test_the_audit_log_has_before_and_after_and_can_be_filtered_and_exported(acme, rival, api, clock):
    await api.patch("settings", name="=Acme Ltd")
    await acme.owner.post("tags", name="news")
    await rival.owner.post("tags", name="theirs")

    async def found(query):
        return (await acme.owner.get(f"audit-log?{query}")).all("tbody strong")

    assert (await found("actor=key"), await found("kind=tag"), await found("until=2020-01-01")) == (
        ["Organization: updated"],
        ["Tag: created"],
        [],
    )
    assert (await acme.owner.get("audit-log?since=soon")).status == 422
    [row] = csv.DictReader(
        io.StringIO((await acme.owner.get("audit-log/export?actor=key")).response.content.decode("utf-8-sig"))
    )
    assert (row["actor"][:24], row["changes"]) == (
        "API key “Shop” (pw_live_",
        '{"name": {"after": "=Acme Ltd", "before": "Acme"}}',
    )


async def test_keys_hold_no_more_than_their_maker(site, acme):
    async def key_of(member):
        page = await member.post(
            "api-keys", name="Shop", scopes=list(list_scopes(Role.OWNER if member is co_owner else Role.ADMIN))
        )
        return ApiClient(site.app, re.search(r"pw_live_[\w-]{20,}", page.response.text)[0])

    co_owner, admin, demoted = [
        await acme.member(role, f"{n}@example.com") for n, role in enumerate(("owner", "admin", "admin"))
    ]
    narrowed, removed, lowered, others = [
        *[await key_of(each) for each in (co_owner, admin, demoted)],
        await acme.api_client(),
    ]
    child = ApiClient(site.app, (await removed.create("api-keys", name="Child", scopes=["tags:read"]))["key"])

    await acme.owner.delete(f"team/{admin.member_id}")
    await acme.owner.post(f"team/{demoted.member_id}", role="member")
    await acme.owner.post(f"team/{co_owner.member_id}", role="admin")

    assert [(await each.get("tags")).status_code for each in (removed, child, lowered, narrowed, others)] == [
        401,
        401,
        401,
        200,
        200,
    ]
    assert (await narrowed.get("billing/subscription")).status_code == 403


async def test_an_invitation_shows_what_became_of_its_mail(site, acme, smtp):
    async def shown():
        page = await acme.owner.get("team")
        return page.all("#invitations .badge"), bool(page.all("#invitations[hx-trigger]"))

    smtp.on_recipient = lambda _: "550 5.1.1 No such user"
    await acme.owner.post("team", email=NEW, role="member")
    assert await shown() == (["Not sent yet"], True)
    await site.deliver()
    assert await shown() == (["Not delivered"], False)
    assert "No such user" in (await acme.owner.get("team/invitations", htmx=True)).text

    smtp.on_recipient = lambda _: None
    for _ in range(2):
        await acme.owner.post(f"team/invitations/{await site.value('SELECT id FROM invitations')}")
    await site.deliver()
    assert (await shown(), len(smtp.received)) == ((["Invited"], False), 1)


async def test_an_invitation_that_was_only_printed_says_so(acme):
    page = await acme.owner.post("team", email=NEW, role="member")

    assert page.all("#invitations .badge") == ["Not mailed"]
