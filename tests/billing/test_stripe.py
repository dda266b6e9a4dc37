import asyncio
import io
import random
import zipfile

import pytest
from subscribeflow import SubscribeFlowClient

from app.accounts import deletion
from app.billing import callbacks, lifecycle
from app.core.errors import Conflict, Unavailable
from app.models.accounts import SubscriptionStatus
from tests.support.programs.installation import Installation
from tests.support.scenarios.billing import Shop

FREE = 500


async def subjects(site, smtp):
    smtp.received.clear()
    await site.deliver()
    return [mail.subject for mail in smtp.received]


async def test_trial_payment_upgrade_failure_recovery_and_cancellation(site, shop, stripe, clock, smtp):
    assert await shop.plan() == ("free", None, FREE)
    subscription = await shop.subscribe()
    assert await shop.plan() == ("starter", "trialing", 5_000)
    assert await site.sql("SELECT converted_at FROM trials") == [(None,)]

    clock.advance(days=14)
    stripe.end_period(subscription)
    await shop.deliver_events()
    assert await shop.plan() == ("starter", "active", 5_000)
    assert await site.value("SELECT converted_at IS NOT NULL FROM trials")
    await shop.owner.post("billing/plan", price="professional_month")
    assert await shop.plan() == ("professional", "active", 50_000)

    clock.advance(days=30)
    stripe.card_works = False
    stripe.end_period(subscription)
    await shop.deliver_events()
    reminders = [await subjects(site, smtp)]
    assert "A payment has failed. Your plan stays until" in (await shop.owner.get("subscribers")).text
    for days, tier in ((4, "professional"), (2, "professional"), (2, "free"), (2, "free")):
        clock.advance(days=days)
        assert (await shop.plan())[:2] == (tier, "past_due")
        reminders.append(await subjects(site, smtp))
    failed = ["A payment for Shop has failed"]
    assert reminders == [failed, [], failed, ["Shop has lost its paid plan"], []]

    stripe.pay(subscription)
    stripe.cancel_at_period_end(subscription)
    await shop.deliver_events()
    clock.advance(days=19)
    assert await shop.plan() == ("professional", "active", 50_000)
    clock.advance(days=2)
    assert (await shop.plan())[0] == "free"  # Even before Stripe says so.
    stripe.end_period(subscription)
    await shop.deliver_events()

    assert await shop.plan() == ("free", "canceled", FREE)
    actions = await site.sql("SELECT action FROM billing_history WHERE note LIKE 'sub_%' ORDER BY id")
    assert [action for (action,) in actions] == [
        "trial_started",
        "trial_converted",
        "changed",
        "payment_failed",
        "payment_recovered",
        "canceled",
    ]
    page = await shop.owner.get("billing")
    assert sorted(page.all(".invoice strong")) == ["CHF 0.00", "CHF 19.00", "CHF 30.00", "CHF 49.00"]
    assert "Unused time-CHF 19.00Remaining timeCHF 49.00" in "".join(page.all(".invoice td"))
    second = stripe.objects[await shop.open_checkout()]["wanted"]
    assert ("trial_period_days" in second["subscription_data"], second["allow_promotion_codes"]) == (False, "true")


@pytest.mark.parametrize("seed", range(6))
async def test_events_in_any_order_and_number_end_in_the_same_state(site, stripe, clock, seed):
    """One organization hears each event as it happens. Its twin hears them late, shuffled and repeated."""
    chance = random.Random(seed)
    orderly, chaotic = shops = [Shop(site, await site.organization(name), stripe) for name in ("Orderly", "Chaotic")]
    now = clock.now().timestamp()
    stripe.now = lambda: now  # The same moment for both.
    subscriptions, delayed = [stripe.complete(await shop.open_checkout()) for shop in shops], []

    async def pass_on(number):
        for event in [
            each for each in stripe.events if each["data"]["object"]["customer"] == subscriptions[1]["customer"]
        ]:
            stripe.events.remove(event)
            delayed.extend([event] * chance.randint(1, 3))
        await orderly.deliver_events()
        chance.shuffle(delayed)
        for event in [delayed.pop() for _ in range(min(number, len(delayed)))]:
            await chaotic.send_event(event)
            if chance.random() < 0.4:
                await asyncio.gather(chaotic.work(), chaotic.work())

    for _ in range(7):
        await pass_on(chance.randint(0, 2))
        if subscriptions[0]["status"] == "canceled":
            break
        happen = chance.choice(
            [*[stripe.end_period] * 4, stripe.pay, stripe.pay, stripe.cancel_at_period_end, stripe.cancel_now]
        )
        clock.advance(days=chance.choice([1, 5, 20]))
        now, card_works = clock.now().timestamp(), chance.random() < 0.6
        for subscription in subscriptions:
            stripe.card_works = card_works
            happen(subscription)
    await pass_on(1_000)

    async def state(shop):
        queries = (
            "SELECT status, amount, cancels_at IS NULL, grace_ends_at FROM subscriptions",
            "SELECT grant_type, expires_at FROM (SELECT * FROM entitlements WHERE revoked_at IS NULL) e",
            "SELECT status, amount_due, amount_paid FROM invoices",
            "SELECT converted_at FROM trials",
        )
        return await shop.plan(), [
            sorted(await site.sql(f"{each} WHERE organization_id = :id", id=shop.team.id), key=str) for each in queries
        ]

    assert await state(chaotic) == await state(orderly)
    assert (await chaotic.plan())[1] == subscriptions[1]["status"]
    assert (await callbacks.reconcile(site.database)).repaired == []


async def test_a_callback_is_verified_and_stored_once(site, shop, stripe):
    stripe.complete(await shop.open_checkout())
    event, forged = stripe.events[0], stripe.signed(stripe.events[0])
    forged["content"] += " "
    strangers = event | {"id": "evt_other", "data": {"object": {"customer": "cus_of_another_product"}}}

    refused = [
        (await site.visitor().request("POST", "/hooks/stripe", **forged)).status,
        await shop.send_event(event, age=600),
    ]
    taken = [await shop.send_event(each) for each in (event, event, strangers)]

    assert (refused, taken, await site.value("SELECT count(*) FROM stripe_events")) == ([401, 401], [200] * 3, 1)


async def test_two_checkouts_cannot_leave_two_subscriptions(site, shop, stripe):
    await shop.owner.csrf_token()
    first, second = await asyncio.gather(shop.open_checkout(), shop.open_checkout("professional_year"))
    assert (sorted(stripe.objects[each]["status"] for each in (first, second)), len(stripe.every("customer"))) == (
        ["expired", "open"],
        1,
    )

    kept, surplus = stripe.complete(first), stripe.complete(second)  # As if both had slipped through.
    await shop.deliver_events()

    assert (kept["status"], surplus["status"], await shop.plan()) == (
        "trialing",
        "canceled",
        ("starter", "trialing", 5_000),
    )
    assert (await shop.owner.post("billing/checkouts", htmx=True, price="starter_year")).status == 409


async def test_a_first_payment_that_fails_gives_nothing_and_blocks_no_second_try(site, shop, stripe):
    await site.sql("UPDATE plans SET trial_days = 0")
    stripe.card_works = False
    await shop.subscribe("professional_month")
    assert await shop.plan() == ("free", "incomplete", FREE)

    stripe.card_works = True
    await shop.subscribe()

    assert await shop.plan() == ("starter", "active", 5_000)
    stripe.card_works = False
    declined = await shop.owner.post("billing/plan", htmx=True, price="professional_month")
    assert (declined.toast, (await shop.plan())[0]) == ("Stripe refused this: Your card was declined.", "starter")


@pytest.mark.parametrize(("is_paid", "days"), [(True, 30), (False, 7)])
async def test_a_cancellation_at_once_keeps_only_what_was_paid_for(shop, stripe, clock, is_paid, days):
    subscription = await shop.subscribe()
    clock.advance(days=14)
    stripe.card_works = is_paid
    stripe.end_period(subscription)
    stripe.cancel_now(subscription)
    await shop.deliver_events()

    clock.advance(days=days, hours=-1)
    assert (await shop.plan())[:2] == ("starter", "canceled")
    clock.advance(hours=2)
    assert (await shop.plan())[0] == "free"


def test_an_ended_subscription_never_comes_back():
    for ended in (SubscriptionStatus.CANCELED, SubscriptionStatus.EXPIRED):
        with pytest.raises(Conflict, match="cannot happen"):
            lifecycle.name_transition(ended, SubscriptionStatus.ACTIVE)


async def test_seats_follow_the_team_but_for_the_billing_role(site, shop, stripe, folder):
    await site.sql("UPDATE plan_prices SET is_per_seat = true, stripe_price_id = NULL WHERE amount = 1900")
    installation = Installation(folder, site.database.settings)
    printed = [line.split()[0] for line in (await installation.run("stripe", "catalog")).out.splitlines()]
    assert (printed, len(stripe.every("product"))) == (["Created", "Found", "Found", "Found"], 2)
    member = await shop.team.member("member")
    item, seats = (await shop.subscribe())["items"]["data"][0], []

    for change in (
        lambda: shop.team.member("billing"),
        lambda: shop.team.member("admin"),
        lambda: shop.owner.post(f"team/{member.member_id}", role="billing"),
    ):
        await change()
        await shop.deliver_events()
        seats.append((item["quantity"], await site.value("SELECT quantity FROM subscriptions")))

    assert seats == [(2, 2), (3, 3), (2, 2)]


async def test_the_nightly_check_repairs_and_reports_a_missed_event(site, shop, stripe, smtp):
    operators = await site.organization("Ops", is_platform_admin=True)
    stripe.end_period(await shop.subscribe("professional_year"))
    stripe.events.clear()

    assert (await callbacks.reconcile(site.database)).repaired == ["Shop"]

    assert ((await shop.plan())[1], await subjects(site, smtp)) == ("active", ["Postwren and Stripe were out of step"])
    page = await operators.owner.get("/platform")
    assert ("Repaired Shop" in page.text, page.all("#revenue .price")) == (True, ["CHF 40.83"])
    assert (await callbacks.reconcile(site.database)).repaired == []


async def test_when_stripe_is_down_billing_says_so_and_nothing_is_lost(site, shop, stripe):
    stripe.complete(await shop.open_checkout())
    stripe.is_down = True

    with pytest.raises(Unavailable):
        await shop.deliver_events()
    assert "Stripe cannot be reached" in (await shop.owner.get("billing/reachability", htmx=True)).text
    assert (await shop.owner.post("billing/portal", htmx=True)).status == 503
    assert [(await shop.owner.get(path)).status for path in ("billing", "subscribers")] == [200, 200]
    assert (await shop.owner.post("subscribers", email="ann@example.com")).status == 200

    stripe.is_down = False
    assert await shop.plan() == ("starter", "trialing", 5_000)


async def test_deleting_an_organization_cancels_its_subscription_and_keeps_its_invoices(
    site, shop, stripe, rival, create_records, dump_tables
):
    stripe.end_period(subscription := await shop.subscribe())
    await shop.deliver_events()
    await create_records(shop.team)
    await shop.team.api_client(is_test=True)
    await rival.add_subscriber("theirs@example.com")
    archive = zipfile.ZipFile(io.BytesIO((await shop.owner.get("ownership/export")).response.content))
    exported = b"".join(map(archive.read, archive.namelist()))
    assert (
        b"ann@example.com" in archive.read("subscribers.csv"),
        archive.read("tables/invoices.jsonl").count(b"\n"),
    ) == (True, 2)
    assert [
        word for word in (b"theirs@", b"key_hash", b"token_hash", b"suppression_key", b'"secret"') if word in exported
    ] == []
    assert (await shop.owner.post("ownership/deletion", confirmation="wrong")).status == 422

    await shop.owner.post("ownership/deletion", confirmation="shop")
    assert (await shop.owner.get("")).status == 404
    await deletion.purge(site.database, shop.team.id)
    await shop.deliver_events()

    left = {name for name, rows in (await dump_tables()).items() if str(shop.team.id) in str(rows)}
    assert left == {"billing_history", "invoice_line_items", "invoices", "stripe_customers", "subscriptions", "trials"}
    assert (subscription["status"], await site.sql("SELECT status FROM subscriptions")) == ("canceled", [("canceled",)])
    assert await site.sql("SELECT slug FROM organizations") == [("rival",)]


async def test_the_sdks_billing_methods(site, shop, stripe, live_url):
    price_id = await site.value("SELECT stripe_price_id FROM plan_prices WHERE amount = 4900")

    async with SubscribeFlowClient((await shop.team.api_client()).key, base_url=live_url) as client:
        assert ((await client.billing.get_subscription()).tier, (await client.billing.sync_subscription()).synced) == (
            "free",
            False,
        )
        subscription = stripe.complete((await client.billing.create_checkout_session(price_id)).session_id)
        synced, after = await client.billing.sync_subscription(), await client.billing.get_subscription()
        portal = await client.billing.create_portal_session()

    assert (synced.synced, synced.tier, synced.status) == (True, "professional", "trialing")
    assert (after.stripe_subscription_id, after.max_subscribers) == (subscription["id"], 50_000)
    assert portal.url.startswith(stripe.origin)


async def test_receipts_follow_the_owner_unless_there_is_a_billing_address(site, shop, stripe):
    await shop.subscribe()
    heir, [customer] = await shop.team.member("admin"), stripe.every("customer")
    customer["email"] = "set-in-the-portal@example.com"
    await shop.deliver_events()
    assert customer["email"] == "set-in-the-portal@example.com"

    stripe.is_down = True
    await shop.owner.post("ownership", member_id=heir.member_id)
    with pytest.raises(Unavailable):
        await shop.deliver_events()
    stripe.is_down, heard = False, []
    await shop.deliver_events()
    heard.append(customer["email"])
    for change in (
        lambda: heir.post("billing/contact", billing_email=shop.owner.email),
        lambda: heir.delete(f"team/{shop.owner.member_id}"),
    ):
        await change()
        await shop.deliver_events()
        heard.append(customer["email"])

    assert heard == [heir.email, shop.owner.email, heir.email]


@pytest.mark.parametrize("is_paid_meanwhile", [False, True])
async def test_a_deleted_organizations_checkout_is_closed_once_stripe_answers(site, shop, stripe, is_paid_meanwhile):
    session_id, others = (
        await shop.open_checkout(),
        await Shop(site, await site.organization("B"), stripe).open_checkout(),
    )
    stripe.is_down = True
    await shop.owner.post("ownership/deletion", confirmation="shop")
    with pytest.raises(Unavailable):
        await shop.deliver_events()
    await deletion.purge(site.database, shop.team.id)

    stripe.is_down = False
    if is_paid_meanwhile:
        stripe.complete(session_id)
    await shop.deliver_events()

    assert [stripe.objects[each]["status"] for each in (session_id, others)] == [
        "complete" if is_paid_meanwhile else "expired",
        "open",
    ]
    assert [each["status"] for each in stripe.every("subscription")] == ["canceled"] * is_paid_meanwhile


async def test_a_failed_reading_takes_the_place_of_asking_stripe(shop, stripe):
    await shop.open_checkout()
    stripe.is_down = True

    page = await shop.owner.post("billing/sync", htmx=True)

    assert (page.status, page.headers["Postwren-Fragment"], page.all("button")) == (503, "true", ["Ask again"])
    assert page.text.startswith("Stripe cannot be reached")
