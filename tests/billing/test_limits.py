import asyncio

import pytest
from subscribeflow import SubscribeFlowClient, SubscribeFlowError

from app.delivery.feedback import deliverability
from app.models.accounts import Tier
from tests.support.scenarios.billing import Shop
from tests.support.waiting import until


@pytest.fixture
async def small(site):
    return await site.organization("Small", tier=Tier.FREE)


@pytest.fixture
async def operator(site):
    return (await site.organization("Ops", is_platform_admin=True)).owner


@pytest.fixture
def review(site, small):
    return Shop(site, small, None).plan


async def test_fifty_concurrent_creations_at_490_leave_exactly_500(site, small):
    await small.add_many(490)
    api, form = await small.api_client(), await small.add_form(is_double_opt_in=False)
    await small.owner.csrf_token()
    ways = [
        lambda email, _: api.post("subscribers", email=email),
        lambda email, _: api.post("subscribers/bulk", subscribers=[{"email": email}]),
        lambda email, _: small.owner.post("subscribers", email=email, follow=False),
        lambda email, n: site.as_reader(form.path, email=email, ip_address=f"192.0.2.{n}", follow=False),
        lambda email, _: small.import_csv(f"email\n{email}"),
    ]

    await asyncio.gather(*(ways[n % 5](f"new{n}@example.com", n) for n in range(50)))

    assert await site.value("SELECT count(*) FROM subscribers") == 500
    refused = (await api.post("subscribers", email="late@example.com")).json()
    assert (refused["status"], refused["upgrade_url"]) == (402, "http://postwren.test/o/small/billing")
    assert refused["detail"].endswith("is reached. For a larger plan, ask the people who run this installation.")


async def test_owners_hear_once_at_80_and_once_at_100_percent(site, small, operator, smtp, clock, review):
    await operator.post(f"/platform/organizations/{small.id}/limits", max_emails_per_month="10")
    await small.add_many(2)
    heard = []

    for number in range(1, 11):
        await review()
        await small.send()
        await review()
        await review()
        smtp.received.clear()
        await site.deliver()
        heard += [(number, mail.subject) for mail in smtp.received if mail.to == small.owner.email]
        clock.advance(days=32 * (number == 5))

    near, full = (f"Small has {said} its limit on mails this month" for said in ("used 80% of", "reached"))
    assert heard == [(4, near), (5, full), (9, near), (10, full)]


async def test_the_ledger_adds_up_to_the_counter_after_a_cancellation(site, small):
    await small.add_many(30)
    await small.send()
    await site.deliver()
    await small.owner.post(f"campaigns/{(await small.send()).id}/cancellation")
    await site.deliver()

    assert await site.sql("SELECT quantity FROM usage_events ORDER BY id") == [(30,), (30,), (-30,)]
    page = await small.owner.get("billing")
    assert (page.all("#meter-mails"), page.all("#ledger .figure")) == (["Mails this month30 of 1,000"], ["30"])


async def test_sign_in_and_unsubscribing_work_at_every_limit_and_under_suspension(site, small, operator, smtp):
    token = await small.link_token(await small.add_subscriber("ann@example.com"))
    await site.deliver()
    await operator.post(f"/platform/organizations/{small.id}/limits", max_subscribers="0", max_emails_per_month="0")
    await operator.post(f"/platform/organizations/{small.id}/suspension", reason="Too many bounces")

    await site.as_reader(f"/u/{token}")
    await site.visitor().post("/sign-in", email=small.owner.email)
    await site.deliver()

    assert (await small.subscriber("ann@example.com")).status == "unsubscribed"
    assert {mail.subject for mail in smtp.received[1:]} == {"Sending is suspended for Small", "Sign in to Postwren"}


async def test_a_suspension_holds_mail_under_way_and_loses_none(site, small, rival, operator, smtp):
    await small.add_many(3)
    await rival.add_many(1)
    held, path = await small.send(), f"/platform/organizations/{small.id}/suspension"
    await operator.post(path, reason="Complaints")

    other = await rival.send()
    async with site.run_worker():
        await until(lambda: site.value("SELECT sent_at FROM campaigns WHERE id = :id", id=other.id))
    refused = await small.owner.post(f"campaigns/{(await small.add_campaign()).id}/sending")

    assert (await small.tally(held), refused.status, "suspended" in refused.text) == (("sending", 0, 0, 0), 409, True)
    await operator.delete(path)
    await site.deliver()
    assert await small.tally(held) == ("sent", 3, 0, 0)


async def test_a_grant_expires_and_the_downgrade_deletes_nothing(site, small, operator, clock, review):
    last_day = clock.now().date().isoformat()
    await operator.post(
        f"/platform/organizations/{small.id}/grant", tier="professional", last_day=last_day, note="Pilot"
    )
    await small.add_many(600)
    await small.add_endpoint("https://example.com/hook")
    assert await review() == ("professional", None, 50_000)

    clock.advance(days=1)

    assert await review() == ("free", None, 500)
    assert await site.sql(
        "SELECT (SELECT count(*) FROM subscribers), count(*) FROM webhook_endpoints WHERE is_active"
    ) == [(600, 1)]
    refusals = [
        await small.owner.post("subscribers", email="more@example.com"),
        await small.owner.post("webhooks", url="https://example.com/b", events="tag.subscribed"),
        await small.owner.post("sending/domain", domain="example.org"),
    ]
    assert [page.status for page in refusals] == [402] * 3
    for visitor in (small.owner, operator):
        assert "Tier: free → professional" in (await visitor.get("audit-log?kind=platform")).text


async def test_a_changed_plan_reaches_those_on_it(site, small, operator, review):
    free, starter = [
        await site.value("SELECT id FROM plans WHERE tier = :tier", tier=tier) for tier in ("free", "starter")
    ]
    limits = {"max_subscribers": "750", "max_emails_per_month": "unlimited", "max_webhook_endpoints": "1"}

    await operator.post(f"/platform/plans/{free}", name="Free", **limits)
    refused = await operator.post(f"/platform/plans/{starter}", name="Starter", currency="EUR", month="9.999", **limits)
    page = await operator.post(f"/platform/plans/{starter}", name="Starter", currency="EUR", month="9.50", **limits)

    assert (await review(), list(refused.errors)) == (("free", None, 750), ["month"])
    assert "750 subscribers · Unlimited mails a month · 1 webhook endpoint EUR 9.50 a month" in page.text


async def test_with_no_stripe_key_a_team_sees_no_billing_and_has_no_limits(site, acme):
    page = await acme.owner.get("settings")

    assert not {"Billing", "Usage"} & set(page.all("#nav a, .group-tabs a"))
    assert await site.sql("SELECT max_subscribers, max_emails_per_month, allows_own_domain FROM organizations") == [
        (None, None, True)
    ]


async def test_no_tenant_can_make_itself_a_platform_admin(site, acme, api):
    await acme.owner.post("settings", name="Acme", is_platform_admin="true")
    statuses = [
        (await api.patch(path, is_platform_admin=True)).status_code
        for path in ("settings", f"admin/organizations/{acme.id}")
    ]

    assert (statuses, await site.value("SELECT bool_or(is_platform_admin) FROM organizations")) == ([422, 403], False)


async def test_the_sdks_admin_methods(site, acme, rival, live_url):
    operators = await site.organization("Ops", is_platform_admin=True)
    await acme.add_many(2)
    own = str(acme.id)

    async with SubscribeFlowClient((await operators.api_client()).key, base_url=live_url) as client:
        admin = client.admin
        assert [(each["slug"], each["subscriber_count"]) for each in await admin.list_organizations()] == [
            ("acme", 2),
            ("rival", 0),
            ("ops", 0),
        ]
        changed = await admin.update_organization(own, name="Acme Ltd", slug="acme-ltd", subscription_tier="starter")
        assert (changed["slug"], changed["max_subscribers"]) == ("acme-ltd", 5_000)
        assert (await admin.set_org_tier(own, "free"))["max_subscribers"] == 500
        added = await admin.add_org_member(own, "New@example.com", "admin")
        assert (await admin.get_user(added["user_id"]))["memberships"][0]["organization_name"] == "Acme Ltd"
        assert [each["role"] for each in (await admin.get_organization(own))["members"]] == ["owner", "admin"]
        await admin.remove_org_member(own, added["user_id"])
        assert (len(await admin.list_org_members(own)), len(await admin.list_users())) == (1, 4)
        await admin.delete_organization(str(rival.id))
        for refused, reason in (
            (lambda: admin.delete_organization(own), "has subscribers"),
            (lambda: admin.update_organization(own, slug="ops"), "taken"),
            (lambda: admin.update_organization(str(operators.id), is_platform_admin=False), "has to run"),
            (lambda: admin.get_organization(str(rival.id)), "nothing here"),
        ):
            with pytest.raises(SubscribeFlowError, match=reason):
                await refused()

    assert (await (await operators.api_client(is_test=True)).get("admin/users")).status_code == 403
    assert (
        await site.value(
            "SELECT count(*) FROM audit_logs WHERE organization_id = :id AND entity_type = 'platform'", id=operators.id
        )
        == 6
    )


async def test_an_override_is_not_blamed_on_the_plan_and_unsent_mail_improves_no_rate(site, small, operator, smtp):
    await operator.post(f"/platform/organizations/{small.id}/limits", max_emails_per_month="1")
    await small.add_trigger("subscriber.created")
    for name in ("ann", "bo"):
        await small.add_subscriber(f"{name}@example.com")
        await site.dispatch()
    await site.deliver()

    refusal = await site.value("SELECT reason FROM email_sends WHERE status = 'failed'")
    assert refusal.endswith("The people who run this installation set this limit, so ask them to raise it.")
    async with small.tenant() as tenant:
        assert sum(day.mails for day in (await deliverability.count_by_day(tenant)).values()) == 1
