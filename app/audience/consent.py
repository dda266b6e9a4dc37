"""The only module that changes a subscriber's status or tags. Each change writes its history and its event.

The set-based forms are in `consent_in_bulk`, for people known by id, and `merging`, for those known by address.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import delete, or_, select
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.accounts import entitlements
from app.audience import suppressions
from app.core import clock
from app.core.errors import Conflict
from app.core.languages import N_
from app.events import EventType
from app.models.audience import Action, ConsentRecord, HistoryEntry, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Actor, Source, Tenant
from app.models.sending import ContactChange

READERS_OWN = (Source.PREFERENCE_CENTER, Source.ONE_CLICK)
CARRIED_OVER = "Carried over from an earlier record of this address"
LEFT_EARLIER = "Left before being removed or renamed."
_FEEDBACK = {Status.BOUNCED: EventType.EMAIL_BOUNCED, Status.COMPLAINED: EventType.EMAIL_COMPLAINED}


async def enrol(tenant: Tenant, status: Status = Status.ACTIVE, **details: Any) -> Subscriber | None:
    """None if the address is taken. An address that once opted out comes back as it left."""
    if await tenant.repository(Subscriber).exists(email=details["email"]):
        return None
    suppressed = await suppressions.reason_for(tenant, details["email"])
    status = max(status, suppressed or status, key=lambda each: each.strictness)
    if status is Status.ACTIVE:
        await entitlements.require_room_for_one(tenant)
    adding = insert(Subscriber).values(
        organization_id=tenant.organization.id, status=status, source=tenant.actor.source, **details
    )
    if subscriber := await tenant.db.scalar(adding.on_conflict_do_nothing().returning(Subscriber)):
        _record(_as_carrier(tenant) if suppressed is status else tenant, subscriber, _action_for(status), status=status)
        await _carry_over_topics(tenant, subscriber)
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
        if status in _FEEDBACK:
            events.emit(tenant, _FEEDBACK[status], subscriber.id, email=subscriber.email)


async def suppress(tenant: Tenant, email: str, status: Status, evidence: str, also: UUID | None = None) -> None:
    """Stops the address and whoever has it. `also` is a subscriber who has moved to another address since."""
    await suppressions.add(tenant, email, status, evidence)
    for subscriber in await tenant.db.scalars(
        select(Subscriber).where(or_(Subscriber.email == email, Subscriber.id == also))
    ):
        await stop(tenant, subscriber, status)


async def undo_unsubscribe(tenant: Tenant, subscriber: Subscriber) -> None:
    """The reader's own way back. It does not lift a bounce or a complaint."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status is Status.UNSUBSCRIBED:
        await _resume(tenant, subscriber)
    elif subscriber.status is not Status.ACTIVE:
        raise Conflict(N_("Mail to this address cannot be turned on here. Please sign up again."))


async def confirm(tenant: Tenant, email: str, **details: Any) -> Subscriber:
    """The address's owner has asked for mail, which lifts whatever stood against it. `details` are for a new one."""
    while not (
        subscriber := await tenant.db.scalar(select(Subscriber).filter_by(email=email).with_for_update(key_share=True))
    ):
        await suppressions.lift(tenant, email)
        await enrol(tenant, email=email, **details)
    if subscriber.status is not Status.ACTIVE:
        await entitlements.require_room_for_one(tenant)
        await _resume(tenant, subscriber)
    await pause(tenant, subscriber, None)
    return subscriber


async def pause(tenant: Tenant, subscriber: Subscriber, until: datetime | None) -> None:
    """The reader's own choice. None ends it."""
    if until or subscriber.is_paused:
        changes = {"paused_until": [subscriber.paused_until, until]}
        subscriber.paused_until = until
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes=changes)


async def reactivate(tenant: Tenant, subscriber: Subscriber, reason: str) -> None:
    """A member's deliberate act on one person."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status is not Status.ACTIVE:
        await entitlements.require_room_for_one(tenant)
        events.audit(tenant, "subscriber.reactivated", subscriber, was=subscriber.status, reason=reason)
        await _resume(tenant, subscriber)


async def leave_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """Before a subscriber is deleted or gets another address: their opt-outs stay with the old one."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if subscriber.status.is_stopped:
        await suppressions.add(tenant, subscriber.email, subscriber.status, LEFT_EARLIER)
    forget_contact(tenant, subscriber)
    await tenant.sql(
        f"""
        INSERT INTO topic_opt_outs (organization_id, email_hash, tag_name)
        SELECT :org, {suppressions.hash_sql(":email")}, name FROM ({last_tag_changes_sql(":subscriber")}) last
        WHERE left_by_reader
        ON CONFLICT DO NOTHING
        """,
        email=subscriber.email,
        subscriber=subscriber.id,
    )


def forget_contact(tenant: Tenant, subscriber: Subscriber) -> None:
    """Has their copy among Resend's contacts deleted, where it could otherwise still be mailed."""
    if subscriber.resend_contact_id:
        tenant.db.add(ContactChange(stale_contact_id=subscriber.resend_contact_id))
        subscriber.resend_contact_id = None


async def take_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """After a subscriber got another address: the opt-outs of that address apply."""
    if reason := await suppressions.reason_for(tenant, subscriber.email):
        await stop(_as_carrier(tenant), subscriber, reason)
    if await _carry_over_topics(tenant, subscriber):
        left = await tags_left_by_reader(tenant, subscriber)
        held = select(Tag).join(SubscriberTag, SubscriberTag.tag_id == Tag.id).where(Tag.id.in_(left))
        for tag in await tenant.db.scalars(held.where(SubscriberTag.subscriber_id == subscriber.id)):
            await remove_tag(_as_carrier(tenant, Source.PREFERENCE_CENTER), subscriber, tag)


async def add_tags(tenant: Tenant, subscriber: Subscriber, tags: Iterable[Tag]) -> None:
    for tag in tags:
        adding = insert(SubscriberTag).values(
            organization_id=tenant.organization.id,
            subscriber_id=subscriber.id,
            subscriber_created_at=subscriber.created_at,
            tag_id=tag.id,
            source=tenant.actor.source,
        )
        if await tenant.db.scalar(adding.on_conflict_do_nothing().returning(SubscriberTag.id)):
            _record(tenant, subscriber, Action.SUBSCRIBE, tag=tag)
            events.emit(tenant, EventType.TAG_SUBSCRIBED, subscriber.id, tag_id=tag.id, tag_name=tag.name)


async def remove_tag(tenant: Tenant, subscriber: Subscriber, tag: Tag) -> None:
    removing = delete(SubscriberTag).filter_by(subscriber_id=subscriber.id, tag_id=tag.id)
    if await tenant.db.scalar(removing.returning(SubscriberTag.id)):
        _record(tenant, subscriber, Action.UNSUBSCRIBE, tag=tag)
        events.emit(tenant, EventType.TAG_UNSUBSCRIBED, subscriber.id, tag_id=tag.id, tag_name=tag.name)


async def history(tenant: Tenant, subscriber: Subscriber, limit: int = 200) -> list[HistoryEntry]:
    query = select(HistoryEntry).filter_by(subscriber_id=subscriber.id)
    return list(await tenant.db.scalars(query.order_by(HistoryEntry.changed_at.desc()).limit(limit)))


async def proof(tenant: Tenant, subscriber: Subscriber) -> list[ConsentRecord]:
    query = select(ConsentRecord).filter_by(subscriber_id=subscriber.id).order_by(ConsentRecord.id.desc())
    return list(await tenant.db.scalars(query))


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


def stricter_sql(one: str, other: str) -> str:
    ranks = f"ARRAY[{', '.join(repr(status.value) for status in Status)}]"
    return f"({ranks})[greatest(array_position({ranks}, {one}::text), array_position({ranks}, {other}::text))]"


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


def left_topics_sql(subscriber_id: str) -> str:
    """An array of their names, in lower case. Most people never left one, which is quick to see."""
    return f"""CASE
        WHEN EXISTS (
            SELECT FROM subscription_history WHERE subscriber_id = {subscriber_id} AND action = 'unsubscribe' OFFSET 0
        )
        THEN ARRAY(SELECT name FROM ({last_tag_changes_sql(subscriber_id)}) last WHERE left_by_reader)
        ELSE '{{}}'
    END"""


def carry_over_topics_sql(rows: str) -> str:
    """For a WITH clause: moves the topic opt-outs of each `email` into the history of the subscriber `id`."""
    return f"""
        carried AS (
            DELETE FROM topic_opt_outs o USING {rows} r
            WHERE EXISTS (SELECT FROM topic_opt_outs WHERE organization_id = :org)
              AND o.organization_id = :org AND o.email_hash = {suppressions.hash_sql("r.email")}
            RETURNING r.id, o.id AS opt_out_id, o.tag_name
        ),
        carried_history AS (
            INSERT INTO subscription_history (organization_id, subscriber_id, action, tag_id, tag_name, source, actor)
            SELECT :org, c.id, 'unsubscribe', coalesce(t.id, c.opt_out_id), left(coalesce(t.name, c.tag_name), 100),
                   '{Source.PREFERENCE_CENTER}', '{CARRIED_OVER}'
            FROM carried c LEFT JOIN tags t ON t.organization_id = :org AND lower(t.name) = c.tag_name
        )
    """


async def _carry_over_topics(tenant: Tenant, subscriber: Subscriber) -> bool:
    one = "(SELECT CAST(:id AS uuid) AS id, CAST(:email AS text) AS email)"
    carrying = f"WITH {carry_over_topics_sql(one)} SELECT EXISTS (SELECT FROM carried)"
    return bool((await tenant.sql(carrying, id=subscriber.id, email=subscriber.email)).scalar())


def _as_carrier(tenant: Tenant, source: Source = Source.SYSTEM) -> Tenant:
    """So that history does not show an old opt-out as the act of whoever added the address."""
    return replace(tenant, actor=Actor(source, CARRIED_OVER, fires_triggers=False))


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
