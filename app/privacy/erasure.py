"""Erases a person. Their opt-outs stay under a keyed hash of the address, so that no old list undoes them."""

import re
from dataclasses import replace
from functools import cache

from sqlalchemy import Executable, Update, select

from app import events
from app.accounts import idempotency
from app.audience.consent import departures, statuses, suppressions
from app.events import EventType
from app.imports.jobs import erasure
from app.models.accounts import Organization
from app.models.audience import Status, Subscriber
from app.models.consent import Eraser
from app.models.handles import Tenant
from app.privacy import people


async def erase(tenant: Tenant, email: str) -> None:
    """Erases whoever has the address now. They need not be a subscriber."""
    person = await people.find_person(tenant, email)
    # Imports first: a running one locks its job and then its subscribers.
    await erasure.erase(tenant, person.addresses, re.compile(person.mention, re.IGNORECASE))
    records = [await tenant.get(Subscriber, each.id, lock=True) for each in person.subscribers]
    for subscriber in records:
        await departures.release_address(tenant, subscriber)
    eraser = Eraser.READER if tenant.actor.source.is_readers else Eraser.TEAM
    for address in person.addresses:
        await statuses.stop_exact_spellings(tenant, address, Status.UNSUBSCRIBED)
        await suppressions.mark_erased(tenant, address, eraser)
    await tenant.db.execute(_erase_rows(), person.parameters)
    await idempotency.purge_mentions(tenant, [*person.addresses, *map(str, person.ids)])
    without_ip_address = replace(tenant, actor=replace(tenant.actor, ip_address=None))
    events.audit(without_ip_address, "subscriber.erased", records[0] if records else tenant.organization)
    for subscriber in records:
        events.emit_bare(tenant, EventType.SUBSCRIBER_DELETED, subscriber.id)
        await tenant.db.delete(subscriber)


@cache
def _erase_rows() -> Executable:
    """Every model's statement in one, so that each finds the person's rows before any other has changed them."""
    changes = []
    for declared in people.list_declarations():
        statement = declared.erase
        if isinstance(statement, str):
            continue
        if isinstance(statement, Update) and "updated_at" in statement.table.c:  # An erasure is no edit.
            statement = statement.values(updated_at=statement.table.c.updated_at)
        changes.append(statement.where(declared.rows).cte())
    return select(Organization.id).add_cte(*changes)  # Selecting a model makes the ORM add the tenant's filters.
