"""Hands committed events to the webhooks, triggers and sequences that wait for them, each exactly once."""

from collections.abc import Awaitable, Callable, Iterable
from uuid import UUID

from sqlalchemy import any_, select, text, update

from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.db.sql import array_of
from app.events import EventType
from app.models.automations import Sequence, Start, Trigger
from app.models.events import Event
from app.models.handles import Platform, Tenant, as_tenant
from app.models.sending import OwnProvider
from app.models.webhooks import Endpoint

# What the mirror of contacts waits for, what starts a sequence, and what may end someone's run through one.
CONTACT_EVENTS = (EventType.SUBSCRIBER_CREATED, EventType.SUBSCRIBER_UPDATED, EventType.SUBSCRIBER_UNSUBSCRIBED)
START_EVENTS = {
    Start.SIGNUP_CONFIRMED: EventType.SUBSCRIBER_CONFIRMED,
    Start.SUBSCRIBER_ADDED: EventType.SUBSCRIBER_CREATED,
    Start.TAG_ADDED: EventType.TAG_SUBSCRIBED,
}
EXIT_EVENTS = (EventType.SUBSCRIBER_UNSUBSCRIBED, EventType.TAG_UNSUBSCRIBED)
_OLDEST_PENDING = select(Event.id).where(Event.is_pending).order_by(Event.id).limit(1_000).correlate(None)
_TAKE_PENDING = (
    update(Event)
    .where(Event.id == any_(array_of(_OLDEST_PENDING)))
    .values(is_pending=False)
    .returning(Event.id)
    .execution_options(synchronize_session=False)
)

Listener = Callable[[Tenant, list[UUID]], Awaitable[None]]


async def refresh_awaited(tenant: Tenant) -> None:
    """Stores which types have a listener. Call it after changing an endpoint, trigger, sequence or contact mirror."""
    await tenant.lock_organization()
    awaited = set(await tenant.db.scalars(select(Trigger.event_type).where(Trigger.is_active)))
    awaited.update(*await tenant.db.scalars(select(Endpoint.events).where(Endpoint.is_active)))
    for start, is_active in await tenant.db.execute(select(Sequence.start, Sequence.is_active)):
        awaited.update(EXIT_EVENTS, [START_EVENTS[start]] if is_active and start in START_EVENTS else [])
    if await tenant.exists(OwnProvider, mirrors_contacts=True):
        awaited.update(CONTACT_EVENTS)
    tenant.organization.awaited_events = sorted(awaited)


async def run(database: Database, organization_id: UUID, listeners: Iterable[Listener]) -> None:
    """Passes the pending events to the listeners. What they write commits together with clearing the events' mark."""
    while True:
        async with as_tenant(database, organization_id) as tenant:
            if not await tenant.try_lock(f"dispatch {organization_id}"):
                return
            event_ids = list(await tenant.db.scalars(_TAKE_PENDING))
            if not event_ids:
                return
            for listener in listeners:
                await listener(tenant, event_ids)


async def enqueue_due(platform: Platform) -> None:
    # Skips through the index from one organization to the next, however many events each has.
    waiting = text("""
        WITH RECURSIVE found AS (
            (SELECT organization_id FROM events WHERE is_pending ORDER BY 1 LIMIT 1)
            UNION ALL
            SELECT next.* FROM found, LATERAL (
                SELECT organization_id FROM events e
                WHERE is_pending AND e.organization_id > found.organization_id ORDER BY 1 LIMIT 1
            ) next
        )
        SELECT organization_id FROM found
    """)
    for organization_id in await platform.db.scalars(waiting):
        platform.transaction.enqueue(Job.DISPATCH_EVENTS, organization_id=organization_id)
