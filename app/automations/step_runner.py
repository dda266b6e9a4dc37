"""Carries out the steps that are due. A step's effect and the run's move past it commit together."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import ColumnElement, all_, false, func, select, update

from app.accounts import entitlements
from app.audience.consent import tagging
from app.audience.segments import embedding, segments
from app.audience.segments.conditions import has_any_tag
from app.audience.segments.rules import Rules
from app.automations import obstacles, runs, sequences
from app.campaigns.templates import templates
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.db.sql import Query, insert_from, is_among
from app.delivery import sends
from app.models.audience import Subscriber, Tag
from app.models.automations import Run, RunStatus, Sequence, Step, StepKind
from app.models.handles import ORGANIZATION_ID, Actor, Platform, Source, Tenant, as_tenant
from app.models.mail import Template
from app.models.outgoing import EmailSend, Origin
from app.models.segments import Segment

_BATCH_SIZE = 1_000
_RETRY_DELAY = timedelta(minutes=15)


async def enqueue_due(platform: Platform) -> None:
    due = select(Run.id).where(Run.step_id == Step.id, Run.status == RunStatus.RUNNING, Run.due_at <= clock.now())
    with_work = select(Step.id).where(Step.sequence_id == Sequence.id, due.exists())
    busy = select(Sequence).where(Sequence.is_active, with_work.exists())
    for sequence in await platform.db.scalars(busy.with_for_update(of=Sequence, read=True, skip_locked=True)):
        runs.enqueue(platform, sequence)


async def advance(database: Database, organization_id: UUID, sequence_id: UUID) -> None:
    has_moved = True
    while has_moved:
        async with as_tenant(database, organization_id) as tenant:
            # If someone else has the lock, the sweep offers the work again.
            active = select(Sequence).filter_by(id=sequence_id, is_active=True)
            sequence = await tenant.db.scalar(active.with_for_update(key_share=True, skip_locked=True))
            if not sequence:
                return
            tenant.actor = Actor(Source.SEQUENCE, sequence.name)
            steps = await sequences.list_steps(tenant, sequence)
            has_moved = any([await _take_step(tenant, sequence, steps, place) for place in range(len(steps))])


async def _take_step(tenant: Tenant, sequence: Sequence, steps: list[Step], place: int) -> bool:
    """Carries out one step for a batch of the runs that are due at it. Returns whether there were any."""
    step, following = steps[place], next(iter(steps[place + 1 :]), None)
    due = (await tenant.execute(_select_due(sequence, step, await _build_stop_condition(tenant, step)))).all()
    if not due:
        return False
    await runs.end(tenant, [run.id for run in due if run.has_left], RunStatus.LEFT)
    await runs.end(tenant, [run.id for run in due if run.must_stop and not run.has_left], RunStatus.STOPPED)
    going = [run for run in due if not run.has_left and not run.must_stop]
    held: set[UUID] = set()
    if step.template_id and going:
        # Nobody gets a template more often than the page lists it, down to this step.
        times_listed = [each.template_id for each in steps[: place + 1]].count(step.template_id)
        owed = [run for run in going if run.sent_template_ids.count(step.template_id) < times_listed]
        sent = await _send(tenant, sequence, step, [run.id for run in owed if not run.is_paused])
        held = {run.id for run in owed}.difference(sent)
        # Nobody misses a mail for having paused, or because it could not be sent just now.
        await runs.postpone(tenant, held, _RETRY_DELAY)
    elif step.tag_id and step.kind in (StepKind.ADD_TAG, StepKind.REMOVE_TAG):
        change = tagging.add_to_many if step.kind is StepKind.ADD_TAG else tagging.remove_from_many
        await change(tenant, [run.subscriber_id for run in going], [await tenant.get(Tag, step.tag_id)])
    passing = [run for run in going if run.id not in held]
    await runs.move_on(tenant, [run.id for run in passing], following)
    step.passed_count += sum(run.is_first_time for run in passing)
    return True


def _select_due(sequence: Sequence, step: Step, must_stop: ColumnElement[bool]) -> Query:
    """Selects and locks a batch of the runs that are due at the step, with all that decides what happens to each."""
    now = clock.now()
    return (
        select(Run.id, Run.subscriber_id, Run.sent_template_ids, must_stop.label("must_stop"))
        .add_columns(runs.has_left(sequence).label("has_left"), (Subscriber.paused_until > now).label("is_paused"))
        .add_columns((Run.step_id != all_(Run.passed)).label("is_first_time"))
        .join(Subscriber, Subscriber.id == Run.subscriber_id)
        .where(Run.organization_id == ORGANIZATION_ID, Run.step_id == step.id, runs.IS_RUNNING, Run.due_at <= now)
        .order_by(Run.due_at)
        .limit(_BATCH_SIZE)
        .with_for_update(of=Run, skip_locked=True)
        .suffix_with("FOR KEY SHARE OF subscribers SKIP LOCKED")  # SQLAlchemy writes only one locking clause.
    )


async def _build_stop_condition(tenant: Tenant, step: Step) -> ColumnElement[bool]:
    if step.segment_id:
        fits = segments.build_condition(tenant, Rules.from_json((await tenant.get(Segment, step.segment_id)).rules))
    elif step.tag_id and step.kind in (StepKind.STOP_IF_TAGGED, StepKind.STOP_UNLESS_TAGGED):
        fits = has_any_tag([step.tag_id])
    else:
        return false()
    return embedding.inline(fits if step.kind in (StepKind.STOP_IF_TAGGED, StepKind.STOP_IF_IN_SEGMENT) else ~fits)


async def _send(tenant: Tenant, sequence: Sequence, step: Step, run_ids: list[UUID]) -> list[UUID]:
    """Queues the step's mail, as marketing whatever the template's kind. Returns the runs that got it."""
    # Locked, so that whoever switches it on just now waits, and then finds those who were held.
    locking = select(Template).filter_by(id=step.template_id).with_for_update(read=True)
    template = (await tenant.db.scalars(locking)).one()
    sent = [] if obstacles.find_for_template(template) else run_ids[: await entitlements.room_for_mails(tenant)]
    if not sent:
        return []
    await entitlements.reserve_mails(tenant, len(sent), Origin.SEQUENCE)
    is_own = Run.organization_id == ORGANIZATION_ID
    adding = insert_from(
        EmailSend,
        select(Run.id).where(is_own, is_among(Run.id, sent), Subscriber.id == Run.subscriber_id),
        organization_id=ORGANIZATION_ID,
        subscriber_id=Subscriber.id,
        to_address=Subscriber.email,
        origin=Origin.SEQUENCE,
        automation_id=sequence.id,
        follows_id=Run.last_mail_id,
        content_id=await sends.store_content(tenant, await templates.get_content(tenant, template)),
        template_slug=template.slug,
        subject=template.subject,
        once_key=func.concat_ws(" ", "step", Run.step_id, Run.id, func.cardinality(Run.sent_template_ids)),
        tag_id=sequence.tag_id,
        variables=func.jsonb_build_object("event", Run.event),
    )
    adding = adding.on_conflict_do_nothing()
    queued = adding.returning(EmailSend.id, EmailSend.subscriber_id, EmailSend.automation_id).cte()
    # Only a join. Given the sequence's id, a planner with stale statistics reads all its runs for each mail.
    noting = update(Run).where(Run.subscriber_id == queued.c.subscriber_id, Run.sequence_id == queued.c.automation_id)
    noting = noting.values(
        last_mail_id=queued.c.id, sent_template_ids=func.array_append(Run.sent_template_ids, template.id)
    )
    await tenant.execute(noting.execution_options(synchronize_session=False))
    tenant.transaction.enqueue(Job.DELIVER)
    return sent
