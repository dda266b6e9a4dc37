"""A name is whatever its owner typed, so the address stands beside it."""

import csv
import io

import pytest

from app.core.db.migrations import migrate, versions
from tests.support.clients.api_client import ApiClient

BEFORE_THE_LINKS = "0032"


@pytest.fixture
async def namesake(acme):
    admin = await acme.member("admin", "other@example.com")
    await admin.post("/profile", name="The owner")
    return admin


async def down_and_up(site):
    """The upgrade must find again, in the audit log, what these columns held."""
    await migrate(site.database, BEFORE_THE_LINKS)
    await migrate(site.database, versions()[-1])
    await site.database.aclose()


async def test_the_audit_log_and_the_hand_over_menu_tell_namesakes_apart(acme, namesake):
    await acme.owner.post("tags", name="first")
    await namesake.post("tags", name="second")

    [row] = (await acme.owner.get("audit-log?kind=tag&actor=OTHER@")).all("tbody tr")
    exported = (await acme.owner.get("audit-log/export?kind=tag")).response.content.decode("utf-8-sig")

    assert row.startswith("Tag: created Name: second The owner other@example.com")
    header, *rows = csv.reader(io.StringIO(exported))
    assert (header[-2:], [each[-1] for each in rows]) == (
        ["changes", "actor_email"],
        [acme.owner.email, namesake.email],
    )
    assert (await acme.owner.get("ownership")).all("option")[1:] == ["The owner (other@example.com)"]
    await namesake.delete("/profile")
    assert "@" not in (await acme.owner.get("audit-log?kind=tag&actor=deleted")).all("tbody tr")[0]


async def test_a_note_says_who_else_edited_it(site, acme, api, namesake):
    ann = await acme.add_subscriber("ann@example.com")
    await acme.owner.post(f"subscribers/{ann.id}/notes", content="Likes tea")
    path = f"subscribers/{ann.id}/notes/{await site.value('SELECT id FROM subscriber_notes')}"

    async def edited():
        [byline] = (await acme.owner.get(path)).all(".hint")
        assert (await acme.owner.get("notes")).all("#list .hint") == [byline]
        return byline.split(" · ")[2]

    await acme.owner.post(path, content="Likes green tea")
    assert await edited() == "edited"
    await api.patch(path, content="Likes cocoa")
    assert (await api.read(path, expand="edited_by"))["edited_by"].startswith("API key “Shop”")
    await namesake.post(path, content="Likes coffee")
    assert await edited() == "edited by The owner (other@example.com)"
    await down_and_up(site)
    assert await edited() == "edited by The owner (other@example.com)"
    await namesake.delete("/profile")
    assert (await edited()).startswith("edited by Deleted user")


@pytest.mark.parametrize("upgrade", ["never", "before the deletion", "after the deletion"])
async def test_a_deleted_account_leaves_the_console(site, acme, dump_tables, upgrade):
    operators = await site.organization("Ops", is_platform_admin=True)
    admin, path = await operators.member("admin", "quentin@example.com"), f"/platform/organizations/{acme.id}"
    await admin.post("/profile", name="Quentin")
    assert "Quentin (quentin@example.com)" in (await admin.post(f"{path}/grant", tier="starter")).text

    if upgrade == "before the deletion":
        await down_and_up(site)
    await admin.delete("/profile")
    if upgrade == "after the deletion":
        await site.sql("UPDATE entitlements SET granted_by = 'Quentin'")
        await site.sql("UPDATE billing_history SET actor = 'Quentin' WHERE user_id IS NOT NULL")
        await down_and_up(site)

    assert "granted by Deleted user" in (await operators.owner.get(path)).text
    assert "quentin" not in str(await dump_tables()).lower()


async def test_each_key_shows_who_made_it(site, acme):
    made = await acme.owner.post("api-keys", name="First", scopes=["api-keys:manage"])
    first = ApiClient(site.app, made.attribute("#secret", "value"))
    await first.create("api-keys", name="Second", scopes=["api-keys:manage"], is_test=True)
    await down_and_up(site)

    child, parent = (await first.read("api-keys", expand="made_by,made_by_key_id"))["items"]
    await acme.owner.delete(f"api-keys/{parent['id']}")

    assert [(key["made_by"], key["made_by_key_id"]) for key in (parent, child)] == [
        (acme.owner.email, None),
        (acme.owner.email, parent["id"]),
    ]
    [said] = (await acme.owner.get("api-keys")).all(".maker")
    assert said.endswith(f"“First” ({parent['prefix']}…), for The owner ({acme.owner.email}) Its maker is revoked")
    assert (await acme.owner.get("/o/acme--sandbox/api-keys")).all(".maker")[0].count("by a live key") == 1


async def test_the_upgrade_finds_refused_invitations_and_receipts_that_go_astray(site, shop, stripe, smtp):
    await shop.subscribe()
    heir, smtp.on_recipient = await shop.team.member("admin"), lambda _: "550 5.1.1 No such user"
    await heir.post("team", email="nobody@example.com", role="member")
    await site.deliver()
    await shop.owner.post("ownership", member_id=heir.member_id)
    await site.sql("DELETE FROM stripe_events")  # An earlier version told Stripe nothing of a new owner.

    await down_and_up(site)
    await shop.deliver_events()

    assert (await heir.get("team")).all("#invitations .badge") == ["Not delivered"]
    assert [each["email"] for each in stripe.every("customer")] == [heir.email]
