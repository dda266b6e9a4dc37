"""Deleting subscribers and moving them to other addresses, without losing an opt-out on the way."""

from collections.abc import Collection
from functools import cache
from uuid import UUID

from sqlalchemy import Insert, delete, func, select

from app import events
from app.audience.consent import (
    carry_over,
    history,
    left_topics,
    reactivation,
    statements,
    statuses,
    suppressions,
    tagging,
)
from app.audience.consent.statements import is_chosen
from app.audience.subscribers import duplicates, old_domains
from app.audience.tables import CONTACT_CHANGES, SUBSCRIBERS
from app.core.db.sql import Query, insert_from
from app.events import EventType
from app.models.audience import Subscriber, Tag
from app.models.handles import ORGANIZATION_ID, Source, Tenant


async def delete_many(tenant: Tenant, ids: Collection[UUID]) -> int:
    """Deletes them and returns how many there were. Their opt-outs stay with their addresses."""
    # Locked first, so that the next statement sees an opt-out that was being made just now.
    await tenant.execute(select(SUBSCRIBERS.c.id).where(is_chosen(SUBSCRIBERS)).with_for_update(), ids=list(ids))
    deleted: int = (await statements.execute(tenant, _delete_statement(), ids=list(ids))).scalar_one()
    await settle_duplicates(tenant)
    return deleted


async def release_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """Call before a subscriber is erased or gets another address: their opt-outs stay with the old one."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    await statements.execute(tenant, _release_statement(), ids=[subscriber.id])
    subscriber.resend_contact_id = None


async def take_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """Call after a subscriber got another address: the opt-outs of that address apply, beside their own."""
    email = subscriber.email
    await reactivation.refuse_if_erased_by_reader(tenant, email)
    inherited = {*await suppressions.list_reasons(tenant, email), *await old_domains.list_opt_outs(tenant, email)}
    for reason in sorted(inherited, key=lambda reason: reason.strictness):
        await statuses.stop(history.as_carried_over(tenant), subscriber, reason)
    await carry_over.copy_topics(tenant, subscriber)
    if await carry_over.apply(tenant, [subscriber.id], [email]):
        await tenant.db.refresh(subscriber)
    left = await tenant.list_rows(Tag, Tag.id.in_(await left_topics.list_tag_ids(tenant, subscriber)))
    await tagging.remove(history.as_carried_over(tenant, Source.PREFERENCE_CENTER), subscriber, left)


async def settle_duplicates(tenant: Tenant) -> None:
    """Call after subscribers were deleted or moved: a duplicate gets the right spelling if that is free now."""
    for duplicate in await duplicates.list_orphans(tenant):
        await release_address(tenant, duplicate)
        was, duplicate.email, duplicate.meant_email = duplicate.email, duplicate.meant_email or "", None
        await take_address(tenant, duplicate)
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, duplicate.id, changes={"email": [was, duplicate.email]})


@cache
def _release_statement() -> Query:
    return statements.combine(select(), *_build_release(is_deleted=False))


@cache
def _delete_statement() -> Query:
    deleting = delete(SUBSCRIBERS).where(is_chosen(SUBSCRIBERS))
    deleted = deleting.returning(*SUBSCRIBERS.c["organization_id", "id", "email"]).cte()
    event = events.insert_each(EventType.SUBSCRIBER_DELETED, select(deleted))
    return statements.combine(select(func.count()).select_from(deleted), *_build_release(is_deleted=True), event)


def _build_release(*, is_deleted: bool) -> list[Insert]:
    """Keeps their opt-outs, and queues the deletion of their contacts at the provider, which could still be mailed."""
    contact_id = SUBSCRIBERS.c.resend_contact_id
    copied = select(SUBSCRIBERS).where(is_chosen(SUBSCRIBERS), contact_id.is_not(None))
    stale = insert_from(CONTACT_CHANGES, copied, organization_id=ORGANIZATION_ID, stale_contact_id=contact_id)
    return [*carry_over.build_keep(is_deleted=is_deleted), stale]
