"""How long logs are kept, and the job that purges them. Consent, opt-outs and campaigns' totals are never purged."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import ARRAY, ColumnElement, Uuid, and_, any_, delete, exists, literal, or_, select, true

from app import events
from app.accounts import sandboxes
from app.core import clock
from app.core.db.database import Database
from app.core.errors import NotFound
from app.core.inputs import BadValue, Input, whole_number
from app.models.accounts import Organization
from app.models.activity import Activity
from app.models.audience import FormerAddress, Subscriber
from app.models.consent import KeptChoices
from app.models.events import AuditEntry, Event
from app.models.handles import Tenant, across_tenants, as_tenant
from app.models.imports import ImportJob
from app.models.mail import Campaign, MailContent
from app.models.outgoing import EmailSend, MailboxMessage, Origin, SendStatus
from app.models.plans import UsageEvent
from app.models.sending import Feedback
from app.models.webhooks import Delivery

# Bounces come late, and the soft ones of 30 days are counted together.
MIN_DAYS = 30
IMPORT_REPORT_DAYS = 30
READER_MAIL_DAYS = 7
USAGE_DAYS = 400
_BATCH_SIZE = 5_000


def _validate_days(value: int | str | None) -> int | None:
    try:
        return whole_number(MIN_DAYS, 36_500)(value) if value and str(value).strip() else None
    except BadValue:
        raise BadValue(f"Enter at least {MIN_DAYS} days, or leave it empty to keep them for good.") from None


class Retention(Input):
    mail_log_days: Annotated[int | None, _validate_days] = None
    tracking_days: Annotated[int | None, _validate_days] = None
    event_days: Annotated[int | None, _validate_days] = None
    audit_days: Annotated[int | None, _validate_days] = None


# A link that was mailed to someone who never became a subscriber.
_IS_TO_A_STRANGER = and_(
    EmailSend.origin == Origin.READER,
    EmailSend.campaign_id.is_(None),
    EmailSend.subscriber_id.is_(None),
    EmailSend.status != SendStatus.QUEUED,
)
_IS_SETTLED = and_(
    EmailSend.status != SendStatus.QUEUED,
    # A marketing mail to someone who is no subscriber stays, as its row is what its unsubscribe link opens.
    or_(
        EmailSend.subscriber_id.is_not(None),
        EmailSend.campaign_id.is_not(None),
        EmailSend.is_transactional,
        EmailSend.to_address == "",
    ),
    ~exists().where(Campaign.id == EmailSend.campaign_id, Campaign.sent_at.is_(None)),
)
_HAS_DELIVERY_DUE = exists().where(Delivery.event_id == Event.id, Delivery.next_retry_at.is_not(None))
# Only a mail refers to a content, and deleting the content would delete the mail.
_IS_UNUSED_CONTENT = ~exists().where(EmailSend.content_id == MailContent.id)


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
    async with as_tenant(database, organization_id) as tenant:
        periods = tenant.organization
    strangers_mail = select(EmailSend.id).where(_IS_TO_A_STRANGER)
    has_subscriber = exists().where(Subscriber.id == FormerAddress.subscriber_id)
    for made_at, days, condition in (
        (MailboxMessage.created_at, READER_MAIL_DAYS, MailboxMessage.id.in_(strangers_mail)),
        (EmailSend.created_at, READER_MAIL_DAYS, _IS_TO_A_STRANGER),
        (MailboxMessage.created_at, periods.mail_log_days, true()),
        (EmailSend.created_at, periods.mail_log_days, _IS_SETTLED),
        # A day old, so that `sends.store_content` still finds a row that another has just added.
        (MailContent.created_at, 1, _IS_UNUSED_CONTENT),
        (FormerAddress.created_at, periods.mail_log_days, ~has_subscriber),
        (Feedback.created_at, periods.tracking_days, true()),
        (Activity.created_at, periods.tracking_days, true()),
        (Event.created_at, periods.event_days, ~Event.is_pending & ~_HAS_DELIVERY_DUE),
        (AuditEntry.created_at, periods.audit_days, true()),
        (UsageEvent.recorded_at, USAGE_DAYS, true()),
        (KeptChoices.created_at, 1, ~KeptChoices.is_untracked & (KeptChoices.paused_until < clock.now())),
        (ImportJob.created_at, IMPORT_REPORT_DAYS, ImportJob.completed_at.is_not(None)),
    ):
        if days:
            await _delete_rows(tenant, made_at.class_, (made_at < clock.now() - timedelta(days=days)) & condition)


async def _delete_rows(tenant: Tenant, model: Any, condition: ColumnElement[bool]) -> None:
    """Deletes in short transactions, so that a first purge of millions of rows holds up nothing.

    A row that someone has locked is about to be used, and is skipped. The condition is checked again under the lock,
    since the first statement cannot see a use that was committed while it ran.
    """
    locking = select(model.id).where(condition).limit(_BATCH_SIZE).with_for_update(skip_locked=True)
    while True:
        async with tenant.afresh() as batch:
            ids = list(await batch.db.scalars(locking))
            if ids:
                deleting = delete(model).where(model.id == any_(literal(ids, ARRAY(Uuid))), condition)
                await batch.db.execute(deleting, execution_options={"synchronize_session": False})
        if len(ids) < _BATCH_SIZE:
            return
