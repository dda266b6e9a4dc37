"""A sequence takes each person once through its steps. It can be edited while people are in it."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated
from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.audience.bulk import headcount
from app.audience.segments import segments
from app.audience.tags import tags
from app.automations import obstacles, runs, waiting_mail
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.errors import Conflict, Invalid
from app.core.inputs import Change, Input, Limits, enforces, line, one_of, optional_reference, whole_number
from app.delivery.engine import eligibility
from app.events import dispatch
from app.models.audience import Subscriber
from app.models.automations import Run, RunStatus, Sequence, Start, Step, StepKind
from app.models.handles import Tenant
from app.models.mail import Template

MAX_SEQUENCES, MAX_STEPS = 100, 50
MAX_WAIT_MINUTES = 365 * 24 * 60
# The one field that each kind of step reads.
REQUIRED_FIELD = {
    StepKind.SEND: "template_id",
    StepKind.WAIT: "minutes",
    StepKind.ADD_TAG: "tag_id",
    StepKind.REMOVE_TAG: "tag_id",
    StepKind.STOP_IF_TAGGED: "tag_id",
    StepKind.STOP_UNLESS_TAGGED: "tag_id",
    StepKind.STOP_IF_IN_SEGMENT: "segment_id",
    StepKind.STOP_UNLESS_IN_SEGMENT: "segment_id",
}


@enforces(Limits(max_length=runs.MAX_EVENT_NAME))
def _optional_event_name(name: str) -> str:
    return name and runs.event_name_rule(name)


class SequenceDetails(Input):
    name: Annotated[str, line(200, required=True)]
    start: Annotated[Start, one_of(Start)]
    tag_id: Annotated[UUID | None, optional_reference] = None
    event_name: Annotated[str, _optional_event_name] = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.tag_id = self.tag_id if self.start is Start.TAG_ADDED else None
        self.event_name = self.event_name if self.start is Start.CUSTOM_EVENT else ""
        if self.start is Start.TAG_ADDED and not self.tag_id:
            raise Invalid(tag_id="Choose the tag that starts it.")
        if self.start is Start.CUSTOM_EVENT and not self.event_name:
            raise Invalid(event_name="Name the event that starts it.")


class StepDetails(Input):
    """One step. With an `id` it updates that saved step, and whoever is at it stays there."""

    id: Annotated[UUID | None, optional_reference] = None
    kind: Annotated[StepKind, one_of(StepKind)]
    minutes: Annotated[int, whole_number(0, MAX_WAIT_MINUTES)] = 0
    template_id: Annotated[UUID | None, optional_reference] = None
    tag_id: Annotated[UUID | None, optional_reference] = None
    segment_id: Annotated[UUID | None, optional_reference] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        needed = REQUIRED_FIELD[self.kind]
        for name in set(REQUIRED_FIELD.values()) - {needed}:
            setattr(self, name, 0 if name == "minutes" else None)
        if not getattr(self, needed):
            problem = "Wait at least a minute." if needed == "minutes" else f"Choose a {needed.removesuffix('_id')}."
            raise Invalid(**{needed: problem})


@dataclass(frozen=True)
class RunCounts:
    by_status: Counter[RunStatus]
    at_step: Counter[UUID]


async def list_slice(tenant: Tenant, window: Window | None = None) -> Slice[Sequence]:
    return await fetch_slice(tenant.db, select(Sequence), window or Window(limit=MAX_SEQUENCES))


async def list_steps(tenant: Tenant, sequence: Sequence) -> list[Step]:
    return await tenant.list_rows(Step, sequence_id=sequence.id, order_by=Step.position)


async def count_runs(tenant: Tenant, sequence: Sequence) -> RunCounts:
    found = RunCounts(Counter(), Counter())
    counting = select(Run.status, Run.step_id, func.count()).filter_by(sequence_id=sequence.id)
    for status, step_id, number in await tenant.db.execute(counting.group_by(Run.status, Run.step_id)):
        found.by_status[status] += number
        if step_id:
            found.at_step[step_id] += number
    return found


async def count_runs_at(tenant: Tenant, step_ids: list[UUID]) -> list[tuple[Step, int]]:
    """Returns these steps in their saved order, each with the number of people who are at it."""
    here = select(func.count(Run.id)).where(Run.step_id == Step.id, Run.status == RunStatus.RUNNING)
    query = select(Step, here.scalar_subquery()).where(Step.id.in_(step_ids)).order_by(Step.position)
    return [(step, number) for step, number in await tenant.db.execute(query)]


async def list_runs_page(
    tenant: Tenant, sequence: Sequence, status: RunStatus, cursor: str | None
) -> tuple[Page[Run], dict[UUID, Subscriber]]:
    page = await fetch_page(tenant.db, select(Run).filter_by(sequence_id=sequence.id, status=status), cursor, size=25)
    found = await tenant.list_rows(Subscriber, Subscriber.id.in_([run.subscriber_id for run in page.rows]))
    return page, {subscriber.id: subscriber for subscriber in found}


async def create(tenant: Tenant, details: SequenceDetails, steps: list[StepDetails]) -> Sequence:
    """Creates a sequence that is switched off."""
    await _validate(tenant, details, steps, [])
    await tenant.lock_organization()
    if await tenant.count(Sequence) >= MAX_SEQUENCES:
        raise Conflict(f"An organization can have {MAX_SEQUENCES} sequences. Delete one first.")
    sequence = await tenant.add(Sequence(is_active=False, **vars(details)))
    await _save_steps(tenant, sequence, [], steps)
    events.audit(tenant, "sequence.created", sequence, name=sequence.name)
    return sequence


async def update(
    tenant: Tenant, sequence_id: UUID, details: SequenceDetails, steps: list[StepDetails] | None
) -> Sequence:
    sequence = await tenant.get(Sequence, sequence_id, lock=True)
    present = await list_steps(tenant, sequence)
    before = [StepDetails.from_row(step) for step in present]
    steps = before if steps is None else _infer_ids(steps, before)
    await _validate(tenant, details, steps, present)
    changes = details.apply_to(sequence)
    if steps != before:
        changes["steps"] = Change(before, steps)
        await _save_steps(tenant, sequence, present, steps)
    if changes:
        sequence.revision += 1
        events.audit(tenant, "sequence.updated", sequence, **{"name": sequence.name} | changes)
        await dispatch.refresh_awaited(tenant)
    return sequence


async def set_active(tenant: Tenant, sequence_id: UUID, *, is_active: bool) -> Sequence:
    """Switches it on or off. While it is off nobody enters, and those who are in it stay where they are."""
    sequence = await tenant.get(Sequence, sequence_id, lock=True)
    if sequence.is_active != is_active:
        sequence.is_active = is_active
        change = Change(not is_active, is_active)
        events.audit(tenant, "sequence.updated", sequence, name=sequence.name, is_active=change)
        await dispatch.refresh_awaited(tenant)
    return sequence


async def delete(tenant: Tenant, sequence_id: UUID, confirmed_count: str = "") -> Sequence:
    sequence = await tenant.get(Sequence, sequence_id, lock=True)
    headcount.refuse_if_grown(confirmed_count, (await count_runs(tenant, sequence)).by_status[RunStatus.RUNNING])
    events.audit(tenant, "sequence.deleted", sequence, name=sequence.name)
    await waiting_mail.skip(tenant, sequence, eligibility.SEQUENCE_DELETED)
    await tenant.db.delete(sequence)
    await dispatch.refresh_awaited(tenant)
    return sequence


def _infer_ids(steps: list[StepDetails], before: list[StepDetails]) -> list[StepDetails]:
    """Gives steps without ids, as a program may send them, the saved steps' ids if they begin with the same kinds."""
    if any(step.id for step in steps) or [step.kind for step in steps[: len(before)]] != [step.kind for step in before]:
        return steps
    known = [StepDetails.from_row(step, id=old.id) for step, old in zip(steps, before, strict=False)]
    return known + steps[len(before) :]


async def _save_steps(tenant: Tenant, sequence: Sequence, present: list[Step], wanted: list[StepDetails]) -> None:
    known, saved = {step.id: step for step in present}, []
    for position, details in enumerate(wanted):
        step = known.get(details.id) if details.id else None
        # A step of another kind is another step.
        step = step if step and step.kind is details.kind else Step(sequence_id=sequence.id)
        for name, value in (vars(details) | {"position": position}).items():
            if name != "id":
                setattr(step, name, value)
        saved.append(await tenant.add(step))
    ids = [step.id for step in saved]
    await tenant.repository(Step).delete_where(Step.sequence_id == sequence.id, Step.id.not_in(ids))
    await runs.apply_edit(tenant, sequence, list(known), saved)


async def _validate(tenant: Tenant, details: SequenceDetails, steps: list[StepDetails], present: list[Step]) -> None:
    await tags.get_many(tenant, [details.tag_id] if details.tag_id else [], field="tag_id")
    if not 0 < len(steps) <= MAX_STEPS:
        raise Invalid(steps=f"A sequence has from 1 to {MAX_STEPS} steps.")
    unclaimed = {step.id for step in present}
    for position, step in enumerate(steps):
        path = f"steps.{position}"
        if step.id and step.id not in unclaimed:
            raise Invalid(**{path: "This id is not that of one of the sequence's steps, or is given twice."})
        unclaimed.discard(step.id)
        await tags.get_many(tenant, [step.tag_id] if step.tag_id else [], field=path)
        await segments.get_many(tenant, [step.segment_id] if step.segment_id else [], field=path)
        # A template that it sends already may be switched off. That must not stand in the way of any edit.
        if step.template_id and step.template_id not in {each.template_id for each in present}:
            locking = select(Template).filter_by(id=step.template_id).with_for_update(read=True, key_share=True)
            template = await tenant.db.scalar(locking)
            if not template:
                raise Invalid(**{path: "This template does not exist. Choose another."})
            if obstacle := obstacles.find_for_template(template):
                raise Invalid(**{path: obstacle})
