"""Copies subscribers to the contacts of an organization's own Resend account. Nothing is read back."""

import asyncio
import time
from contextlib import aclosing
from datetime import timedelta
from urllib.parse import quote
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
from app.providers.base import KeyReused, ProviderError, Throttled
from app.providers.resend.api import BadRequest, ResendApi

# Resend's limit on requests is for the whole account, and sending needs its share.
SECONDS_BETWEEN = 0.25
_RUN_SECONDS = 20
_LEASE = timedelta(seconds=60)
_AFTER_TROUBLE = 60


async def queue_everyone(tenant: Tenant) -> None:
    await tenant.sql("""
        INSERT INTO contact_changes (organization_id, subscriber_id)
        SELECT :org, id FROM subscribers WHERE organization_id = :org FOR KEY SHARE
    """)


async def queue(tenant: Tenant, event_ids: list[UUID]) -> None:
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
    for found in await platform.db.scalars(
        due.values(mirror_due_at=clock.now() + _LEASE).returning(OwnProvider.organization_id)
    ):
        platform.transaction.enqueue(Job.MIRROR_CONTACTS, organization_id=str(found))


async def mirror(database: Database, organization_id: UUID) -> None:
    async with as_tenant(database, organization_id) as tenant:
        own = await tenant.db.scalar(select(OwnProvider).where(OwnProvider.mirrors_contacts))
    if not own or not own.secret:
        return
    api = ResendApi(database.settings, database.settings.keys.decrypt(own.secret).decode())
    until, trouble, wait = time.monotonic() + _RUN_SECONDS, None, 0.0
    async with aclosing(api):
        try:
            while time.monotonic() < until and await _copy_next(tenant, api):  # noqa: ASYNC110 (It sets a pace.)
                await asyncio.sleep(SECONDS_BETWEEN)
        except Throttled as error:
            wait = error.wait
        except ProviderError as error:
            trouble, wait = str(error), _AFTER_TROUBLE
    async with tenant.afresh() as after:
        due_at = clock.now() + timedelta(seconds=wait)
        await after.db.execute(update(OwnProvider).values(mirror_trouble=trouble, mirror_due_at=due_at))


async def _copy_next(earlier: Tenant, api: ResendApi) -> bool:
    async with earlier.afresh() as tenant:
        if not (change := await tenant.db.scalar(select(ContactChange).order_by(ContactChange.id).limit(1))):
            return False
        subscriber = await tenant.db.scalar(select(Subscriber).filter_by(id=change.subscriber_id))
    contact_id = None
    try:
        if change.stale_contact_id:
            await api.call("DELETE", f"/contacts/{quote(change.stale_contact_id, safe='')}")
        elif subscriber:
            contact_id = await _put(api, subscriber)
    except (BadRequest, KeyReused) as error:
        if isinstance(error, BadRequest) and error.status == 403:
            raise ProviderError(f"Resend: {error.message}") from None
        # It is gone already, or Resend will never take this one address. Neither may hold up the rest.
    async with earlier.afresh() as tenant:
        await tenant.db.execute(delete(ContactChange).filter_by(id=change.id))
        if subscriber and contact_id:
            same = update(Subscriber).filter_by(id=subscriber.id, email=subscriber.email)
            noting = same.values(resend_contact_id=contact_id, updated_at=Subscriber.updated_at)
            if not await tenant.db.scalar(noting.returning(Subscriber.id)):
                tenant.db.add(ContactChange(stale_contact_id=contact_id))  # Deleted or renamed during the call.
    return True


async def _put(api: ResendApi, subscriber: Subscriber) -> str:
    """Only ever sets `unsubscribed`: someone may have left through a mail that Resend itself sent."""
    email = addresses.to_ascii(subscriber.email)
    details: dict[str, object] = {"first_name": subscriber.first_name, "last_name": subscriber.last_name}
    if subscriber.status is not Status.ACTIVE:
        details["unsubscribed"] = True
    try:
        answer = await api.call("PATCH", f"/contacts/{quote(subscriber.resend_contact_id or email, safe='@')}", details)
    except BadRequest as error:
        if error.status != 404:
            raise
        await asyncio.sleep(SECONDS_BETWEEN)
        answer = await api.call("POST", "/contacts", {"email": email, **details})
    return str(answer["id"])
