"""Sequences and their steps."""

from datetime import datetime
from typing import Annotated, TypeAlias
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.automations import obstacles, sequences
from app.automations.sequences import SequenceDetails, StepDetails
from app.campaigns.templates import templates
from app.core.db.paging import Window
from app.core.errors import Invalid
from app.core.inputs import Limits
from app.models import automations
from app.models.automations import RunStatus, Start, StepKind
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.bodies import CreateBody, InputBody, UpdateBody
from app.web.api.parameters import Cursor, Limit, TagReference, resolve_tag_id
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant


class Step(InputBody[StepDetails], kw_only=True):
    """A step in a request or a response. `waiting` and `passed` count people, and are ignored in a request."""

    id: UUID | None = None
    kind: StepKind
    minutes: int = 0
    template_id: str | None = None
    tag_id: TagReference = None
    segment_id: UUID | None = None
    waiting: int = 0
    passed: int = 0


Steps: TypeAlias = Annotated[list[Step], Limits(min_length=1, max_length=sequences.MAX_STEPS)]


class Sequence(Expandable):
    id: str
    name: str
    start: Start
    tag_id: str | None
    event_name: str | None
    is_active: bool
    steps: list[Step]
    people: dict[str, int]
    created_at: datetime
    updated_at: datetime
    problem: str | UnsetType | None = UNSET


class NewSequence(CreateBody[SequenceDetails], kw_only=True):
    steps: Steps
    tag_id: TagReference = None
    is_active: bool = True


class SequenceChange(UpdateBody[SequenceDetails]):
    steps: Steps | None = None
    tag_id: TagReference = None
    is_active: bool | None = None


class SequencesController(Controller):
    path = "/sequences"
    tags = ("Sequences",)

    @get(opt=needs(Scope.READ_TRIGGERS))
    async def index(self, tenant: CurrentTenant, cursor: Cursor = None, limit: Limit = 20) -> Listing[Sequence]:
        """List sequences."""
        found = await sequences.list_slice(tenant, Window(cursor, limit))
        return Listing([await _serialize(tenant, row) for row in found.rows], found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_TRIGGERS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewSequence]) -> Sequence:
        """Create a sequence. Tags can be given by name, and templates by slug."""
        details = data.to_input(tag_id=await resolve_tag_id(tenant, data.tag_id))
        sequence = await sequences.create(tenant, details, await _to_step_inputs(tenant, data.steps))
        return await _serialize(tenant, await sequences.set_active(tenant, sequence.id, is_active=data.is_active))

    @get("/{sequence_id:uuid}", opt=needs(Scope.READ_TRIGGERS))
    async def show(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> Sequence:
        """Get a sequence, with how many people are at each step. `expand=problem` says why it cannot send."""
        return await _serialize(tenant, await tenant.get(automations.Sequence, sequence_id))

    @route("/{sequence_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TRIGGERS))
    async def update(
        self, tenant: CurrentTenant, sequence_id: FromPath[UUID], data: JSONBody[SequenceChange]
    ) -> Sequence:
        """Change a sequence. `steps` replaces its steps: give each that stays with its `id`."""
        sequence = await tenant.get(automations.Sequence, sequence_id, lock=True)
        steps = None if data.steps is None else await _to_step_inputs(tenant, data.steps)
        tag_id = await resolve_tag_id(tenant, data.tag_id)
        await sequences.update(tenant, sequence_id, data.to_input(base=sequence, tag_id=tag_id), steps)
        if data.is_active is not None:
            await sequences.set_active(tenant, sequence_id, is_active=data.is_active)
        return await _serialize(tenant, sequence)

    @delete("/{sequence_id:uuid}", opt=needs(Scope.WRITE_TRIGGERS))
    async def destroy(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> None:
        """Delete a sequence."""
        await sequences.delete(tenant, sequence_id)


async def _to_step_inputs(tenant: Tenant, given: list[Step]) -> list[StepDetails]:
    steps = []
    for position, step in enumerate(given[: sequences.MAX_STEPS + 1]):
        try:
            template_id = await templates.resolve_id(tenant, step.template_id) if step.template_id else None
            steps.append(step.to_input(template_id=template_id, tag_id=await resolve_tag_id(tenant, step.tag_id)))
        except Invalid as error:
            raise Invalid(**{f"steps.{position}.{name}": problem for name, problem in error.errors.items()}) from None
    return steps


async def _serialize(tenant: Tenant, sequence: automations.Sequence) -> Sequence:
    problems = await obstacles.list_by_sequence(tenant, sequence)
    counts = await sequences.count_runs(tenant, sequence)
    steps = [
        Step(
            id=UUID(str(step.id)),
            kind=step.kind,
            minutes=step.minutes,
            template_id=str(step.template_id) if step.template_id else None,
            tag_id=str(step.tag_id) if step.tag_id else None,
            segment_id=UUID(str(step.segment_id)) if step.segment_id else None,
            waiting=counts.at_step[step.id],
            passed=step.passed_count,
        )
        for step in await sequences.list_steps(tenant, sequence)
    ]
    return Sequence.from_row(
        sequence,
        event_name=sequence.event_name or None,
        steps=steps,
        people={status: counts.by_status[status] for status in RunStatus},
        problem=next(iter(problems.get(sequence.id, {}).values()), None),
    )
