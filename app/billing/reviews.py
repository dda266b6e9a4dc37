"""Reviews a plan as time passes: grants expire, grace runs out, and limits draw near. Each mail goes once."""

from datetime import datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import select

from app.accounts import entitlements, grants
from app.billing import usage
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.delivery import notices
from app.models.accounts import Organization, SubscriptionStatus
from app.models.handles import Platform, Tenant, as_tenant

_LAST_REMINDER = timedelta(days=2)


async def enqueue_due(platform: Platform) -> None:
    due = select(Organization.id).where(Organization.review_at <= clock.now()).order_by(Organization.review_at)
    for organization_id in await platform.db.scalars(due.limit(100)):
        platform.transaction.enqueue(Job.REVIEW_PLAN, organization_id=organization_id)


async def run(database: Database, organization_id: UUID) -> None:
    async with as_tenant(database, organization_id) as tenant:
        organization = await tenant.lock_organization()
        if not organization.review_at or organization.review_at > clock.now():
            return
        coming: list[datetime | None] = []
        if not organization.is_sandbox and not organization.deleted_at:
            await grants.refresh(tenant)
            await _warn_of_limits(tenant)
            coming = [await _remind_to_pay(tenant), *(held.expires_at for held, _ in await grants.list_active(tenant))]
        organization.review_at = min(filter(None, coming), default=None)


async def _warn_of_limits(tenant: Tenant) -> None:
    """Warns of the limit on mails once a month, and of that on subscribers again only after a fall below 80%."""
    organization, warned = tenant.organization, {}
    for meter in await usage.list_meters(tenant):
        if meter.key == "endpoints":
            continue
        month = f" {entitlements.this_month()}" if meter.key == "mails" else ""
        key = f"{meter.key}{month} {meter.limit}"
        before = organization.usage_warnings.get(key, 0)
        if meter.level > before:
            await notices.notify_payers(
                tenant,
                "limit_near",
                url=tenant.dashboard_url("billing"),
                how=entitlements.how_to_upgrade(tenant, meter.feature),
                what=meter.label.lower(),
                used=f"{meter.used:,}",
                allowed=f"{meter.limit:,}",
                verb="sent this month" if meter.key == "mails" else "added",
                is_full=meter.level == 100,
            )
        if meter.level or meter.key == "mails":
            warned[key] = max(before, meter.level)
    organization.usage_warnings = warned


async def _remind_to_pay(tenant: Tenant) -> datetime | None:
    """Mails when a payment fails, two days before the grace ends, and after. Returns when the next mail is due."""
    subscription = await grants.find_subscription(tenant)
    if not subscription or subscription.status is not SubscriptionStatus.PAST_DUE or not subscription.grace_ends_at:
        return None
    ends = subscription.grace_ends_at
    coming = [moment for moment in (ends - _LAST_REMINDER, ends) if moment > clock.now()]
    due = 3 - len(coming)  # Of the three mails, so many are due by now.
    if subscription.reminders_sent < due:
        subscription.reminders_sent = due
        local = ends.astimezone(ZoneInfo(tenant.organization.time_zone))
        variables = {"ends": f"{local.day} {local:%B %Y}", "has_ended": not coming}
        await notices.notify_payers(tenant, "payment_failed", url=tenant.dashboard_url("billing"), **variables)
    return next(iter(coming), None)
