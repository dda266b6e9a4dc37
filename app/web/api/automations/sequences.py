from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.audience.tags import tag_references
from app.automations import obstacles, sequences
from app.automations.sequences import SequenceDetails, StepDetails
from app.campaigns.templates import templates
from app.core.db.paging import Window
from app.core.errors import Invalid
from app.models import automations
from app.models.automations import RunStatus, Start, StepKind
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.parameters import Body, Cursor, Expanded, Limit, Listing
from app.web.request_context import CurrentTenant


class Step(Body, kw_only=True):
    """`waiting` and `passed` count people. They are ignored when a step is written back."""

    id: UUID | None = None
    kind: StepKind
    minutes: int = 0
    template_id: str | None = None
    tag_id: str | None = None
    segment_id: UUID | None = None
    waiting: int = 0
    passed: int = 0


class Sequence(Struct):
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


class NewSequence(Body):
    name: str
    start: Start
    steps: list[Step]
    tag_id: str | None = None
    event_name: str | None = None
    is_active: bool = True


class SequenceChange(Body):
    name: str | None = None
    start: Start | None = None
    steps: list[Step] | None = None
    tag_id: str | None = None
    event_name: str | None = None
    is_active: bool | None = None


class SequencesController(Controller):
    path = "/sequences"
    tags = ("Sequences",)

    @get(opt=needs(Scope.READ_TRIGGERS))
    async def index(
        self, tenant: CurrentTenant, expanded: Expanded, cursor: Cursor = None, limit: Limit = 20
    ) -> Listing[Sequence]:
        """List sequences."""
        found = await sequences.list_slice(tenant, Window(cursor, limit))
        return expanded.listing(Sequence, [await _shown(tenant, row) for row in found.rows], found)

    @post(opt=needs(Scope.WRITE_TRIGGERS))
    async def create(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[NewSequence]) -> Sequence:
        """Create a sequence. Tags can be given by name, and templates by slug."""
        details = SequenceDetails(**await _given(tenant, data))
        sequence = await sequences.create(tenant, details, await _steps(tenant, data.steps))
        return expanded(await _shown(tenant, await sequences.set_active(tenant, sequence.id, is_active=data.is_active)))

    @get("/{sequence_id:uuid}", opt=needs(Scope.READ_TRIGGERS))
    async def show(self, tenant: CurrentTenant, expanded: Expanded, sequence_id: FromPath[UUID]) -> Sequence:
        """Get a sequence, with how many people are at each step. `expand=problem` says why it cannot send."""
        return expanded(await _shown(tenant, await tenant.get(automations.Sequence, sequence_id)))

    @route("/{sequence_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_TRIGGERS))
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, sequence_id: FromPath[UUID], data: JSONBody[SequenceChange]
    ) -> Sequence:
        """Change a sequence. `steps` replaces its steps: give each that stays with its `id`."""
        sequence = await tenant.get(automations.Sequence, sequence_id, lock=True)
        steps = None if data.steps is None else await _steps(tenant, data.steps)
        await sequences.update(
            tenant, sequence_id, SequenceDetails.from_row(sequence, **await _given(tenant, data)), steps
        )
        if data.is_active is not None:
            await sequences.set_active(tenant, sequence_id, is_active=data.is_active)
        return expanded(await _shown(tenant, sequence))

    @delete("/{sequence_id:uuid}", opt=needs(Scope.WRITE_TRIGGERS))
    async def destroy(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> None:
        """Delete a sequence."""
        await sequences.delete(tenant, sequence_id)


async def _given(tenant: Tenant, data: NewSequence | SequenceChange) -> dict[str, Any]:
    given: dict[str, Any] = {
        name: value for name in ("name", "start", "event_name") if (value := getattr(data, name)) is not None
    }
    return given | ({"tag_id": await _tag_id(tenant, data.tag_id)} if data.tag_id else {})


async def _steps(tenant: Tenant, given: list[Step]) -> list[StepDetails]:
    steps = []
    for position, step in enumerate(given[: sequences.MAX_STEPS + 1]):
        try:
            template_id = await templates.resolve_id(tenant, step.template_id) if step.template_id else None
            tag_id = await _tag_id(tenant, step.tag_id) if step.tag_id else None
            steps.append(StepDetails.from_row(step, template_id=template_id, tag_id=tag_id))
        except Invalid as error:
            raise Invalid(**{f"steps.{position}.{name}": problem for name, problem in error.errors.items()}) from None
    return steps


async def _tag_id(tenant: Tenant, reference: str) -> UUID:
    return (await tag_references.get_many(tenant, [reference], "tag_id"))[0].id


async def _shown(tenant: Tenant, sequence: automations.Sequence) -> Sequence:
    problems = await obstacles.list_by_sequence(tenant, sequence)
    census = await sequences.count_runs(tenant, sequence)
    steps = [
        Step(
            id=UUID(str(step.id)),
            kind=step.kind,
            minutes=step.minutes,
            template_id=str(step.template_id) if step.template_id else None,
            tag_id=str(step.tag_id) if step.tag_id else None,
            segment_id=UUID(str(step.segment_id)) if step.segment_id else None,
            waiting=census.at_step[step.id],
            passed=step.passed_count,
        )
        for step in await sequences.list_steps(tenant, sequence)
    ]
    return Sequence(
        id=str(sequence.id),
        name=sequence.name,
        start=sequence.start,
        tag_id=str(sequence.tag_id) if sequence.tag_id else None,
        event_name=sequence.event_name or None,
        is_active=sequence.is_active,
        steps=steps,
        people={status: census.by_status[status] for status in RunStatus},
        created_at=sequence.created_at,
        updated_at=sequence.updated_at,
        problem=next(iter(problems.get(sequence.id, {}).values()), None),
    )
