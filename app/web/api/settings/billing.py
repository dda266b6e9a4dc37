"""The organization's plan, and Stripe's checkout and customer portal."""

from datetime import datetime

from litestar import Controller, get, post
from litestar.params import JSONBody
from msgspec import Struct

from app.accounts import entitlements
from app.accounts.permissions import Scope
from app.billing import purchases
from app.models.accounts import SubscriptionStatus, Tier
from app.web.access import needs
from app.web.api.bodies import Body
from app.web.request_context import CurrentTenant

# The SDK has no way to say that there is no limit.
_NO_LIMIT = 2**31 - 1


class Subscription(Struct):
    tier: Tier
    status: SubscriptionStatus
    stripe_subscription_id: str | None
    current_period_end: datetime | None
    max_subscribers: int
    max_emails_per_month: int
    max_campaigns_per_month: int | None
    emails_sent_this_month: int


class CheckoutRequest(Body):
    price_id: str


class CheckoutSession(Struct):
    session_id: str
    url: str


class PortalSession(Struct):
    url: str


class Synced(Struct):
    synced: bool
    tier: Tier
    status: SubscriptionStatus


class BillingController(Controller):
    path = "/billing"
    tags = ("Billing",)
    opt = needs(Scope.MANAGE_BILLING)

    @get("/subscription")
    async def show(self, tenant: CurrentTenant) -> Subscription:
        """Get the plan and its usage. No limit is 2147483647, and with no subscription the status is `active`."""
        own = tenant.organization
        return Subscription(
            tier=own.subscription_tier,
            status=own.subscription_status or SubscriptionStatus.ACTIVE,
            stripe_subscription_id=own.stripe_subscription_id,
            current_period_end=own.current_period_end,
            max_subscribers=_NO_LIMIT if own.max_subscribers is None else own.max_subscribers,
            max_emails_per_month=_NO_LIMIT if own.max_emails_per_month is None else own.max_emails_per_month,
            max_campaigns_per_month=None,
            emails_sent_this_month=entitlements.mails_used(own),
        )

    @post("/create-checkout-session", status_code=200)
    async def check_out(self, tenant: CurrentTenant, data: JSONBody[CheckoutRequest]) -> CheckoutSession:
        """Open a checkout. `price_id` is Stripe's id of a price in the catalog, or a name like `starter_month`."""
        session = await purchases.check_out(tenant, data.price_id)
        return CheckoutSession(session.id, session.url)

    @post("/customer-portal", status_code=200)
    async def portal(self, tenant: CurrentTenant) -> PortalSession:
        """Open Stripe's customer portal."""
        return PortalSession(await purchases.open_portal(tenant))

    @post("/sync-subscription", status_code=200)
    async def sync(self, tenant: CurrentTenant) -> Synced:
        """Read the subscription from Stripe now."""
        synced, own = await purchases.sync_now(tenant), tenant.organization
        return Synced(synced, own.subscription_tier, own.subscription_status or SubscriptionStatus.ACTIVE)
