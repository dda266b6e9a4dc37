"""Carries out the steps that are due. A step's effect commits together with the person's moving past it."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import select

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
from app.delivery import sends
from app.models.audience import Tag
from app.models.automations import Run, RunStatus, Sequence, Step, StepKind
from app.models.handles import Actor, Platform, Source, Tenant, as_tenant
from app.models.mail import Origin, Template
from app.models.segments import Segment

_BATCH_SIZE = 1_000
_RETRY_DELAY = timedelta(minutes=15)

_DUE = f"""
    SELECT r.id, s.id AS subscriber_id, {runs.HAS_LEFT} AS has_left, s.paused_until > {runs.NOW} AS is_paused,
           r.sent_template_ids, r.step_id <> ALL(r.passed) AS is_first_time, {{condition}} AS fits
    FROM sequence_runs r JOIN subscribers s ON s.id = r.subscriber_id
    WHERE r.organization_id = :org AND r.step_id = :step AND r.status = 'running' AND r.due_at <= {runs.NOW}
    ORDER BY r.due_at LIMIT {_BATCH_SIZE} FOR UPDATE OF r SKIP LOCKED FOR KEY SHARE OF s SKIP LOCKED
"""
_SEND = """
    WITH queued AS (
        INSERT INTO email_sends (
            organization_id, subscriber_id, to_address, origin, automation_id, follows_id, content_id, template_slug,
            subject, once_key, tag_id, variables
        )
        SELECT :org, s.id, s.email, 'sequence', r.sequence_id, r.last_mail_id, :content, :slug, :subject,
               concat_ws(' ', 'step', r.step_id, r.id, cardinality(r.sent_template_ids)),
               CAST(:tag AS uuid), jsonb_build_object('event', r.event)
        FROM sequence_runs r JOIN subscribers s ON s.id = r.subscriber_id
        WHERE r.organization_id = :org AND r.id = ANY(CAST(:runs AS uuid[]))
        ON CONFLICT DO NOTHING
        RETURNING id, subscriber_id, automation_id
    )
    UPDATE sequence_runs r
    SET last_mail_id = queued.id, sent_template_ids = sent_template_ids || CAST(:template AS uuid)
    FROM queued WHERE r.subscriber_id = queued.subscriber_id AND r.sequence_id = queued.automation_id
"""


async def enqueue_due(platform: Platform) -> None:
    due = select(Run.id).where(Run.step_id == Step.id, Run.status == RunStatus.RUNNING, Run.due_at <= clock.now())
    with_work = select(Step.id).where(Step.sequence_id == Sequence.id, due.exists())
    free = (
        select(Sequence)
        .where(Sequence.is_active, with_work.exists())
        .with_for_update(of=Sequence, read=True, skip_locked=True)
    )
    for sequence in await platform.db.scalars(free):
        platform.transaction.enqueue(
            Job.ADVANCE_SEQUENCE, organization_id=str(sequence.organization_id), sequence_id=str(sequence.id)
        )


async def advance(database: Database, organization_id: UUID, sequence_id: UUID) -> None:
    has_moved = True
    while has_moved:
        async with as_tenant(database, organization_id) as tenant:
            # If someone else has the lock, the sweep offers the work again.
            locking = (
                select(Sequence)
                .filter_by(id=sequence_id, is_active=True)
                .with_for_update(key_share=True, skip_locked=True)
            )
            if not (sequence := await tenant.db.scalar(locking)):
                return
            tenant.actor = Actor(Source.SEQUENCE, sequence.name)
            steps = await sequences.list_steps(tenant, sequence)
            has_moved = any([await _take_step(tenant, sequence, steps, place) for place in range(len(steps))])


async def _take_step(tenant: Tenant, sequence: Sequence, steps: list[Step], place: int) -> bool:
    step, following = steps[place], next(iter(steps[place + 1 :]), None)
    finding = _DUE.replace("{condition}", await _stops_sql(tenant, step))
    due = (await tenant.sql(finding, step=step.id, start_tag=sequence.tag_id, now=clock.now())).all()
    if not due:
        return False
    await runs.end(tenant, [run.id for run in due if run.has_left], RunStatus.LEFT)
    await runs.end(tenant, [run.id for run in due if run.fits and not run.has_left], RunStatus.STOPPED)
    going = [run for run in due if not run.has_left and not run.fits]
    held: set[UUID] = set()
    if step.template_id and going:
        # Nobody gets a template more often than the page lists it, down to this step.
        times_listed = [each.template_id for each in steps[: place + 1]].count(step.template_id)
        owed = [run for run in going if run.sent_template_ids.count(step.template_id) < times_listed]
        sent = await _send(tenant, sequence, step, [run.id for run in owed if not run.is_paused])
        held = {run.id for run in owed}.difference(sent)
        await _hold(tenant, held)
    elif step.tag_id and step.kind in (StepKind.ADD_TAG, StepKind.REMOVE_TAG):
        change = tagging.add_to_many if step.kind is StepKind.ADD_TAG else tagging.remove_from_many
        await change(tenant, [run.subscriber_id for run in going], [await tenant.get(Tag, step.tag_id)])
    passing = [run for run in going if run.id not in held]
    await runs.move_on(tenant, [run.id for run in passing], following)
    step.passed_count += sum(run.is_first_time for run in passing)
    return True


async def _stops_sql(tenant: Tenant, step: Step) -> str:
    """Whether the subscriber `s` stops at it."""
    if step.segment_id:
        segment = await tenant.get(Segment, step.segment_id)
        fits = embedding.render(segments.build_condition(tenant, Rules.from_json(segment.rules)))
    elif step.kind in (StepKind.STOP_IF_TAGGED, StepKind.STOP_UNLESS_TAGGED):
        fits = embedding.render(has_any_tag([str(step.tag_id)]))
    else:
        return "false"
    return fits if step.kind in (StepKind.STOP_IF_TAGGED, StepKind.STOP_IF_IN_SEGMENT) else f"NOT {fits}"


async def _send(tenant: Tenant, sequence: Sequence, step: Step, run_ids: list[UUID]) -> list[UUID]:
    """Returns those who were sent it. It is marketing, whatever the template's kind."""
    # Locked, so that whoever switches it on just now waits, and then finds those who were held.
    template = (
        await tenant.db.scalars(select(Template).filter_by(id=step.template_id).with_for_update(read=True))
    ).one()
    sent = [] if obstacles.find_for_template(template) else run_ids[: await entitlements.room_for_mails(tenant)]
    if sent:
        await entitlements.reserve_mails(tenant, len(sent), Origin.SEQUENCE)
        content = await sends.store_content(tenant, await templates.get_content(tenant, template))
        await tenant.sql(
            _SEND,
            runs=sent,
            content=content,
            template=template.id,
            slug=template.slug,
            subject=template.subject,
            tag=sequence.tag_id,
        )
        tenant.transaction.enqueue(Job.DELIVER)
    return sent


async def _hold(tenant: Tenant, run_ids: set[UUID]) -> None:
    """Nobody misses a mail for having paused, or because it could not be sent just then."""
    await tenant.sql(
        "UPDATE sequence_runs SET due_at = :later WHERE organization_id = :org AND id = ANY(CAST(:runs AS uuid[]))",
        runs=list(run_ids),
        later=clock.now() + _RETRY_DELAY,
    )
