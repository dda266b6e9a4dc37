"""Copies subscribers to the contacts at an organization's own provider. Nothing is read back."""

import asyncio
import time
from datetime import timedelta
from uuid import UUID

from sqlalchemy import delete, exists, select, update

from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.text import addresses
from app.events.dispatch import CONTACT_EVENTS
from app.models.audience import Status, Subscriber
from app.models.handles import Platform, Tenant, as_tenant
from app.models.sending import ContactChange, OwnProvider
from app.providers import stored
from app.providers.base import Contact, ContactApi
from app.providers.results import ProviderError, Throttled

# A provider's limit on requests is for the whole account, and sending needs its share.
SECONDS_BETWEEN = 0.25
_RUN_SECONDS = 20
_LEASE = timedelta(seconds=60)
_RETRY_SECONDS = 60


async def queue_everyone(tenant: Tenant) -> None:
    await tenant.sql("""
        INSERT INTO contact_changes (organization_id, subscriber_id)
        SELECT :org, id FROM subscribers WHERE organization_id = :org FOR KEY SHARE
    """)


async def queue(tenant: Tenant, event_ids: list[UUID]) -> None:
    """Queues the subscribers whom these events changed, if the organization mirrors its contacts."""
    await tenant.sql(
        """
        INSERT INTO contact_changes (organization_id, subscriber_id)
        SELECT :org, id FROM subscribers
        WHERE organization_id = :org
          AND EXISTS (SELECT FROM mail_providers WHERE organization_id = :org AND mirrors_contacts)
          AND id = ANY(ARRAY(SELECT subject FROM events WHERE id = ANY(:events) AND type = ANY(:kinds)))
        FOR KEY SHARE
        """,
        events=event_ids,
        kinds=list(CONTACT_EVENTS),
    )


async def enqueue_due(platform: Platform) -> None:
    has_changes = exists().where(ContactChange.organization_id == OwnProvider.organization_id)
    due = update(OwnProvider).where(OwnProvider.mirrors_contacts, OwnProvider.mirror_due_at <= clock.now(), has_changes)
    claiming = due.values(mirror_due_at=clock.now() + _LEASE).returning(OwnProvider.organization_id)
    for organization_id in await platform.db.scalars(claiming):
        platform.transaction.enqueue(Job.MIRROR_CONTACTS, organization_id=organization_id)


async def mirror(database: Database, organization_id: UUID) -> None:
    async with as_tenant(database, organization_id) as tenant:
        own = await tenant.find(OwnProvider, mirrors_contacts=True)
    api = stored.load(database.settings, own).contacts() if own else None
    if not api:
        return
    until, trouble, wait = time.monotonic() + _RUN_SECONDS, None, 0.0
    try:
        while time.monotonic() < until and await _copy_next(tenant, api):  # noqa: ASYNC110 (It sets a pace.)
            await asyncio.sleep(SECONDS_BETWEEN)
    except Throttled as error:
        wait = error.wait
    except ProviderError as error:
        trouble, wait = str(error), _RETRY_SECONDS
    finally:
        await api.close()
    async with tenant.afresh() as after:
        due_at = clock.now() + timedelta(seconds=wait)
        await after.db.execute(update(OwnProvider).values(mirror_trouble=trouble, mirror_due_at=due_at))


async def _copy_next(earlier: Tenant, api: ContactApi) -> bool:
    """Copies the oldest change, and returns whether there was one. No transaction is open during the call."""
    async with earlier.afresh() as tenant:
        if not (change := await tenant.db.scalar(select(ContactChange).order_by(ContactChange.id).limit(1))):
            return False
        subscriber = await tenant.db.scalar(select(Subscriber).filter_by(id=change.subscriber_id))
    contact_id = None
    if change.stale_contact_id:
        await api.delete(change.stale_contact_id)
    elif subscriber:
        contact_id = await api.put(_to_contact(subscriber))
    async with earlier.afresh() as tenant:
        await tenant.db.execute(delete(ContactChange).filter_by(id=change.id))
        if subscriber and contact_id:
            same = update(Subscriber).filter_by(id=subscriber.id, email=subscriber.email)
            noting = same.values(resend_contact_id=contact_id, updated_at=Subscriber.updated_at)
            if not await tenant.db.scalar(noting.returning(Subscriber.id)):
                tenant.db.add(ContactChange(stale_contact_id=contact_id))  # Deleted or renamed during the call.
    return True


def _to_contact(subscriber: Subscriber) -> Contact:
    email, has_left = addresses.to_ascii(subscriber.email), subscriber.status is not Status.ACTIVE
    return Contact(subscriber.resend_contact_id, email, subscriber.first_name, subscriber.last_name, has_left)
