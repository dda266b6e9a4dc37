"""Hands committed events to the webhooks, triggers and sequences that wait for them, each exactly once."""

from collections.abc import Awaitable, Callable, Iterable
from uuid import UUID

from sqlalchemy import select, text

from app.core.db.database import Database
from app.core.db.queue import Job
from app.events import EventType
from app.models.automations import Sequence, Start, Trigger
from app.models.handles import Platform, Tenant, as_tenant
from app.models.sending import OwnProvider
from app.models.webhooks import Endpoint

CONTACT_EVENTS = (EventType.SUBSCRIBER_CREATED, EventType.SUBSCRIBER_UPDATED, EventType.SUBSCRIBER_UNSUBSCRIBED)
START_EVENTS = {
    Start.SIGNUP_CONFIRMED: EventType.SUBSCRIBER_CONFIRMED,
    Start.SUBSCRIBER_ADDED: EventType.SUBSCRIBER_CREATED,
    Start.TAG_ADDED: EventType.TAG_SUBSCRIBED,
}
EXIT_EVENTS = (EventType.SUBSCRIBER_UNSUBSCRIBED, EventType.TAG_UNSUBSCRIBED)
_BATCH_SIZE = 1_000

Listener = Callable[[Tenant, list[UUID]], Awaitable[None]]


async def refresh_awaited(tenant: Tenant) -> None:
    """After any change to an endpoint, a trigger, a sequence or the mirroring of contacts."""
    await tenant.lock_organization()
    awaited = set(await tenant.db.scalars(select(Trigger.event_type).where(Trigger.is_active)))
    awaited.update(*await tenant.db.scalars(select(Endpoint.events).where(Endpoint.is_active)))
    for start, is_active in await tenant.db.execute(select(Sequence.start, Sequence.is_active)):
        awaited.update(EXIT_EVENTS, [START_EVENTS[start]] if is_active and start in START_EVENTS else [])
    if await tenant.repository(OwnProvider).exists(mirrors_contacts=True):
        awaited.update(CONTACT_EVENTS)
    tenant.organization.awaited_events = sorted(awaited)


async def run(database: Database, organization_id: UUID, listeners: Iterable[Listener]) -> None:
    """What the listeners write commits together with the event's leaving the pending ones."""
    while True:
        async with as_tenant(database, organization_id) as tenant:
            locking = "SELECT pg_try_advisory_xact_lock(hashtext('dispatch ' || CAST(:org AS uuid)))"
            if not (await tenant.sql(locking)).scalar():
                return
            taken = await tenant.sql(f"""
                UPDATE events SET is_pending = false
                WHERE id = ANY(ARRAY(
                    SELECT id FROM events WHERE organization_id = :org AND is_pending ORDER BY id LIMIT {_BATCH_SIZE}
                ))
                RETURNING id
            """)
            if not (event_ids := list(taken.scalars())):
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
        platform.transaction.enqueue(Job.DISPATCH_EVENTS, organization_id=str(organization_id))
