"""Several reasons for getting no mail can stand at once. Lifting one leaves the others."""

import asyncio
import itertools

import pytest

from app.audience.consent import suppressions
from app.models.audience import Status
from tests.support.scenarios.consent import ANN
from tests.support.waiting import until

STILL_UNSUBSCRIBED = f"That is lifted, but {ANN} still gets no campaigns: they unsubscribed."


@pytest.mark.parametrize("lifted_on", ["the suppression list", "their page"])
@pytest.mark.parametrize(
    ("first", "status", "fact"),
    [("unsubscribed", "active", "they unsubscribed"), ("pending", "pending", "they never confirmed their address")],
)
async def test_lifting_a_bounce_leaves_the_earlier_reason(scenario, acme, api, lifted_on, first, status, fact):
    ann = await api.create("subscribers", email=ANN, status=status)
    if first == "unsubscribed":
        await scenario.unsubscribe()
    await scenario.bounce()
    warned = await acme.owner.get(f"subscribers/{ann['id']}")

    if lifted_on == "their page":
        page = await acme.owner.post(f"subscribers/{ann['id']}/reactivation", reason="It works again")
    else:
        page = await scenario.remove_suppression()

    assert f"Even without the bounce they get no campaigns: {fact}." in warned.text
    assert page.toast == f"That is lifted, but {ANN} still gets no campaigns: {fact}."
    assert f"Bounce lifted, but {fact}" in (await acme.owner.get(f"subscribers/{ann['id']}")).text
    assert (await scenario.reasons(), await scenario.reached()) == ([first], [])
    assert b"Receipt" in await scenario.receipt()


@pytest.mark.parametrize("way", ["one click", "button", "member", "api", "bulk job", "bulk call", "import", "list"])
async def test_an_unsubscribe_after_a_bounce_is_recorded(site, scenario, acme, api, way):
    ann = await acme.add_subscriber(ANN)
    link = f"/u/{await acme.link_token(ann)}"
    await scenario.bounce()

    await {
        "one click": lambda: site.as_reader(link, **{"List-Unsubscribe": "One-Click"}),
        "button": lambda: site.as_reader(link),
        "member": lambda: acme.owner.post(f"subscribers/{ann.id}/unsubscription"),
        "api": lambda: api.patch(f"subscribers/{ann.id}", status="unsubscribed"),
        "bulk job": lambda: acme.in_bulk("unsubscribe", everyone="on"),
        "bulk call": lambda: api.create("subscribers/bulk", subscribers=[{"email": ANN, "status": "unsubscribed"}]),
        "import": lambda: acme.import_csv(f"email,status\n{ANN},unsubscribed\n"),
        "list": lambda: acme.owner.post("suppressions", email=ANN),
    }[way]()

    assert await scenario.reasons() == ["bounced", "unsubscribed"]
    history = await site.sql("SELECT status FROM subscription_history ORDER BY changed_at")
    assert history == [("active",), ("bounced",), ("unsubscribed",)]
    assert await site.value("SELECT count(*) FROM events WHERE type = 'subscriber.unsubscribed'") == 1
    assert ((await scenario.remove_suppression()).toast, await scenario.reached()) == (STILL_UNSUBSCRIBED, [])


async def test_a_reader_whose_mail_bounced_is_not_told_that_they_unsubscribed(site, scenario, acme):
    token = await acme.link_token(await acme.add_subscriber(ANN))
    await scenario.bounce()

    for path in (f"/u/{token}", f"/p/{token}"):
        page = await site.visitor().get(path)
        assert page.all("h1") == ["Your newsletters have stopped"]
        assert page.all(f"form[action='/u/{token}'] button") == ["Unsubscribe from all"]
    assert (await site.as_reader(f"/u/{token}")).all("h1") == ["You are unsubscribed"]


@pytest.mark.parametrize("order", list(itertools.permutations(["unsubscribe", "bounce", "complain"])), ids="-".join)
@pytest.mark.parametrize("is_deleted", [False, True])
async def test_reasons_stack_in_any_order_and_go_one_at_a_time(scenario, acme, order, is_deleted):
    ann = await acme.add_subscriber(ANN)
    mail = await scenario.receipt()
    for act in order:
        await (scenario.unsubscribe() if act == "unsubscribe" else getattr(scenario, act)(mail))
    if is_deleted:
        await acme.owner.delete(f"subscribers/{ann.id}")

    said = [(await scenario.remove_suppression()).toast for _ in range(2)]
    await acme.import_csv(f"email\n{ANN}\n")

    assert said == [f"That is lifted, but {ANN} still gets no campaigns: their address bounced.", STILL_UNSUBSCRIBED]
    assert (await scenario.reasons(), await scenario.reached()) == (["unsubscribed"], [])


@pytest.mark.parametrize("way_out", ["deleted", "deleted in bulk", "moved", "erased"])
@pytest.mark.parametrize("way_back", ["added", "moved"])
async def test_every_reason_stays_with_the_address(scenario, acme, api, way_out, way_back):
    ann = await api.create("subscribers", email=ANN, status="pending")
    await scenario.unsubscribe()
    await scenario.bounce()

    await {
        "deleted": lambda: acme.owner.delete(f"subscribers/{ann['id']}"),
        "deleted in bulk": lambda: acme.in_bulk("delete", everyone="on"),
        "moved": lambda: api.patch(f"subscribers/{ann['id']}", email="other@example.com"),
        "erased": lambda: acme.erase(ANN),
    }[way_out]()
    again = await api.create("subscribers", email=ANN if way_back == "added" else "bo@example.com")
    await api.patch(f"subscribers/{again['id']}", email=ANN)

    assert await scenario.reasons() == ["bounced", "unsubscribed", "pending"]


async def test_a_bounce_alone_is_lifted_and_the_mail_comes_again(scenario, acme):
    await acme.add_subscriber(ANN)
    await scenario.bounce()

    assert ((await scenario.remove_suppression()).toast, await scenario.reached()) == (f"{ANN} is active again.", [ANN])


async def test_a_second_click_does_not_lift_the_next_reason(scenario, acme):
    ann = await acme.add_subscriber(ANN)
    await acme.owner.post("suppressions", email=ANN)
    await scenario.bounce()
    entry = (await acme.owner.get("suppressions")).attribute(".row-link", "href")
    offered = (
        (await acme.owner.get(entry)).typed("status"),
        (await acme.owner.get(f"subscribers/{ann.id}")).typed("status"),
    )

    for path in (f"{entry}/removal", f"{entry}/removal", f"subscribers/{ann.id}/reactivation"):
        await acme.owner.post(path, reason="It works again", status="bounced")

    assert (offered, await scenario.reasons()) == (("bounced", "bounced"), ["unsubscribed"])


async def test_undoing_an_unsubscribe_confirms_nobody(site, scenario, api):
    await api.create("subscribers", email=ANN, status="pending")
    await scenario.unsubscribe()

    page = await site.as_reader(f"{await scenario.own_page()}/resubscription")

    assert "Your address is not confirmed" in page.text
    assert "subscribed again" not in page.text
    assert (await scenario.reasons(), await scenario.reached()) == (["pending"], [])


@pytest.mark.parametrize("since", ["deleted", "added again", "a bounce was lifted"])
async def test_the_hour_for_undoing_by_a_mails_link_does_not_begin_again(site, scenario, acme, since):
    ann = await acme.add_subscriber(ANN)
    token = await acme.link_token(ann)
    await scenario.unsubscribe()
    await site.sql("DELETE FROM subscription_history")  # It cannot be backdated.
    await site.sql(
        """
        INSERT INTO subscription_history (organization_id, subscriber_id, action, status, source, changed_at)
        SELECT organization_id, id, 'unsubscribe', status, 'one_click', now() - interval '2 h' FROM subscribers
        """
    )
    if since == "a bounce was lifted":
        await scenario.bounce()
        await scenario.remove_suppression()
    else:
        await acme.owner.delete(f"subscribers/{ann.id}")
    if since == "added again":
        await acme.add_subscriber(ANN)

    assert (await site.as_reader(f"/p/{token}/resubscription")).status == 403


@pytest.mark.parametrize("order", [("complained", "unsubscribed"), ("unsubscribed", "complained")])
async def test_two_suppressions_that_race_both_stand(site, scenario, acme, order):
    async def add_second():
        async with acme.tenant() as other:
            await suppressions.add(other, ANN, Status(order[1]), f"Evidence of {order[1]}")

    async with acme.tenant() as tenant:
        await suppressions.add(tenant, ANN, Status(order[0]), f"Evidence of {order[0]}")
        second = asyncio.create_task(add_second())
        await until(site.is_waiting_for_a_lock)
    await second

    assert "Evidence of complained" in (await acme.owner.get("suppressions")).text
    await acme.add_subscriber(ANN)
    assert await scenario.reasons() == ["complained", "unsubscribed"]
