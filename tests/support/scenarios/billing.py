"""An installation that bills, and an organization that may pay."""

import pytest

from app.billing import callbacks, catalog, reviews
from app.core.config.settings import Stripe
from app.models.handles import across_tenants
from tests.doubles.stripe import KEY, WEBHOOK_SECRET, StripeDouble


@pytest.fixture
async def stripe(site, clock):
    async with StripeDouble(lambda: clock.now().timestamp()) as double:
        site.configure(stripe=Stripe(KEY, WEBHOOK_SECRET, double.origin))
        async with across_tenants(site.database) as platform:
            await catalog.publish(platform)
        yield double


class Shop:
    def __init__(self, site, team, stripe):
        self.site, self.team, self.stripe, self.owner = site, team, stripe, team.owner

    async def open_checkout(self, price="starter_month"):
        page = await self.owner.post("billing/checkouts", htmx=True, price=price)
        assert page.status == 200, page.text
        return page.headers["HX-Redirect"].rpartition("/")[2]

    async def subscribe(self, price="starter_month"):
        subscription = self.stripe.complete(await self.open_checkout(price))
        await self.deliver_events()
        return subscription

    async def send_event(self, event, **options):
        return (
            await self.site.visitor().request("POST", "/hooks/stripe", **self.stripe.signed(event, **options))
        ).status

    async def deliver_events(self):
        """Stripe's callbacks arrive, and a worker does all that is due."""
        while True:
            while self.stripe.events:
                assert await self.send_event(self.stripe.events.pop(0)) == 200
            await self.work()
            if not self.stripe.events:
                return

    async def work(self):
        for (customer_id,) in await self.site.sql(
            "SELECT DISTINCT stripe_customer_id FROM stripe_events WHERE processed_at IS NULL"
        ):
            await callbacks.process(self.site.database, customer_id)
        for (organization_id,) in await self.site.sql("SELECT id FROM organizations WHERE review_at IS NOT NULL"):
            await reviews.run(self.site.database, organization_id)

    async def plan(self):
        await self.work()
        query = "SELECT subscription_tier, subscription_status, max_subscribers FROM organizations WHERE id = :id"
        return (await self.site.sql(query, id=self.team.id))[0]


@pytest.fixture
async def shop(site, stripe):
    team = await site.organization("Shop")
    await site.sql("UPDATE user_sessions SET expires_at = '2099-01-01'")
    return Shop(site, team, stripe)
