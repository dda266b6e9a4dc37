"""A reader's pause and refusal of tracking. Like other opt-outs, both hold for the same person's other records."""

from datetime import datetime

from app import events
from app.audience.consent import undoing
from app.audience.subscribers import duplicates
from app.core import clock
from app.events import EventType
from app.models.audience import Subscriber
from app.models.handles import Tenant


async def pause(tenant: Tenant, subscriber: Subscriber, until: datetime | None) -> None:
    """Sets the end of their pause, or with None ends it now. To shorten a pause is to undo an opt-out."""
    was = subscriber.paused_until
    if was and subscriber.is_paused and (not until or until < was):
        await undoing.authorize(tenant)
    if until or subscriber.is_paused:
        subscriber.paused_until = until
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes={"paused_until": [was, until]})
    if until:
        for other in await duplicates.list_sharing_opt_outs(tenant, subscriber):
            other.paused_until = max(until, other.paused_until or until)


async def set_tracking(tenant: Tenant, subscriber: Subscriber, is_allowed: bool) -> None:
    if subscriber.is_untracked == is_allowed:
        if is_allowed:
            await undoing.authorize(tenant)
            subscriber.tracked_since = clock.now()
        subscriber.is_untracked = not is_allowed
        changes = {"tracking": [not is_allowed, is_allowed]}
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes=changes)
    if not is_allowed:
        for other in await duplicates.list_sharing_opt_outs(tenant, subscriber):
            other.is_untracked = True
