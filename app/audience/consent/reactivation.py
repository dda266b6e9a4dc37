"""Lifting a reason for getting no mail. That is always a deliberate act on one person, and never done in bulk."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import func, literal, or_, select

from app import events
from app.accounts import entitlements
from app.audience.consent import history, statements, suppressions, undoing
from app.core import clock
from app.core.db.sql import constant
from app.core.errors import Conflict
from app.core.text.languages import N_
from app.events import EventType
from app.models.audience import Status, Subscriber, SubscriberTag, Tag
from app.models.consent import Action, HistoryEntry
from app.models.handles import ORGANIZATION_ID, Tenant

SIGN_UP_AGAIN = N_("Mail to this address cannot be turned on here. Please sign up again.")
ERASED_THEMSELVES = "This person had their data erased. Only their own confirmed signup brings them back."


async def undo_unsubscribe(tenant: Tenant, subscriber: Subscriber) -> None:
    """The reader's own way back. It lifts no other reason."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    status, _ = Status.stack(await _list_reasons(tenant, subscriber))
    if status is Status.UNSUBSCRIBED:
        await lift(tenant, subscriber, [Status.UNSUBSCRIBED])
    elif status is not Status.ACTIVE:
        raise Conflict(SIGN_UP_AGAIN)


async def reactivate(tenant: Tenant, subscriber: Subscriber, lifted: Collection[Status], why: str) -> None:
    """The team's way, which is audited. It lifts the reasons that it names, and leaves the others."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    was = subscriber.status
    if subscriber.reasons and set(subscriber.reasons) <= set(lifted):
        await entitlements.require_room_for_one(tenant)
    if not await lift(tenant, subscriber, lifted):
        return
    if subscriber.status is Status.ACTIVE:
        events.audit(tenant, "subscriber.reactivated", subscriber, was=was, reason=why)
    else:
        events.audit(tenant, "subscriber.reason_lifted", subscriber, lifted=lifted, still=subscriber.status, reason=why)


async def lift(tenant: Tenant, subscriber: Subscriber, lifted: Collection[Status]) -> bool:
    """Takes these reasons off a locked subscriber and their suppression. Returns whether any of them stood."""
    standing = await _list_reasons(tenant, subscriber)
    if not (going := standing.intersection(lifted)):
        return False
    if any(reason.is_opt_out for reason in going):
        await undoing.authorize(tenant)
    await suppressions.lift(tenant, subscriber.email, going)
    was = subscriber.status
    status, subscriber.reasons_beneath = Status.stack(standing - going)
    if status is not was:
        subscriber.status, subscriber.status_changed_at = status, clock.now()
    if status is Status.ACTIVE:
        await _emit_missed_events(tenant, subscriber)
    entry = history.build_insert(
        select(ORGANIZATION_ID, literal(subscriber.id)),
        constant(Action.SUBSCRIBE),
        status=constant(status),
        lifted=constant(Status.stack(going)[0]),
    )
    await statements.execute(tenant, statements.combine(select(), entry))
    if status is not was:
        events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes={"status": [was, status]})
    return True


async def refuse_if_erased_by_reader(tenant: Tenant, email: str) -> None:
    """Call for an address that is about to be used or revived."""
    if await suppressions.is_erased_by_reader(tenant, email):
        raise Conflict(SIGN_UP_AGAIN if tenant.actor.source.is_readers else ERASED_THEMSELVES)


async def _list_reasons(tenant: Tenant, subscriber: Subscriber) -> set[Status]:
    if suppressed := await suppressions.list_reasons(tenant, subscriber.email):
        await refuse_if_erased_by_reader(tenant, subscriber.email)
    return {*subscriber.reasons, *suppressed}


async def _emit_missed_events(tenant: Tenant, subscriber: Subscriber) -> None:
    """Starts the welcome mail, and their tags' mails and sequences, that someone missed while they were pending.

    It reads the history, so call it before that says that they are active.
    """
    theirs = HistoryEntry.subscriber_id == subscriber.id
    # Lifting another reason can leave someone pending, but they were so already.
    is_change = or_(HistoryEntry.lifted.is_(None), HistoryEntry.status == Status.ACTIVE)
    last_times = select(HistoryEntry.status, func.max(HistoryEntry.changed_at)).where(theirs, is_change)
    last = dict((await tenant.db.execute(last_times.group_by(HistoryEntry.status))).all())
    pending_at, active_at = last.get(Status.PENDING), last.get(Status.ACTIVE)
    if not pending_at or (active_at and active_at > pending_at):
        return
    held = select(Tag).join(SubscriberTag, SubscriberTag.tag_id == Tag.id).filter_by(subscriber_id=subscriber.id)
    missed: list[dict[str, Any]] = []
    if active_at:  # An import made them pending again. All that came before that has had its chance.
        held = held.where(Tag.id.in_(select(HistoryEntry.tag_id).where(theirs, HistoryEntry.changed_at >= pending_at)))
    else:
        missed.append({"type": EventType.SUBSCRIBER_CREATED, "payload": {"email": subscriber.email}})
    for tag in await tenant.db.scalars(held.order_by(Tag.id)):
        missed.append({"type": EventType.TAG_SUBSCRIBED, "payload": {"tag_id": tag.id, "tag_name": tag.name}})
    events.emit_missed(tenant, subscriber.id, missed)
