"""A pause, a refusal of tracking and an erasure hold when the address comes back."""

import pytest

from app.privacy import retention
from tests.support.scenarios.consent import ANN


async def take_away(acme, ann, how):
    await {
        "deleted": lambda: acme.owner.delete(f"subscribers/{ann.id}"),
        "deleted in bulk": lambda: acme.in_bulk("delete", everyone="on"),
        "moved": lambda: acme.owner.post(f"subscribers/{ann.id}", email="other@example.com"),
    }[how]()


async def bring_back(site, acme, api, how):
    if how == "imported":
        await acme.import_csv(f"email\n{ANN}\n")
    elif how == "by a form":
        await site.as_reader((await acme.add_form(is_double_opt_in=False)).path, email=ANN)
    else:
        added = await api.create("subscribers", email=ANN if how == "added" else "bo@example.com")
        await api.patch(f"subscribers/{added['id']}", email=ANN)


@pytest.mark.parametrize("way_out", ["deleted", "deleted in bulk", "moved"])
@pytest.mark.parametrize("way_back", ["added", "imported", "moved", "by a form"])
async def test_a_refusal_of_tracking_holds(site, scenario, smtp, acme, api, way_out, way_back):
    await api.patch("settings", tracking=True)
    ann = await acme.add_subscriber(ANN)
    await site.as_reader(f"{await scenario.own_page()}/tracking")

    await take_away(acme, ann, way_out)
    await bring_back(site, acme, api, way_back)
    await acme.add_subscriber("tracked@example.com")
    draft = await api.create("campaigns", name="A", subject="A", body="[Read](https://example.com)")
    await api.create(f"campaigns/{draft['id']}/send")
    await site.deliver()

    tracked = {mail.to: "/t/" in mail.html for mail in smtp.received if mail.subject == "A"}
    assert (tracked[ANN], tracked["tracked@example.com"]) == (False, True)


@pytest.mark.parametrize("way_back", ["added", "imported", "moved"])
async def test_a_pause_holds_at_the_old_address_until_it_ends(site, scenario, acme, api, way_back):
    ann = await acme.add_subscriber(ANN)
    await site.as_reader(f"{await scenario.own_page()}/pause", months=1)
    until = (await acme.subscriber(ANN)).paused_until
    await take_away(acme, ann, "moved")

    single = await api.create("emails/send", template_slug=(await acme.add_template()).slug, to=ANN)
    await bring_back(site, acme, api, "by a form")
    await bring_back(site, acme, api, way_back)

    assert (single["status"], (await acme.subscriber(ANN)).paused_until) == ("skipped", until)
    assert await scenario.reached() == []
    await site.sql("UPDATE subscribers SET paused_until = now()")
    assert await scenario.reached() == [ANN, "other@example.com"]


async def test_a_kept_pause_is_purged_once_it_is_over_and_a_refusal_of_tracking_never(site, scenario, acme, api):
    for name, choice in (("over", "pause"), ("running", "pause"), ("untracked", "tracking")):
        subscriber = await acme.add_subscriber(f"{name}@example.com")
        await site.as_reader(f"{await scenario.own_page(subscriber.email)}/{choice}", months=1)
        await api.patch(f"subscribers/{subscriber.id}", email=f"{name}@example.org")
        await site.sql("UPDATE kept_choices SET created_at = now() - interval '1 year'")
        if name == "over":
            await site.sql("UPDATE kept_choices SET paused_until = now()")

    await retention.purge(site.database)

    kept = await site.sql("SELECT is_untracked, paused_until > now() FROM kept_choices ORDER BY 1")
    assert kept == [(False, True), (True, None)]


@pytest.mark.parametrize("through", ["their page", "a token"])
async def test_who_erased_themselves_comes_back_by_their_own_signup_alone(site, scenario, acme, api, through):
    ann, bo = await acme.add_subscriber(ANN), await acme.add_subscriber("bo@example.com")
    if through == "a token":
        await api.request("DELETE", f"/preference-center/account?token={acme.fresh_token(ann)}")
    else:
        await site.as_reader(f"{await scenario.own_page()}/erasure")
    await acme.erase(ANN)  # Which does not make it the team's erasure.

    refused = [await api.post("subscribers", email=ANN), await api.patch(f"subscribers/{bo.id}", email=ANN)]
    pages = [await acme.owner.post(path, email=ANN) for path in ("subscribers", f"subscribers/{bo.id}")]
    pages.append(await scenario.remove_suppression())
    await acme.import_csv(f"email\n{ANN}\n")
    link = await scenario.sign_up(await acme.add_form(is_double_opt_in=False))

    assert [answer.status_code for answer in refused] == [409, 409]
    assert ["Only their own confirmed signup brings them back" in page.text for page in pages] == [True] * 3
    assert await scenario.reached() == ["bo@example.com"]
    await site.as_reader(link)
    assert await scenario.reached() == [ANN, "bo@example.com"]


async def test_a_program_can_add_again_someone_whom_the_team_erased(scenario, acme, api):
    await api.request("DELETE", f"subscribers/{(await acme.add_subscriber(ANN)).id}")

    again = await api.create("subscribers", email=ANN)
    before = await scenario.reached()
    await api.patch(f"subscribers/{again['id']}", status="active")

    assert (again["status"], before, await scenario.reached()) == ("unsubscribed", [], [ANN])
