"""Holds an organization to its limits. Each check locks the organization, so it holds under concurrent requests."""

from datetime import date, datetime

from app.core import clock
from app.core.errors import Conflict, LimitReached
from app.core.text.words import pluralize
from app.models.accounts import Organization
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant
from app.models.outgoing import Origin
from app.models.plans import Feature, UsageEvent
from app.models.webhooks import Endpoint

WARNINGS = (80, 100)  # Percent of a limit.


async def count_subscribers(tenant: Tenant) -> int:
    """Counts the active subscribers only, so that a limit never stands in the way of recording an opt-out."""
    return await tenant.count(Subscriber, status=Status.ACTIVE)


async def room_for_subscribers(tenant: Tenant) -> int | None:
    """How many more subscribers the plan allows, or None if it has no limit."""
    if tenant.organization.max_subscribers is not None:  # With no limit, no lock is needed.
        await tenant.lock_organization()
    limit = tenant.organization.max_subscribers
    if limit is None:
        return None
    tenant.organization.review_at = clock.now()
    return max(0, limit - await count_subscribers(tenant))


async def require_room_for_one(tenant: Tenant) -> None:
    if await room_for_subscribers(tenant) == 0:
        used, limit = await count_subscribers(tenant), tenant.organization.max_subscribers or 0
        raise LimitReached(subscriber_limit_message(tenant), "subscribers", used, limit)


def subscriber_limit_message(tenant: Tenant) -> str:
    limit = pluralize(tenant.organization.max_subscribers or 0, "subscriber")
    return f"Your plan's limit of {limit} is reached. {how_to_upgrade(tenant, Feature.SUBSCRIBERS)}"


def mails_used(organization: Organization) -> int:
    """The mails sent this month. The counter names its month, so it starts afresh with no job to miss or repeat."""
    return organization.emails_sent_this_month if organization.usage_month == this_month() else 0


def mails_left(organization: Organization) -> int | None:
    limit = organization.max_emails_per_month
    return None if limit is None else max(0, limit - mails_used(organization))


async def room_for_mails(tenant: Tenant) -> int | None:
    return mails_left(await tenant.lock_organization())


def mail_limit_message(tenant: Tenant, wanted: int) -> str:
    left = mails_left(tenant.organization)
    return (
        f"This needs {pluralize(wanted, 'mail')}, and your plan has {left:,} left this month. "
        f"{how_to_upgrade(tenant, Feature.MAILS)}"
    )


def mails_used_up_message(tenant: Tenant) -> str:
    return f"The plan's mails for this month are used up. {how_to_upgrade(tenant, Feature.MAILS)}"


async def reserve_mails(tenant: Tenant, wanted: int, origin: Origin) -> None:
    """Takes mails from the month's quota. A suspended organization's automations still queue theirs, which wait."""
    left, organization = await room_for_mails(tenant), tenant.organization
    used, limit = mails_used(organization), organization.max_emails_per_month
    if origin not in (Origin.TRIGGER, Origin.SEQUENCE):
        refuse_if_suspended(organization)
    if left is not None and wanted > left:
        raise LimitReached(mail_limit_message(tenant, wanted), "emails_per_month", used, limit or 0)
    _record_usage(tenant, wanted, origin)
    if warning_level(used + wanted, limit) > warning_level(used, limit):
        organization.review_at = clock.now()


def refuse_if_suspended(organization: Organization) -> None:
    if organization.suspension:
        raise Conflict(suspension_message(organization))


def suspension_message(organization: Organization) -> str:
    return f"Sending is suspended for this organization: {organization.suspension}"


async def release_mails(tenant: Tenant, unused: int, reserved_at: datetime) -> None:
    organization = await tenant.lock_organization()
    if unused and reserved_at.date().replace(day=1) == this_month():
        _record_usage(tenant, -min(unused, mails_used(organization)), Origin.CAMPAIGN)


async def require_room_for_endpoint(tenant: Tenant) -> None:
    limit = (await tenant.lock_organization()).max_webhook_endpoints
    used = await tenant.count(Endpoint)
    if limit is not None and used >= limit:
        allowed = pluralize(limit, "webhook endpoint") if limit else "no webhook endpoints"
        advice = how_to_upgrade(tenant, Feature.ENDPOINTS)
        raise LimitReached(f"Your plan allows {allowed}. {advice}", "webhook_endpoints", used, limit)


def require_own_domain(tenant: Tenant) -> None:
    if not tenant.organization.allows_own_domain:
        advice = how_to_upgrade(tenant, Feature.OWN_DOMAIN)
        raise LimitReached(f"Your plan does not include sending from your own domain. {advice}", "custom_domains", 0, 0)


def how_to_upgrade(tenant: Tenant, limit: Feature) -> str:
    if limit in tenant.organization.limit_overrides:
        return "The people who run this installation set this limit, so ask them to raise it."
    if tenant.settings.stripe:
        return "An owner can upgrade under Settings → Billing."
    return "For a larger plan, ask the people who run this installation."


def warning_level(used: int, limit: int | None) -> int:
    return max((level for level in WARNINGS if limit and 100 * used >= level * limit), default=0)


def this_month() -> date:
    return clock.now().date().replace(day=1)


def _record_usage(tenant: Tenant, quantity: int, origin: Origin) -> None:
    organization = tenant.organization
    organization.emails_sent_this_month, organization.usage_month = mails_used(organization) + quantity, this_month()
    tenant.db.add(UsageEvent(metric_name="emails", quantity=quantity, origin=origin, recorded_at=clock.now()))
