"""All that an organization holds about one subscriber."""

from dataclasses import dataclass

from sqlalchemy import select

from app import events
from app.audience import notes, subscribers
from app.delivery import sends
from app.models.audience import HistoryEntry, Note, Subscriber, Tag
from app.models.handles import Tenant
from app.models.journal import AuditEntry
from app.models.mail import EmailSend


@dataclass(frozen=True)
class Held:
    tags: list[Tag]
    history: list[HistoryEntry]
    notes: list[Note]
    mails: list[tuple[EmailSend, str | None]]
    audit: list[AuditEntry]


async def about(tenant: Tenant, subscriber: Subscriber) -> Held:
    events.audit(tenant, "subscriber.exported", subscriber)
    history = select(HistoryEntry).filter_by(subscriber_id=subscriber.id).order_by(HistoryEntry.changed_at)
    audit = select(AuditEntry).filter_by(entity_id=subscriber.id).order_by(AuditEntry.created_at)
    return Held(
        tags=(await subscribers.tags_of(tenant, [subscriber]))[subscriber.id],
        history=list(await tenant.db.scalars(history)),
        notes=await notes.about(tenant, subscriber),
        mails=await sends.received_by(tenant, subscriber, limit=None),
        audit=list(await tenant.db.scalars(audit)),
    )
