"""Entering a sequence, moving through it and leaving it. Whoever writes here holds the sequence's lock.

A person only ever has one run for each sequence, so sequences that start each other by tags cannot loop.
"""

import re
from collections.abc import Collection
from dataclasses import field
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    Interval,
    any_,
    false,
    func,
    literal,
    literal_column,
    null,
    select,
    true,
    union_all,
    update,
)

from app.audience.consent import left_topics
from app.automations import starting_events
from app.core import clock
from app.core.db.queue import Job
from app.core.db.sql import array_of, constant, insert_from, is_among
from app.core.inputs import BadValue, Input, Limits, enforces, json_object
from app.events import EventType, dispatch
from app.models.audience import Status, Subscriber
from app.models.automations import Run, RunStatus, Sequence, Step
from app.models.events import Event
from app.models.handles import ORGANIZATION_ID, Handle, Tenant

MAX_EVENT_NAME = 100
# Written out, or a prepared statement could not use the partial index of runs that are due.
IS_RUNNING = Run.status == constant(RunStatus.RUNNING)
_MINUTE = literal_column("interval '1 minute'", Interval)
_ENDED = {"step_id": None, "event": null()}


@enforces(Limits(min_length=1, max_length=MAX_EVENT_NAME))
def event_name_rule(value: str) -> str:
    name = value.strip().lower()
    if len(name) > MAX_EVENT_NAME or not re.fullmatch("[a-z0-9][a-z0-9_.:-]*", name):
        raise BadValue(
            f"Use up to {MAX_EVENT_NAME} letters, digits, dots, colons, hyphens and underscores, like order.placed."
        )
    return name


class CustomEvent(Input):
    name: Annotated[str, event_name_rule]
    data: Annotated[dict[str, Any], json_object(10_000)] = field(default_factory=dict)


async def handle_events(tenant: Tenant, event_ids: list[UUID]) -> None:
    """Starts the runs that the events call for, and ends those of the people who have left."""
    is_own = Event.organization_id == ORGANIZATION_ID
    leavers = select(Event.subject).where(is_own, is_among(Event.id, event_ids), Event.type.in_(dispatch.EXIT_EVENTS))
    theirs = (Run.subscriber_id == any_(array_of(leavers))) & (Subscriber.id == Run.subscriber_id)
    for sequence in await _lock_sequences(tenant):
        if sequence.is_active and sequence.start in dispatch.START_EVENTS:
            await _enter(tenant, sequence, dispatch.START_EVENTS[sequence.start], event_ids)
        leaving = Run.sequence_id == sequence.id, IS_RUNNING, theirs, has_left(sequence)
        await _update(tenant, *leaving, status=RunStatus.LEFT, **_ENDED)


def has_left(sequence: Sequence) -> ColumnElement[bool]:
    """SQL about a `Run` and its `Subscriber`. Leaving the topic that started the sequence is leaving it too."""
    has_left_list = (Subscriber.status != Status.ACTIVE) | (Subscriber.status_changed_at != Run.active_since)
    has_left_topic = left_topics.has_left(Subscriber.id, literal(sequence.tag_id)) if sequence.tag_id else false()
    return has_left_list | has_left_topic


async def post_event(tenant: Tenant, subscriber: Subscriber, given: CustomEvent) -> tuple[Event, list[Sequence]]:
    """Records an application's own event. Returns it, and the sequences that it started."""
    payload = vars(given)
    event = await tenant.add(Event(type=EventType.CUSTOM, subject=subscriber.id, payload=payload, fires_triggers=True))
    waiting = await _lock_sequences(tenant, is_active=True, event_name=given.name)
    return event, [sequence for sequence in waiting if await _enter(tenant, sequence, EventType.CUSTOM, [event.id])]


async def move_on(tenant: Tenant, run_ids: list[UUID], following: Step | None) -> None:
    """Moves the runs past their step, to the one below it."""
    await _move(tenant, following, is_among(Run.id, run_ids))


async def postpone(tenant: Tenant, run_ids: Collection[UUID], delay: timedelta) -> None:
    await _update(tenant, is_among(Run.id, run_ids), due_at=clock.now() + delay)


async def end(tenant: Tenant, run_ids: list[UUID], status: RunStatus) -> None:
    await _update(tenant, is_among(Run.id, run_ids), status=status, **_ENDED)


async def apply_edit(tenant: Tenant, sequence: Sequence, before: list[UUID], after: list[Step]) -> None:
    """Keeps everyone at their step, wherever it is now. Those whose step was removed go to what took its place."""
    due_at = Run.arrived_at + Step.minutes * _MINUTE
    at_step = (Step.id == Run.step_id) & (Step.organization_id == ORGANIZATION_ID)
    await _update(tenant, Run.sequence_id == sequence.id, IS_RUNNING, at_step, Run.due_at != due_at, due_at=due_at)
    for removed in set(before) - {step.id for step in after}:
        await _move(tenant, _find_replacement(removed, before, after), Run.step_id == removed)


def enqueue(handle: Handle, sequence: Sequence) -> None:
    """Has a worker take the sequence's due steps after the commit."""
    handle.transaction.enqueue(Job.ADVANCE_SEQUENCE, organization_id=sequence.organization_id, sequence_id=sequence.id)


def _find_replacement(removed: UUID, before: list[UUID], after: list[Step]) -> Step | None:
    """Returns the topmost step that was below the removed one, or the first of the new steps right above that."""
    were_below = before[before.index(removed) + 1 :]
    place = next((place for place, step in enumerate(after) if step.id in were_below), len(after))
    while place and after[place - 1].id not in before:
        place -= 1
    return after[place] if place < len(after) else None


async def _move(tenant: Tenant, to: Step | None, which: ColumnElement[bool]) -> None:
    """Puts the matching runs at a step. With no step, they have finished."""
    now = clock.now()
    due_at = now + timedelta(minutes=to.minutes if to else 0)
    passed = func.array_append(func.array_remove(Run.passed, Run.step_id), Run.step_id)
    destination = {"step_id": to.id} if to else {"status": RunStatus.FINISHED, **_ENDED}
    await _update(tenant, IS_RUNNING, which, arrived_at=now, due_at=due_at, passed=passed, **destination)


async def _update(tenant: Tenant, *where: ColumnElement[bool], **values: Any) -> None:
    statement = update(Run).where(Run.organization_id == ORGANIZATION_ID, *where).values(values)
    await tenant.execute(statement.execution_options(synchronize_session=False))


async def _lock_sequences(tenant: Tenant, **wanted: Any) -> list[Sequence]:
    query = select(Sequence).filter_by(**wanted).order_by(Sequence.id)
    return list(await tenant.db.scalars(query.with_for_update(read=True)))


async def _enter(tenant: Tenant, sequence: Sequence, kind: EventType, event_ids: list[UUID]) -> bool:
    """Starts a run for each active subscriber with an event that the sequence waits for. Returns whether any did."""
    events = union_all(starting_events.select_new(event_ids), starting_events.select_missed(event_ids)).subquery()
    steps = select(Step.id, Step.minutes).filter_by(organization_id=ORGANIZATION_ID, sequence_id=sequence.id)
    first, now = steps.order_by(Step.position).limit(1).subquery(), literal(clock.now())
    tag_or_name = func.coalesce(events.c.payload["tag_id"].astext, events.c.payload["name"].astext, "")
    entering = (
        select(Subscriber.id)
        .join_from(events, Subscriber, Subscriber.id == events.c.subject)
        .join(first, true())
        .where(Subscriber.organization_id == ORGANIZATION_ID, Subscriber.status == Status.ACTIVE)
        .where(events.c.type == kind, tag_or_name == str(sequence.tag_id or sequence.event_name))
        .order_by(events.c.id)
        .with_for_update(of=Subscriber, read=True, key_share=True)
    )
    adding = insert_from(
        Run,
        entering,
        organization_id=ORGANIZATION_ID,
        sequence_id=sequence.id,
        subscriber_id=Subscriber.id,
        status=RunStatus.RUNNING,
        step_id=first.c.id,
        passed=[],
        arrived_at=now,
        due_at=now + first.c.minutes * _MINUTE,
        active_since=Subscriber.status_changed_at,
        event=events.c.payload.op("-")(literal("source")).op("||")(func.jsonb_build_object("type", events.c.type)),
        created_at=now,
    )
    has_entered = bool((await tenant.execute(adding.on_conflict_do_nothing().returning(Run.id))).first())
    if has_entered:
        enqueue(tenant, sequence)
    return has_entered
