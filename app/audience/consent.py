"""The only module that changes a subscriber's status or tags. Each change writes its history and its event.

The set-based forms for imports are in `consent_in_bulk`.
"""

from collections.abc import Iterable
from typing import Any
from uuid import UUID

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.accounts import entitlements
from app.audience import suppressions
from app.core import clock
from app.core.errors import Conflict
from app.events import EventType
from app.models.audience import Action, HistoryEntry, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Source, Tenant

READERS_OWN = (Source.PREFERENCE_CENTER, Source.ONE_CLICK)


async def enrol(tenant: Tenant, **details: Any) -> Subscriber | None:
    """None if the address is taken. An address that once opted out comes back as it left."""
    status = await suppressions.reason_for(tenant, details["email"]) or Status.ACTIVE
    if not status.is_stopped:
        await entitlements.require_room_for_one(tenant)
    adding = insert(Subscriber).values(organization_id=tenant.organization.id, status=status, **details)
    if subscriber := await tenant.db.scalar(adding.on_conflict_do_nothing().returning(Subscriber)):
        _record(tenant, subscriber, _action_for(status), status=status)
        events.emit(tenant, EventType.SUBSCRIBER_CREATED, subscriber.id, email=subscriber.email)
    return subscriber


async def stop(tenant: Tenant, subscriber: Subscriber, status: Status = Status.UNSUBSCRIBED) -> None:
    """Only ever makes the status stricter."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if status.strictness > subscriber.status.strictness:
        was_stopped = subscriber.status.is_stopped
        _set_status(tenant, subscriber, status)
        if not was_stopped:
            events.emit(tenant, EventType.SUBSCRIBER_UNSUBSCRIBED, subscriber.id, email=subscriber.email)


async def undo_unsubscribe(tenant: Tenant, subscriber: Subscriber) -> None:
    """The reader's own way back. It does not lift a bounce or a complaint."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status is Status.UNSUBSCRIBED:
        await _resume(tenant, subscriber)
    elif subscriber.status is not Status.ACTIVE:
        raise Conflict(f"Mail to this address cannot be turned on here. Please ask {tenant.organization.name}.")


async def reactivate(tenant: Tenant, subscriber: Subscriber, reason: str) -> None:
    """A member's deliberate act on one person."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status is not Status.ACTIVE:
        if subscriber.status.is_stopped:
            await entitlements.require_room_for_one(tenant)
        events.audit(tenant, "subscriber.reactivated", subscriber, was=subscriber.status, reason=reason)
        await _resume(tenant, subscriber)


async def leave_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """Before a subscriber is deleted or gets another address: the opt-out stays with the old one."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status.is_stopped:
        await suppressions.add(tenant, subscriber.email, subscriber.status, "Left before being removed or renamed.")


async def take_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """After a subscriber got another address: an opt-out of that address applies."""
    if reason := await suppressions.reason_for(tenant, subscriber.email):
        await stop(tenant, subscriber, reason)


async def add_tags(tenant: Tenant, subscriber: Subscriber, tags: Iterable[Tag]) -> None:
    for tag in tags:
        adding = insert(SubscriberTag).values(
            organization_id=tenant.organization.id,
            subscriber_id=subscriber.id,
            tag_id=tag.id,
            source=tenant.actor.source,
        )
        if await tenant.db.scalar(adding.on_conflict_do_nothing().returning(SubscriberTag.id)):
            _record(tenant, subscriber, Action.SUBSCRIBE, tag=tag)
            events.emit(tenant, EventType.TAG_SUBSCRIBED, subscriber.id, tag_id=tag.id, tag=tag.name)


async def remove_tag(tenant: Tenant, subscriber: Subscriber, tag: Tag) -> None:
    removing = delete(SubscriberTag).filter_by(subscriber_id=subscriber.id, tag_id=tag.id)
    if await tenant.db.scalar(removing.returning(SubscriberTag.id)):
        _record(tenant, subscriber, Action.UNSUBSCRIBE, tag=tag)
        events.emit(tenant, EventType.TAG_UNSUBSCRIBED, subscriber.id, tag_id=tag.id, tag=tag.name)


async def history(tenant: Tenant, subscriber: Subscriber, limit: int = 200) -> list[HistoryEntry]:
    query = select(HistoryEntry).filter_by(subscriber_id=subscriber.id)
    return list(await tenant.db.scalars(query.order_by(HistoryEntry.changed_at.desc()).limit(limit)))


async def tags_left_by_reader(tenant: Tenant, subscriber: Subscriber) -> set[UUID]:
    """The tags whose last change was the reader leaving them."""
    rows = await tenant.sql(
        f"""
        SELECT tags.id FROM ({last_tag_changes_sql(":subscriber")}) last
        JOIN tags ON tags.organization_id = :org AND lower(tags.name) = last.name
        WHERE left_by_reader
        """,
        subscriber=subscriber.id,
    )
    return set(rows.scalars())


def last_tag_changes_sql(subscriber_id: str) -> str:
    # By name, so that an opt-out also holds for a tag that was deleted and made again.
    return f"""
        SELECT DISTINCT ON (1) lower(coalesce(t.name, h.tag_name)) AS name,
               h.action = 'unsubscribe' AND h.source IN ({", ".join(f"'{own}'" for own in READERS_OWN)})
                   AS left_by_reader
        FROM subscription_history h LEFT JOIN tags t ON t.id = h.tag_id
        WHERE h.organization_id = :org AND h.subscriber_id = {subscriber_id} AND h.tag_id IS NOT NULL
        ORDER BY 1, h.changed_at DESC
    """


async def _resume(tenant: Tenant, subscriber: Subscriber) -> None:
    await suppressions.lift(tenant, subscriber.email)
    was = subscriber.status
    _set_status(tenant, subscriber, Status.ACTIVE)
    events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes={"status": [was, Status.ACTIVE]})


def _set_status(tenant: Tenant, subscriber: Subscriber, status: Status) -> None:
    subscriber.status, subscriber.status_changed_at = status, clock.now()
    _record(tenant, subscriber, _action_for(status), status=status)


def _action_for(status: Status) -> Action:
    return Action.UNSUBSCRIBE if status.is_stopped else Action.SUBSCRIBE


def _record(
    tenant: Tenant,
    subscriber: Subscriber,
    action: Action,
    status: Status | None = None,
    tag: Tag | None = None,
) -> None:
    actor = tenant.actor
    tenant.db.add(
        HistoryEntry(
            subscriber_id=subscriber.id,
            tag_id=tag.id if tag else None,
            tag_name=tag.name if tag else None,
            action=action,
            status=status,
            source=actor.source,
            actor=actor.name,
            ip_address=actor.ip_address,
            user_agent=actor.user_agent,
            changed_at=clock.now(),
        )
    )
