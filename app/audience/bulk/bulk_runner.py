"""Runs a bulk job. Each batch commits with the job's counts, so a killed run resumes where it stopped."""

import logging
from dataclasses import replace
from datetime import timedelta
from uuid import UUID

import msgspec
from sqlalchemy import select

from app.audience.bulk import bulk_jobs
from app.audience.consent import departures, statuses, tagging
from app.audience.fields import field_conversion, field_values
from app.audience.fields.field_conversion import Notation
from app.audience.subscribers import export
from app.audience.subscribers.export import ExportFormat
from app.audience.tags import tags
from app.core import clock
from app.core.db.database import Database, is_transient
from app.core.errors import NotFound
from app.core.inputs import BadValue
from app.models.audience import Subscriber, Tag
from app.models.bulk import BulkAction, BulkBatch, BulkJob, BulkStatus
from app.models.handles import Actor, Tenant, as_tenant
from app.models.segments import FieldDefinition

logger = logging.getLogger(__name__)

_LEASE = timedelta(seconds=15)


async def run(database: Database, organization_id: UUID, job_id: UUID) -> None:
    """Runs the job to its end. Several runs can overlap, as whoever holds the job's row does the next batch."""
    try:
        is_over = False
        while not is_over:
            async with as_tenant(database, organization_id) as tenant:
                job = await tenant.get(BulkJob, job_id, lock=True)
                if not job.is_over:
                    await _run_batch(replace(tenant, actor=Actor.from_json(job.started_by)), job)
                is_over = job.is_over
    except Exception as error:
        if is_transient(error):
            raise  # The sweep takes the job up again when its lease ends.
        logger.exception("Bulk job %s failed.", job_id)
        async with as_tenant(database, organization_id) as tenant:
            job = await tenant.get(BulkJob, job_id, lock=True)
            await bulk_jobs.finish(tenant, job, BulkStatus.FAILED, "Postwren met a fault and stopped.")


async def _run_batch(tenant: Tenant, job: BulkJob) -> None:
    batch = (await tenant.db.scalars(select(BulkBatch).filter_by(bulk_job_id=job.id, position=job.done_count))).one()
    if job.action is not BulkAction.EXPORT:
        await tags.lock_names(tenant)  # Jobs and imports take turns, or they would deadlock on each other's rows.
    try:
        changed = await _apply(tenant, job, batch)
    except NotFound:
        return await bulk_jobs.finish(tenant, job, BulkStatus.FAILED, f"“{job.subject_name}” was deleted meanwhile.")
    job.changed_count += changed
    job.done_count += len(batch.subscriber_ids)
    job.leased_until = clock.now() + _LEASE
    if job.done_count == job.total_count:
        await bulk_jobs.finish(tenant, job, BulkStatus.COMPLETED)


async def _apply(tenant: Tenant, job: BulkJob, batch: BulkBatch) -> int:
    ids, subject_id = batch.subscriber_ids, job.subject_id or job.id
    match job.action:
        case BulkAction.TAG:
            return await tagging.add_to_many(tenant, ids, [await tenant.get(Tag, subject_id, lock=True)])
        case BulkAction.UNTAG:
            return await tagging.remove_from_many(tenant, ids, [await tenant.get(Tag, subject_id, lock=True)])
        case BulkAction.UNSUBSCRIBE:
            return await statuses.stop_many(tenant, ids)
        case BulkAction.DELETE:
            return await departures.delete_many(tenant, ids)
        case BulkAction.EXPORT:
            kind = ExportFormat(job.export_format or "")
            batch.content, written = await export.render_batch(tenant, bulk_jobs.select_by_ids(ids), kind)
            return written
        case BulkAction.CONVERT:
            return await _convert(tenant, job, ids, await tenant.get(FieldDefinition, subject_id))


async def _convert(tenant: Tenant, job: BulkJob, ids: list[UUID], field: FieldDefinition) -> int:
    """Converts these people's values to the field's type. One that does not fit stays as it is."""
    values = bulk_jobs.select_by_ids(ids).with_only_columns(Subscriber.id, Subscriber.fields[field.key])
    notation, converted = Notation(**job.notation or {}), {}
    for subscriber_id, value in await tenant.db.execute(values.with_for_update(key_share=True)):
        if field_values.is_empty(value):
            continue
        try:
            typed = field_conversion.convert(field, value, notation)
        except BadValue:
            job.misfit_count += 1
            continue
        if repr(typed) != repr(value):
            converted[str(subscriber_id)] = typed
    await tenant.sql(
        """
        UPDATE subscribers s SET metadata = metadata || jsonb_build_object(CAST(:key AS text), new.value),
            updated_at = now()
        FROM jsonb_each(CAST(:converted AS text)::jsonb) new WHERE s.organization_id = :org AND s.id = new.key::uuid
        """,
        key=field.key,
        converted=msgspec.json.encode(converted).decode(),
    )
    return len(converted)
