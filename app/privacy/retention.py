"""How long logs are kept, and the job that purges them. Consent, opt-outs and campaigns' totals are never purged."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import select

from app import events
from app.accounts import sandboxes
from app.core import clock
from app.core.db.database import Database
from app.core.errors import NotFound
from app.core.inputs import BadValue, Input, whole_number
from app.models.accounts import Organization
from app.models.handles import Tenant, across_tenants, as_tenant

# Bounces come late, and the soft ones of 30 days are counted together.
MIN_DAYS = 30
IMPORT_REPORT_DAYS = 30
READER_MAIL_DAYS = 7
USAGE_DAYS = 400
_BATCH_SIZE = 5_000


def _days(value: int | str | None) -> int | None:
    try:
        return whole_number(MIN_DAYS, 36_500)(value) if value and str(value).strip() else None
    except BadValue:
        raise BadValue(f"Enter at least {MIN_DAYS} days, or leave it empty to keep them for good.") from None


class Retention(Input):
    mail_log_days: Annotated[int | None, _days] = None
    tracking_days: Annotated[int | None, _days] = None
    event_days: Annotated[int | None, _days] = None
    audit_days: Annotated[int | None, _days] = None


# A mail to someone who is no subscriber stays, as its row is what its unsubscribe link opens.
_SETTLED_MAIL = """
    status <> 'queued' AND (subscriber_id IS NOT NULL OR campaign_id IS NOT NULL OR is_transactional OR to_address = '')
    AND NOT EXISTS (SELECT FROM campaigns c WHERE c.id = campaign_id AND c.sent_at IS NULL)
"""
_NOT_AWAITED = (
    "NOT is_pending AND NOT EXISTS (SELECT FROM webhook_deliveries WHERE event_id = t.id AND next_retry_at IS NOT NULL)"
)
_OF_A_STRANGER = "origin = 'reader' AND campaign_id IS NULL AND subscriber_id IS NULL AND status <> 'queued'"


async def update(tenant: Tenant, details: Retention) -> None:
    if changes := details.apply_to(tenant.organization):
        events.audit(tenant, "organization.retention_changed", tenant.organization, **changes)
        await sandboxes.refresh(tenant)


async def purge(database: Database) -> None:
    async with across_tenants(database) as platform:
        organization_ids = list(await platform.db.scalars(select(Organization.id)))
    for organization_id in organization_ids:
        with suppress(NotFound):
            await _purge(database, organization_id)


async def _purge(database: Database, organization_id: UUID) -> None:
    """In short transactions, so that a first purge of millions of rows holds up nothing."""
    async with as_tenant(database, organization_id) as tenant:
        kept = tenant.organization
    strangers_mail = f"id IN (SELECT id FROM email_sends WHERE organization_id = :org AND {_OF_A_STRANGER})"
    for table, days, condition in (
        ("mailbox_messages", READER_MAIL_DAYS, strangers_mail),
        ("email_sends", READER_MAIL_DAYS, _OF_A_STRANGER),
        ("mailbox_messages", kept.mail_log_days, "true"),
        ("email_sends", kept.mail_log_days, _SETTLED_MAIL),
        ("former_addresses", kept.mail_log_days, "NOT EXISTS (SELECT FROM subscribers WHERE id = t.subscriber_id)"),
        ("mail_feedback", kept.tracking_days, "true"),
        ("mail_activity", kept.tracking_days, "true"),
        ("events", kept.event_days, _NOT_AWAITED),
        ("audit_logs", kept.audit_days, "true"),
        ("usage_events", USAGE_DAYS, "true"),
        ("kept_choices", 1, "NOT is_untracked AND paused_until < now()"),
        ("import_jobs", IMPORT_REPORT_DAYS, "completed_at IS NOT NULL"),
    ):
        made_at = "recorded_at" if table == "usage_events" else "created_at"
        old = f"SELECT id FROM {table} t WHERE organization_id = :org AND {made_at} < :before AND {condition}"
        deleting = f"WITH gone AS (DELETE FROM {table} WHERE id = ANY(ARRAY({old} LIMIT {_BATCH_SIZE})) RETURNING 1)"
        deleted = _BATCH_SIZE
        while days and deleted == _BATCH_SIZE:
            async with tenant.afresh() as step:
                counted = await step.sql(
                    f"{deleting} SELECT count(*) FROM gone", before=clock.now() - timedelta(days=days)
                )
                deleted = counted.scalar_one()
