"""What time does to a plan: grants expire, grace runs out, and limits draw near. Each mail about it goes once."""

from datetime import datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import select

from app.accounts import entitlements, grants
from app.billing import purchases, usage
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.delivery import notices
from app.models.accounts import Organization, SubscriptionStatus
from app.models.handles import Platform, Tenant, as_tenant

_LAST_CALL = timedelta(days=2)


async def enqueue_due(platform: Platform) -> None:
    due = select(Organization.id).where(Organization.review_at <= clock.now()).order_by(Organization.review_at)
    for organization_id in await platform.db.scalars(due.limit(100)):
        platform.transaction.enqueue(Job.REVIEW_PLAN, organization_id=str(organization_id))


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
    """Of mails once a month. Of subscribers again only after they were back under 80%."""
    organization, warned = tenant.organization, {}
    for meter in await usage.meters(tenant):
        if meter.key == "endpoints":
            continue
        key = (
            f"{meter.key} {entitlements.this_month()} {meter.limit}"
            if meter.key == "mails"
            else f"{meter.key} {meter.limit}"
        )
        before = organization.usage_warnings.get(key, 0)
        if meter.level > before:
            said = {
                "what": meter.label.lower(),
                "used": f"{meter.used:,}",
                "allowed": f"{meter.limit:,}",
                "verb": "sent this month" if meter.key == "mails" else "added",
                "is_full": meter.level == 100,
            }
            await notices.notify_payers(
                tenant,
                "limit_near",
                team=organization.name,
                url=purchases.page_of(tenant),
                how=entitlements.how_to_upgrade(tenant, meter.feature),
                **said,
            )
        if meter.level or meter.key == "mails":
            warned[key] = max(before, meter.level)
    organization.usage_warnings = warned


async def _remind_to_pay(tenant: Tenant) -> datetime | None:
    """When the payment fails, two days before the grace ends, and when it has. Returns when the next is due."""
    subscription = await grants.find_subscription(tenant)
    if (
        not subscription
        or subscription.status is not SubscriptionStatus.PAST_DUE
        or not (ends := subscription.grace_ends_at)
    ):
        return None
    coming = [moment for moment in (ends - _LAST_CALL, ends) if moment > clock.now()]
    if subscription.reminders_sent < (due := 3 - len(coming)):
        subscription.reminders_sent, local = due, ends.astimezone(ZoneInfo(tenant.organization.time_zone))
        said = {"ends": f"{local.day} {local:%B %Y}", "has_ended": not coming, "url": purchases.page_of(tenant)}
        await notices.notify_payers(tenant, "payment_failed", team=tenant.organization.name, **said)
    return next(iter(coming), None)
