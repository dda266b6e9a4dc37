"""The only module that changes a subscriber's status or tags. Each change writes its history and its event.

The set-based forms are in `consent_in_bulk`, for people known by id, and `merging`, for those known by address.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import delete, or_, select
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.accounts import entitlements
from app.audience.consent import activation, carry_over, left_topics, suppressions, undoing
from app.audience.subscribers import duplicates, old_domains
from app.core import clock
from app.core.errors import Conflict
from app.core.text.languages import N_
from app.events import EventType
from app.models.audience import Action, ConsentRecord, Eraser, HistoryEntry, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Actor, Source, Tenant
from app.models.sending import ContactChange

SIGN_UP_AGAIN = N_("Mail to this address cannot be turned on here. Please sign up again.")
ERASED_THEMSELVES = "This person had their data erased. Only their own confirmed signup brings them back."
_FEEDBACK = {Status.BOUNCED: EventType.EMAIL_BOUNCED, Status.COMPLAINED: EventType.EMAIL_COMPLAINED}


async def enrol(tenant: Tenant, status: Status = Status.ACTIVE, **details: Any) -> Subscriber | None:
    """Adds a subscriber, or returns None if the address is taken. An address that opted out comes back as it left."""
    if await tenant.repository(Subscriber).exists(email=details["email"]):
        return None
    suppressed = await _reasons_on_arrival(tenant, details["email"])
    status, beneath = Status.stack([status, *suppressed])
    if status is Status.ACTIVE:
        await entitlements.require_room_for_one(tenant)
    adding = insert(Subscriber).values(
        organization_id=tenant.organization.id,
        status=status,
        reasons_beneath=beneath,
        source=tenant.actor.source,
        **details,
    )
    if subscriber := await tenant.db.scalar(adding.on_conflict_do_nothing().returning(Subscriber)):
        for reason in reversed([status, *beneath]):
            _record_status(_as_carrier(tenant) if reason in suppressed else tenant, subscriber, reason)
        await _apply_kept_choices(tenant, subscriber)
        events.emit(tenant, EventType.SUBSCRIBER_CREATED, subscriber.id, email=subscriber.email)
    return subscriber


async def stop(tenant: Tenant, subscriber: Subscriber, reason: Status = Status.UNSUBSCRIBED) -> bool:
    """Adds a reason for getting no mail, beneath the status if that is stricter. Returns whether it is new."""
    is_new = await _add_reason(tenant, subscriber, reason)
    for other in await duplicates.sharing_opt_outs(tenant, subscriber) if reason.is_opt_out else ():
        await _add_reason(_as_carrier(tenant), other, reason)
    return is_new


async def suppress(tenant: Tenant, email: str, status: Status, evidence: str, also: UUID | None = None) -> None:
    """Stops the address and whoever has it. `also` is a subscriber who has moved to another address since."""
    # Everywhere, a subscriber is locked before their suppression.
    holding = select(Subscriber).where(or_(Subscriber.email == email, Subscriber.id == also))
    holders = list(await tenant.db.scalars(holding.order_by(Subscriber.id).with_for_update(key_share=True)))
    await stop_exact_spellings(tenant, email, status)
    await suppressions.add(tenant, email, status, evidence)
    for subscriber in holders:
        await stop(tenant, subscriber, status)


async def stop_exact_spellings(tenant: Tenant, email: str, reason: Status) -> None:
    """Before an address is suppressed: an opt-out at `strasse` holds for a subscriber at `straße`."""
    for subscriber in await old_domains.at_exact_spellings(tenant, email) if reason.is_opt_out else ():
        await stop(_as_carrier(tenant), subscriber, reason)


async def undo_unsubscribe(tenant: Tenant, subscriber: Subscriber) -> None:
    """The reader's own way back. It lifts no other reason."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    status, _ = Status.stack([*subscriber.reasons, *await _suppressed_reasons(tenant, subscriber.email)])
    if status is Status.UNSUBSCRIBED:
        await _lift(tenant, subscriber, [Status.UNSUBSCRIBED])
    elif status is not Status.ACTIVE:
        raise Conflict(SIGN_UP_AGAIN)


async def reactivate(tenant: Tenant, subscriber: Subscriber, lifted: Collection[Status], why: str) -> None:
    """A deliberate act of the team on one person. It lifts the reasons that it names, and leaves the others."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    was = subscriber.status
    if subscriber.reasons and set(subscriber.reasons) <= set(lifted):
        await entitlements.require_room_for_one(tenant)
    if not await _lift(tenant, subscriber, lifted):
        return
    if subscriber.status is Status.ACTIVE:
        events.audit(tenant, "subscriber.reactivated", subscriber, was=was, reason=why)
    else:
        events.audit(tenant, "subscriber.reason_lifted", subscriber, lifted=lifted, still=subscriber.status, reason=why)


async def confirm(tenant: Tenant, email: str, wanted: Collection[Tag], **details: Any) -> Subscriber:
    """The address's owner has asked for mail, which lifts whatever stood against it. `details` are for a new one.

    Someone who had left everything is back for the `wanted` topics alone.
    """
    finding = select(Subscriber).filter_by(email=email).with_for_update(key_share=True)
    subscriber = await tenant.db.scalar(finding.execution_options(populate_existing=True))
    had_left = await has_left_everything(tenant, email)
    if not subscriber or subscriber.reasons:
        await entitlements.require_room_for_one(tenant)
    await suppressions.lift(tenant, email, list(Status))
    while not subscriber:
        subscriber = await enrol(tenant, email=email, **details) or await tenant.db.scalar(finding)
    await _lift(tenant, subscriber, list(Status))
    await pause(tenant, subscriber, None)
    if had_left:
        others = [tag for tag in await tenant.db.scalars(select(Tag).filter_by(is_public=True)) if tag not in wanted]
        await leave_topics(replace(tenant, actor=replace(tenant.actor, fires_triggers=False)), subscriber, others)
    await join_tags(tenant, subscriber, wanted)
    return subscriber


async def has_left_everything(tenant: Tenant, email: str) -> bool:
    """Whether the address unsubscribed, complained or was erased. A bounce is nobody's choice."""
    holders = [
        await tenant.db.scalar(select(Subscriber).filter_by(email=email))
        or await old_domains.find_stand_in(tenant, email),
        *await suppressions.list_entries(tenant, email),
    ]
    return any(reason.is_opt_out for holder in holders if holder for reason in holder.reasons)


async def erased_themselves(tenant: Tenant, email: str) -> bool:
    return any(entry.erased_by is Eraser.READER for entry in await suppressions.list_entries(tenant, email))


async def pause(tenant: Tenant, subscriber: Subscriber, until: datetime | None) -> None:
    """The reader's own choice. None ends it."""
    was = subscriber.paused_until
    if was and subscriber.is_paused and (not until or until < was):
        await undoing.authorize(tenant)
    if until or subscriber.is_paused:
        subscriber.paused_until = until
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes={"paused_until": [was, until]})
    for other in await duplicates.sharing_opt_outs(tenant, subscriber) if until else ():
        other.paused_until = max(filter(None, (until, other.paused_until)))


async def leave_address(tenant: Tenant, subscriber: Subscriber, *, is_deleted: bool = False) -> None:
    """Before a subscriber is deleted or gets another address: their opt-outs stay with the old one."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    await carry_over.keep(tenant, [subscriber.id], is_deleted=is_deleted)
    if subscriber.resend_contact_id:  # Their copy among Resend's contacts could otherwise still be mailed.
        tenant.db.add(ContactChange(stale_contact_id=subscriber.resend_contact_id))
        subscriber.resend_contact_id = None


async def take_address(tenant: Tenant, subscriber: Subscriber) -> None:
    """After a subscriber got another address: the opt-outs of that address apply, beside their own."""
    for reason in reversed(await _reasons_on_arrival(tenant, subscriber.email)):
        await stop(_as_carrier(tenant), subscriber, reason)
    await carry_over.copy_topics(tenant, subscriber)
    await _apply_kept_choices(tenant, subscriber)
    left = select(Tag).where(Tag.id.in_(await left_topics.list_tag_ids(tenant, subscriber)))
    await remove_tags(_as_carrier(tenant, Source.PREFERENCE_CENTER), subscriber, list(await tenant.db.scalars(left)))


async def settle_duplicates(tenant: Tenant) -> None:
    """After subscribers were deleted or moved: a duplicate gets the right spelling if that is free now."""
    for duplicate in await duplicates.left_alone(tenant):
        await leave_address(tenant, duplicate)
        was, duplicate.email, duplicate.meant_email = duplicate.email, duplicate.meant_email or "", None
        await take_address(tenant, duplicate)
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, duplicate.id, changes={"email": [was, duplicate.email]})


async def add_tags(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> None:
    """Passes over the topics that the reader left."""
    if tags:
        left = await _left_tag_ids(tenant, subscriber)
        await _insert_tags(tenant, subscriber, [tag for tag in tags if tag.id not in left])


async def join_tags(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> None:
    """Also puts back a topic that the reader left, if the actor may undo an opt-out."""
    left = await _left_tag_ids(tenant, subscriber) if tags else set()
    for tag in tags:
        if tag.id in left:
            await undoing.authorize(tenant)
            await left_topics.withdraw(tenant, subscriber, tag)
    await _insert_tags(tenant, subscriber, tags)


async def leave_topics(tenant: Tenant, subscriber: Subscriber, topics: Collection[Tag]) -> None:
    """The reader's own choice. It holds even if the team had taken them out already."""
    for record in [subscriber, *await duplicates.sharing_opt_outs(tenant, subscriber)] if topics else ():
        await tenant.get(Subscriber, record.id, lock=True)
        await left_topics.record(tenant, record.email, record.id, topics)
        await remove_tags(tenant if record is subscriber else _as_carrier(tenant, tenant.actor.source), record, topics)


async def remove_tags(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> None:
    """It is no opt-out, so an import can add them again."""
    by_id = {tag.id: tag for tag in tags}
    removing = delete(SubscriberTag).filter_by(subscriber_id=subscriber.id).where(SubscriberTag.tag_id.in_(by_id))
    for tag_id in await tenant.db.scalars(removing.returning(SubscriberTag.tag_id)):
        _record(tenant, subscriber, Action.UNSUBSCRIBE, tag_id=tag_id, tag_name=by_id[tag_id].name)
        events.emit(tenant, EventType.TAG_UNSUBSCRIBED, subscriber.id, tag_id=tag_id, tag_name=by_id[tag_id].name)


async def history(tenant: Tenant, subscriber: Subscriber, limit: int = 200) -> list[HistoryEntry]:
    query = select(HistoryEntry).filter_by(subscriber_id=subscriber.id)
    return list(await tenant.db.scalars(query.order_by(HistoryEntry.changed_at.desc()).limit(limit)))


async def proof(tenant: Tenant, subscriber: Subscriber) -> list[ConsentRecord]:
    query = select(ConsentRecord).filter_by(subscriber_id=subscriber.id).order_by(ConsentRecord.id.desc())
    return list(await tenant.db.scalars(query))


async def _add_reason(tenant: Tenant, subscriber: Subscriber, reason: Status) -> bool:
    await tenant.get(Subscriber, subscriber.id, lock=True)
    if reason in subscriber.reasons:
        return False
    was = subscriber.status
    _set_reasons(subscriber, [*subscriber.reasons, reason])
    _record_status(tenant, subscriber, reason)
    if reason.is_stopped and not was.is_stopped:
        events.emit(tenant, EventType.SUBSCRIBER_UNSUBSCRIBED, subscriber.id, email=subscriber.email)
    if reason in _FEEDBACK and subscriber.status is not was:
        events.emit(tenant, _FEEDBACK[reason], subscriber.id, email=subscriber.email)
    return True


async def _lift(tenant: Tenant, subscriber: Subscriber, lifted: Collection[Status]) -> bool:
    """Takes these reasons off a locked subscriber and their suppression. Returns whether any of them stood."""
    standing = {*subscriber.reasons, *await _suppressed_reasons(tenant, subscriber.email)}
    if not (going := standing.intersection(lifted)):
        return False
    if any(reason.is_opt_out for reason in going):
        await undoing.authorize(tenant)
    await suppressions.lift(tenant, subscriber.email, going)
    was = subscriber.status
    _set_reasons(subscriber, standing - going)
    if subscriber.status is Status.ACTIVE:
        await activation.announce(tenant, subscriber)
    _record(tenant, subscriber, Action.SUBSCRIBE, status=subscriber.status, lifted=Status.stack(going)[0])
    if subscriber.status is not was:
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes={"status": [was, subscriber.status]})
    return True


async def _suppressed_reasons(tenant: Tenant, email: str) -> list[Status]:
    """For an address that is about to be used or revived. Refuses that of a reader who erased themselves."""
    found = await suppressions.list_entries(tenant, email)
    if any(entry.erased_by is Eraser.READER for entry in found):
        raise Conflict(SIGN_UP_AGAIN if tenant.actor.source.is_readers else ERASED_THEMSELVES)
    return suppressions.reasons_in(found, email)


async def _reasons_on_arrival(tenant: Tenant, email: str) -> list[Status]:
    """Those that a subscriber gets with the address, the strictest first."""
    found = {*await _suppressed_reasons(tenant, email), *await old_domains.reasons_at_old_spelling(tenant, email)}
    return sorted(found, key=lambda reason: reason.strictness, reverse=True)


async def _apply_kept_choices(tenant: Tenant, subscriber: Subscriber) -> None:
    if await carry_over.apply(tenant, [subscriber.id], [subscriber.email]):
        await tenant.db.refresh(subscriber)


async def _left_tag_ids(tenant: Tenant, subscriber: Subscriber) -> set[UUID]:
    """Locks the subscriber first, so that the answer includes a topic that is being left just now."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    return await left_topics.list_tag_ids(tenant, subscriber)


async def _insert_tags(tenant: Tenant, subscriber: Subscriber, tags: Iterable[Tag]) -> None:
    for tag in tags:
        adding = insert(SubscriberTag).values(
            organization_id=tenant.organization.id,
            subscriber_id=subscriber.id,
            subscriber_created_at=subscriber.created_at,
            tag_id=tag.id,
            source=tenant.actor.source,
        )
        if await tenant.db.scalar(adding.on_conflict_do_nothing().returning(SubscriberTag.id)):
            _record(tenant, subscriber, Action.SUBSCRIBE, tag_id=tag.id, tag_name=tag.name)
            events.emit(tenant, EventType.TAG_SUBSCRIBED, subscriber.id, tag_id=tag.id, tag_name=tag.name)


def _as_carrier(tenant: Tenant, source: Source = Source.SYSTEM) -> Tenant:
    """So that history does not show an old opt-out as the act of whoever added the address."""
    return replace(tenant, actor=Actor(source, carry_over.ACTOR_NAME, fires_triggers=False))


def _set_reasons(subscriber: Subscriber, reasons: Iterable[Status]) -> None:
    status, subscriber.reasons_beneath = Status.stack(reasons)
    if status is not subscriber.status:
        subscriber.status, subscriber.status_changed_at = status, clock.now()


def _record_status(tenant: Tenant, subscriber: Subscriber, status: Status) -> None:
    _record(tenant, subscriber, Action.UNSUBSCRIBE if status.is_stopped else Action.SUBSCRIBE, status=status)


def _record(tenant: Tenant, subscriber: Subscriber, action: Action, **about: Any) -> None:
    actor = tenant.actor
    tenant.db.add(
        HistoryEntry(
            subscriber_id=subscriber.id,
            action=action,
            source=actor.source,
            actor=actor.name,
            ip_address=actor.ip_address,
            user_agent=actor.user_agent,
            changed_at=clock.now(),
            **about,
        )
    )
