"""Entering a sequence, moving through it and leaving it. Whoever writes here holds the sequence's lock.

A person has one run for each sequence, for good. So sequences that start each other by tags must come to an end.
"""

import re
from dataclasses import field
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import literal_column, select

from app.audience.consent import left_topics
from app.audience.segments import embedding
from app.automations.starting_events import MISSED_SQL, STARTING_SQL
from app.core import clock
from app.core.db.queue import Job
from app.core.inputs import BadValue, Input, Limits, enforces, json_object
from app.events import EventType, dispatch
from app.models.audience import Subscriber
from app.models.automations import Sequence, Step
from app.models.events import Event
from app.models.handles import Tenant

MAX_EVENT_NAME = 100
NOW = "CAST(:now AS timestamptz)"
# About the run `r` and its subscriber `s`. Leaving the topic that started it is leaving the sequence.
HAS_LEFT = f"""(
    s.status <> 'active' OR s.status_changed_at <> r.active_since
    OR {embedding.render(left_topics.has_left(Subscriber.id, literal_column("CAST(:start_tag AS uuid)")))}
)"""
_CHOSEN = "id = ANY(CAST(:runs AS uuid[]))"

_ENTER = f"""
    WITH entered AS (
        INSERT INTO sequence_runs (
            organization_id, sequence_id, subscriber_id, status, step_id, passed, arrived_at, due_at, active_since,
            event, created_at
        )
        SELECT :org, :sequence, s.id, 'running', first.id, '{{}}', {NOW}, {NOW} + first.minutes * interval '1 minute',
               s.status_changed_at, v.payload - 'source' || jsonb_build_object('type', v.type), {NOW}
        FROM (SELECT id, subject, type, payload FROM ({STARTING_SQL}) v UNION ALL {MISSED_SQL}) v
            JOIN subscribers s ON s.id = v.subject AND s.organization_id = :org AND s.status = 'active',
            (SELECT id, minutes FROM sequence_steps WHERE sequence_id = :sequence ORDER BY position LIMIT 1) first
        WHERE v.type = :type AND coalesce(v.payload ->> 'tag_id', v.payload ->> 'name', '') = :which
        ORDER BY v.id FOR KEY SHARE OF s
        ON CONFLICT DO NOTHING
        RETURNING 1
    )
    SELECT count(*) FROM entered
"""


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
    """A listener of the dispatcher."""
    for sequence in await _lock_sequences(tenant):
        if sequence.is_active and sequence.start in dispatch.START_EVENTS:
            await _enter(tenant, sequence, dispatch.START_EVENTS[sequence.start], event_ids)
        await tenant.sql(
            f"""
            UPDATE sequence_runs r SET status = 'left', step_id = NULL, event = NULL FROM subscribers s
            WHERE r.organization_id = :org AND r.sequence_id = :sequence AND r.status = 'running'
              AND r.subscriber_id = ANY(ARRAY(
                  SELECT subject FROM events WHERE id = ANY(:events) AND type = ANY(:types)
              ))
              AND s.id = r.subscriber_id AND {HAS_LEFT}
            """,
            sequence=sequence.id,
            start_tag=sequence.tag_id,
            events=event_ids,
            types=list(dispatch.EXIT_EVENTS),
        )


async def post_event(tenant: Tenant, subscriber: Subscriber, given: CustomEvent) -> tuple[Event, list[Sequence]]:
    """Also returns the sequences that it started."""
    payload = vars(given)
    event = await tenant.add(Event(type=EventType.CUSTOM, subject=subscriber.id, payload=payload, fires_triggers=True))
    waiting = await _lock_sequences(tenant, is_active=True, event_name=given.name)
    return event, [sequence for sequence in waiting if await _enter(tenant, sequence, event.type, [event.id])]


async def move_on(tenant: Tenant, run_ids: list[UUID], following: Step | None) -> None:
    """Moves them past their step, to the one below it."""
    await _move(tenant, following, _CHOSEN, runs=run_ids)


async def end(tenant: Tenant, run_ids: list[UUID], status: str) -> None:
    ending = "UPDATE sequence_runs SET status = :status, step_id = NULL, event = NULL"
    await tenant.sql(f"{ending} WHERE organization_id = :org AND {_CHOSEN}", runs=run_ids, status=status)


async def apply_edit(tenant: Tenant, sequence: Sequence, before: list[UUID], after: list[Step]) -> None:
    """Everyone stays at their step, wherever it is now. Those whose step was removed go to what took its place."""
    due_at = "r.arrived_at + step.minutes * interval '1 minute'"
    await tenant.sql(
        f"""
        UPDATE sequence_runs r SET due_at = {due_at} FROM sequence_steps step
        WHERE r.organization_id = :org AND r.sequence_id = :sequence AND r.status = 'running'
          AND step.id = r.step_id AND r.due_at <> {due_at}
        """,
        sequence=sequence.id,
    )
    for removed in set(before) - {step.id for step in after}:
        await _move(tenant, _find_replacement(removed, before, after), "step_id = :removed", removed=removed)


def _find_replacement(removed: UUID, before: list[UUID], after: list[Step]) -> Step | None:
    """The topmost of the steps that were below the removed one, or the first of the new steps right above that."""
    were_below = before[before.index(removed) + 1 :]
    place = next((place for place, step in enumerate(after) if step.id in were_below), len(after))
    while place and after[place - 1].id not in before:
        place -= 1
    return after[place] if place < len(after) else None


async def _move(tenant: Tenant, to: Step | None, which: str, **given: Any) -> None:
    """Puts the runs that match the SQL condition `which` at a step. With no step, they have finished."""
    now = clock.now()
    await tenant.sql(
        f"""
        UPDATE sequence_runs SET step_id = :step, arrived_at = :now, due_at = :due_at,
            passed = array_remove(passed, step_id) || step_id
            {"" if to else ", status = 'finished', event = NULL"}
        WHERE organization_id = :org AND status = 'running' AND {which}
        """,
        step=to.id if to else None,
        now=now,
        due_at=now + timedelta(minutes=to.minutes if to else 0),
        **given,
    )


async def _lock_sequences(tenant: Tenant, **wanted: Any) -> list[Sequence]:
    query = select(Sequence).filter_by(**wanted).order_by(Sequence.id)
    return list(await tenant.db.scalars(query.with_for_update(read=True)))


async def _enter(tenant: Tenant, sequence: Sequence, kind: EventType | str, event_ids: list[UUID]) -> bool:
    which = str(sequence.tag_id or sequence.event_name)
    entering = await tenant.sql(_ENTER, sequence=sequence.id, events=event_ids, type=kind, which=which, now=clock.now())
    if has_entered := bool(entering.scalar()):
        tenant.transaction.enqueue(
            Job.ADVANCE_SEQUENCE, organization_id=str(tenant.organization.id), sequence_id=str(sequence.id)
        )
    return has_entered
