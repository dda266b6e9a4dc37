"""What someone missed while they were pending: the start of their welcome, and of their tags' mails and sequences."""

from typing import Any

from sqlalchemy import func, or_, select

from app import events
from app.events import EventType
from app.models.audience import HistoryEntry, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Tenant


async def announce(tenant: Tenant, subscriber: Subscriber) -> None:
    """Lets triggers and sequences make up for it. Call it as they become active, before their history says so."""
    theirs = HistoryEntry.subscriber_id == subscriber.id
    # Lifting another reason can leave someone pending, but they were so already.
    is_change = or_(HistoryEntry.lifted.is_(None), HistoryEntry.status == Status.ACTIVE)
    last_times = select(HistoryEntry.status, func.max(HistoryEntry.changed_at)).where(theirs, is_change)
    last = dict((await tenant.db.execute(last_times.group_by(HistoryEntry.status))).all())
    pending_at, active_at = last.get(Status.PENDING), last.get(Status.ACTIVE)
    if not pending_at or (active_at and active_at > pending_at):
        return
    held = select(Tag).join(SubscriberTag, SubscriberTag.tag_id == Tag.id).filter_by(subscriber_id=subscriber.id)
    missed: list[dict[str, Any]] = []
    if active_at:  # An import made them pending again. All that came before that has had its chance.
        held = held.where(Tag.id.in_(select(HistoryEntry.tag_id).where(theirs, HistoryEntry.changed_at >= pending_at)))
    else:
        missed.append({"type": EventType.SUBSCRIBER_CREATED, "payload": {"email": subscriber.email}})
    for tag in await tenant.db.scalars(held.order_by(Tag.id)):
        missed.append({"type": EventType.TAG_SUBSCRIBED, "payload": {"tag_id": tag.id, "tag_name": tag.name}})
    events.emit_missed(tenant, subscriber.id, missed)
