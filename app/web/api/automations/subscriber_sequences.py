"""The sequences that a subscriber is in."""

from datetime import datetime
from uuid import UUID

from litestar import Controller, delete, get
from litestar.params import FromPath
from msgspec import Struct

from app.accounts.permissions import Scope
from app.automations import participants
from app.models.audience import Subscriber
from app.models.automations import RunStatus
from app.web.access import needs
from app.web.api.resources import Listing
from app.web.request_context import CurrentTenant


class SequenceRun(Struct):
    """A subscriber's run through a sequence. `step_id` and `due_at` are null once it has ended."""

    sequence_id: str
    name: str
    status: RunStatus
    step_id: str | None
    due_at: datetime | None
    entered_at: datetime
    taken_out_at: datetime | None
    waiting_mails: int


class SubscriberSequencesController(Controller):
    path = "/subscribers/{subscriber_id:uuid}/sequences"
    tags = ("Sequences",)

    @get(opt=needs(Scope.READ_SUBSCRIBERS))
    async def index(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID]) -> Listing[SequenceRun]:
        """List the sequences that a subscriber is in or has been through. One page holds them all."""
        found = await participants.list_participations(tenant, await tenant.get(Subscriber, subscriber_id))
        return Listing([_serialize(each) for each in found], len(found), None)

    @delete("/{sequence_id:uuid}", opt=needs(Scope.WRITE_SUBSCRIBERS))
    async def destroy(self, tenant: CurrentTenant, subscriber_id: FromPath[UUID], sequence_id: FromPath[UUID]) -> None:
        """Take a subscriber out of a sequence. They count as `stopped`, and cannot enter it again."""
        await participants.take_out(tenant, await tenant.get(Subscriber, subscriber_id), sequence_id)


def _serialize(participation: participants.Participation) -> SequenceRun:
    sequence, run, step, waiting_mails = participation
    return SequenceRun(
        sequence_id=str(sequence.id),
        name=sequence.name,
        status=run.status,
        step_id=str(step.id) if step else None,
        due_at=run.due_at if step else None,
        entered_at=run.created_at,
        taken_out_at=run.taken_out_at,
        waiting_mails=waiting_mails,
    )
