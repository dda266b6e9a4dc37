"""What an organization's tier allows. No limit is `None`."""

from datetime import date, datetime

from sqlalchemy import func, select

from app.core import clock
from app.core.errors import LimitReached
from app.core.words import counted
from app.models.accounts import Organization, Tier
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant
from app.models.webhooks import Endpoint

# Subscribers, mails a month, webhook endpoints.
_LIMITS = {
    Tier.FREE: (500, 1_000, 0),
    Tier.STARTER: (5_000, 10_000, 3),
    Tier.PROFESSIONAL: (50_000, 100_000, None),
}


def grant(organization: Organization, tier: Tier | None) -> None:
    """No tier means the top one with no limits."""
    organization.subscription_tier = tier or Tier.PROFESSIONAL
    limits = _LIMITS[tier] if tier else (None, None, None)
    organization.max_subscribers, organization.max_emails_per_month, organization.max_webhook_endpoints = limits


async def subscribers_used(tenant: Tenant) -> int:
    """Only the active count, so a limit never stands in the way of recording an opt-out."""
    counting = select(func.count(Subscriber.id)).where(Subscriber.status == Status.ACTIVE)
    return (await tenant.db.scalars(counting)).one()


async def room_for_subscribers(tenant: Tenant) -> int | None:
    if (limit := tenant.organization.max_subscribers) is None:
        return None
    await tenant.lock_organization()
    return max(0, limit - await subscribers_used(tenant))


async def require_room_for_one(tenant: Tenant) -> None:
    if await room_for_subscribers(tenant) == 0:
        used, limit = await subscribers_used(tenant), tenant.organization.max_subscribers or 0
        raise LimitReached(subscriber_limit_message(tenant), "subscribers", used, limit)


def subscriber_limit_message(tenant: Tenant) -> str:
    return f"Your plan's limit of {tenant.organization.max_subscribers:,} subscribers is reached."


def mails_used(organization: Organization) -> int:
    return organization.emails_sent_this_month if organization.usage_month == _month() else 0


async def room_for_mails(tenant: Tenant) -> int | None:
    organization = await tenant.lock_organization()
    limit = organization.max_emails_per_month
    return None if limit is None else max(0, limit - mails_used(organization))


async def reserve_mails(tenant: Tenant, wanted: int) -> None:
    left, organization = await room_for_mails(tenant), tenant.organization
    used = mails_used(organization)
    if left is not None and wanted > left:
        message = f"This needs {counted(wanted, 'mail')}, and your plan has {left:,} left this month."
        raise LimitReached(message, "emails_per_month", used, organization.max_emails_per_month or 0)
    organization.usage_month, organization.emails_sent_this_month = _month(), used + wanted


async def return_mails(tenant: Tenant, unused: int, reserved_at: datetime) -> None:
    organization = await tenant.lock_organization()
    if organization.usage_month == reserved_at.date().replace(day=1):
        organization.emails_sent_this_month = max(0, organization.emails_sent_this_month - unused)


async def require_room_for_endpoint(tenant: Tenant) -> None:
    limit = (await tenant.lock_organization()).max_webhook_endpoints
    if limit is not None and (used := await tenant.repository(Endpoint).count()) >= limit:
        allowed = counted(limit, "webhook endpoint") if limit else "no webhook endpoints"
        raise LimitReached(f"Your plan allows {allowed}.", "webhook_endpoints", used, limit)


def require_own_domain(organization: Organization) -> None:
    if organization.subscription_tier is not Tier.PROFESSIONAL:
        raise LimitReached("Sending from your own domain needs the Professional plan.", "custom_domains", 0, 0)


def _month() -> date:
    return clock.now().date().replace(day=1)
