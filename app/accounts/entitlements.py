"""What an organization's tier allows. No limit is `None`."""

from sqlalchemy import func, select

from app.core import clock
from app.core.errors import Conflict
from app.core.words import counted
from app.models.accounts import Organization, Tier
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

_SUBSCRIBERS_AND_MAILS = {
    Tier.FREE: (500, 1_000),
    Tier.STARTER: (5_000, 10_000),
    Tier.PROFESSIONAL: (50_000, 100_000),
}


def grant(organization: Organization, tier: Tier | None) -> None:
    """No tier means the top one with no limits."""
    organization.subscription_tier = tier or Tier.PROFESSIONAL
    limits = _SUBSCRIBERS_AND_MAILS[tier] if tier else (None, None)
    organization.max_subscribers, organization.max_emails_per_month = limits


async def room_for_subscribers(tenant: Tenant) -> int | None:
    """People who left do not count, so a limit never stands in the way of recording an opt-out."""
    if (limit := tenant.organization.max_subscribers) is None:
        return None
    await _lock(tenant)
    counting = select(func.count(Subscriber.id)).where(Subscriber.status.in_((Status.ACTIVE, Status.PENDING)))
    return max(0, limit - (await tenant.db.scalars(counting)).one())


async def require_room_for_one(tenant: Tenant) -> None:
    if await room_for_subscribers(tenant) == 0:
        raise Conflict(subscriber_limit_message(tenant))


def subscriber_limit_message(tenant: Tenant) -> str:
    return f"Your plan's limit of {tenant.organization.max_subscribers:,} subscribers is reached."


async def reserve_mails(tenant: Tenant, wanted: int) -> None:
    organization = await _lock(tenant)
    month = clock.now().date().replace(day=1)
    used = organization.emails_sent_this_month if organization.usage_month == month else 0
    limit = organization.max_emails_per_month
    if limit is not None and used + wanted > limit:
        left = max(0, limit - used)
        raise Conflict(f"This needs {counted(wanted, 'mail')}, and your plan has {left:,} left this month.")
    organization.usage_month, organization.emails_sent_this_month = month, used + wanted


async def _lock(tenant: Tenant) -> Organization:
    await tenant.db.flush()
    await tenant.db.refresh(tenant.organization, with_for_update={"key_share": True})
    return tenant.organization
