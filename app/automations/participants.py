"""One person's sequences, and taking them out of one."""

from typing import NamedTuple
from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.automations import runs, waiting_mail
from app.core import clock
from app.core.errors import Conflict, NotFound
from app.core.text.words import quoted
from app.delivery.engine import eligibility
from app.models.audience import Subscriber
from app.models.automations import Run, RunStatus, Sequence, Step
from app.models.handles import Tenant
from app.models.outgoing import EmailSend, SendStatus


class Participation(NamedTuple):
    """A sequence that a person has entered. It has a `step` while they are in it."""

    sequence: Sequence
    run: Run
    step: Step | None
    waiting_mails: int


async def list_participations(tenant: Tenant, subscriber: Subscriber) -> list[Participation]:
    """Lists the sequences that someone has entered: those that they are still in first, and then the newest."""
    waiting = select(func.count(EmailSend.id)).filter_by(subscriber_id=subscriber.id, status=SendStatus.QUEUED)
    query = (
        select(Sequence, Run, Step, waiting.where(EmailSend.automation_id == Sequence.id).scalar_subquery())
        .join(Run, Run.sequence_id == Sequence.id)
        .outerjoin(Step, Step.id == Run.step_id)
        .where(Run.subscriber_id == subscriber.id)
        .order_by(Run.status != RunStatus.RUNNING, Run.created_at.desc(), Run.id)
    )
    return [Participation(*row) for row in await tenant.db.execute(query)]


async def take_out(tenant: Tenant, subscriber: Subscriber, sequence_id: UUID) -> Sequence:
    """Stops their run for good and skips its waiting mail. A run that has ended can still have some."""
    sequence = await tenant.get(Sequence, sequence_id, lock=True)
    run = await tenant.find(Run, sequence_id=sequence.id, subscriber_id=subscriber.id)
    if not run:
        raise NotFound(f"They never entered {quoted(sequence.name)}.")
    has_more_coming = run.status is RunStatus.RUNNING or await waiting_mail.count(tenant, sequence, subscriber)
    if run.taken_out_at or not has_more_coming:
        raise Conflict(f"They are no longer in {quoted(sequence.name)}.")
    run.taken_out_at = clock.now()
    await runs.end(tenant, [run.id], RunStatus.STOPPED)
    await waiting_mail.skip(tenant, sequence, eligibility.TAKEN_OUT, subscriber)
    events.audit(tenant, "subscriber.taken_out", subscriber, sequence=sequence.name)
    return sequence
