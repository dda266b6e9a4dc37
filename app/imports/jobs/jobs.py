"""An import's life: upload, preview, confirmation and end. Its file is in Postgres, so any worker can run it."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from itertools import count
from typing import IO
from uuid import UUID

from sqlalchemy import Select, delete, insert, or_, select, tuple_

from app import events
from app.audience.fields import field_changes, fields
from app.audience.fields.field_changes import Conversion
from app.core import clock
from app.core.db.paging import Slice, Window, fetch_page, fetch_slice
from app.core.db.queue import Job
from app.core.errors import Conflict, Invalid, NotFound
from app.events import EventType
from app.imports import limits
from app.imports.columns.products import POSTWREN
from app.imports.columns.vocabulary import Meaning
from app.imports.consent import remembered_answers, stored_fields
from app.imports.files import tables
from app.imports.jobs import previews
from app.imports.options import ImportOptions
from app.models.audience import Status, Subscriber
from app.models.handles import SYSTEM, Handle, Platform, Tenant
from app.models.imports import ImportBatch, ImportChunk, ImportJob, ImportStatus, RefusedRow

PREVIEW_LIFETIME = timedelta(hours=24)
_CHUNK_BYTES = 1024 * 1024
_PLACE = (RefusedRow.part, RefusedRow.line, RefusedRow.id)


async def create(
    tenant: Tenant, filename: str, file: IO[bytes], options: ImportOptions, *, is_confirmed: bool = False
) -> ImportJob:
    """Stores an upload. With `is_confirmed`, the import stops at its preview only if a question blocks it."""
    if file.seek(0, 2) > limits.MAX_BYTES:
        raise Invalid(file=limits.describe_too_large())
    filename = tables.clean_name(filename)
    job = ImportJob(filename=filename, options=options.to_json(), started_by=tenant.actor.to_json())
    job.confirmed_at = clock.now() if is_confirmed else None
    await tenant.add(job)
    file.seek(0)
    for position, content in enumerate(iter(lambda: file.read(_CHUNK_BYTES), b"")):
        chunk = {"import_job_id": job.id, "position": position, "content": content}
        await tenant.db.execute(insert(ImportChunk).values(organization_id=job.organization_id, **chunk))
    return job


async def copy_upload(tenant: Tenant, job: ImportJob, file: IO[bytes]) -> None:
    for position in count():
        chunk = select(ImportChunk.content).filter_by(import_job_id=job.id, position=position)
        if (content := await tenant.db.scalar(chunk)) is None:
            return file.flush()
        file.write(content)


async def update(tenant: Tenant, job_id: UUID, options: ImportOptions) -> ImportJob:
    """Changes the import's options, and has the file read again."""
    job = await tenant.get(ImportJob, job_id, lock=True)
    if job.status not in (ImportStatus.READING, ImportStatus.PREVIEW):
        raise Conflict("This import has started or ended, so it can no longer be changed.")
    if not options.reads_like(ImportOptions(**job.options)):
        job.previewed_revision = None
    elif job.status is ImportStatus.PREVIEW and job.previewed_revision is None:
        job.previewed_revision = job.revision
    job.options, job.status, job.leased_until = options.to_json(), ImportStatus.READING, None
    job.revision, job.read_count, job.confirmed_at = job.revision + 1, 0, None
    enqueue(tenant, job)
    return job


async def confirm(tenant: Tenant, job_id: UUID, reviewed: int | None = None) -> ImportJob:
    """Starts the import, and does nothing the second time. `reviewed` is the revision whose preview was shown.

    Someone who saw the preview must answer every question. A program may go on, and has the rows in doubt refused.
    """
    job = await tenant.get(ImportJob, job_id, lock=True)
    if job.status in (ImportStatus.RUNNING, ImportStatus.COMPLETED):
        return job
    if job.confirmed_at and job.is_busy and (job.reads_stored_fields or reviewed is not None):
        return job
    if job.is_over:
        raise Conflict("This import has ended. Upload the file again.")
    if not _is_preview_current(job, reviewed):
        raise Conflict("The file is being read, or was read anew. Look at its new preview first.")
    preview = previews.find_preview(job)
    if preview and preview.open_questions and (reviewed is not None or job.reads_stored_fields or not preview.counts):
        raise Conflict(f"Answer this first. {preview.open_questions[0].text}")
    job.started_by = tenant.actor.to_json()
    if job.reads_stored_fields:
        job.status, job.confirmed_at, job.read_count = ImportStatus.READING, clock.now(), 0
    elif job.status is ImportStatus.READING:
        job.confirmed_at = clock.now()  # It begins when the reading ends.
    else:
        await begin(tenant, job)
    enqueue(tenant, job)
    return job


def _is_preview_current(job: ImportJob, reviewed: int | None) -> bool:
    if reviewed is not None and job.previewed_revision is not None:
        return job.previewed_revision <= reviewed <= job.revision
    return job.status is ImportStatus.PREVIEW and reviewed in (None, job.revision)


async def begin(tenant: Tenant, job: ImportJob) -> None:
    """Moves a confirmed import on to merging: remembers its answers, creates its fields and deletes its upload."""
    defined = await fields.list_by_key(tenant)
    mapping = previews.get_mapping(job)
    await remembered_answers.save(tenant, {} if job.reads_stored_fields else mapping.answers_to_remember)
    for new in mapping.new_fields:
        if new.key not in defined:
            details = fields.FieldDetails(label=new.label, type=new.type)
            plan = await field_changes.plan_new(tenant, details, fields.FieldKey(key=new.key), Conversion())
            await field_changes.apply(tenant, plan)
    job.status, job.confirmed_at, job.leased_until = ImportStatus.RUNNING, job.confirmed_at or clock.now(), None
    job.preview = None
    await tenant.db.execute(delete(ImportChunk).filter_by(import_job_id=job.id))
    events.audit(tenant, "import.started", job, filename=job.filename, tag=job.options["tag"], rows=job.total_count)


async def cancel(tenant: Tenant, job_id: UUID) -> ImportJob:
    """Stops the import. What is imported stays imported."""
    job = await tenant.get(ImportJob, job_id, lock=True)
    if job.status is ImportStatus.RUNNING:
        events.audit(tenant, "import.cancelled", job, **job.counts)
    elif job.reads_stored_fields and not job.is_over:
        events.audit(tenant, "import.dismissed", job, filename=job.filename)
    await end(tenant, job, ImportStatus.CANCELLED)
    return job


async def end(tenant: Tenant, job: ImportJob, status: ImportStatus, failure: str | None = None) -> None:
    if job.is_over:
        return
    if job.status is not ImportStatus.RUNNING:
        job.result, job.error_count, job.confirmed_at = {}, 0, None
        await tenant.db.execute(delete(RefusedRow).filter_by(import_job_id=job.id))
    job.status, job.failure, job.completed_at = status, failure, clock.now()
    job.preview, job.revision = None, job.revision + 1
    for table in (ImportChunk, ImportBatch):
        await tenant.db.execute(delete(table).filter_by(import_job_id=job.id))
    if status is ImportStatus.COMPLETED:
        counts = job.counts
        events.emit(tenant, EventType.IMPORT_COMPLETED, job.id, errors=counts.pop("refused"), **counts)
        if _may_have_stored_consent(job):
            with suppress(Conflict):
                await check_stored_fields(replace(tenant, actor=SYSTEM))


def _may_have_stored_consent(job: ImportJob) -> bool:
    """Whether its fields were not searched: an earlier version read the file, or it is an export of Postwren's."""
    mapping = previews.get_mapping(job)
    if "answers_to_remember" not in job.mapping:
        return bool(mapping.keys)
    return mapping.product == POSTWREN.name and any(column.target == Meaning.METADATA for column in mapping.columns)


async def check_stored_fields(tenant: Tenant) -> ImportJob:
    """Starts the search for consent among the subscribers' fields, or brings the one that waits up to date."""
    if not await tenant.exists(Subscriber, status=Status.ACTIVE):
        raise Conflict("There is no active subscriber to check.")
    job = await stored_fields.find_or_create(tenant)
    if job.confirmed_at:
        return job
    return await update(tenant, job.id, ImportOptions(**job.options))


def enqueue(handle: Handle, job: ImportJob) -> None:
    handle.transaction.enqueue(Job.RUN_IMPORT, organization_id=job.organization_id, job_id=job.id)


async def enqueue_abandoned(platform: Platform) -> None:
    abandoned = select(ImportJob).where(
        ImportJob.status.in_((ImportStatus.READING, ImportStatus.RUNNING)),
        or_(ImportJob.leased_until.is_(None), ImportJob.leased_until < clock.now()),
    )
    for job in await platform.db.scalars(abandoned):
        enqueue(platform, job)


async def purge_unconfirmed(platform: Platform) -> None:
    is_old = ImportJob.created_at < clock.now() - PREVIEW_LIFETIME
    uploads = delete(ImportJob).filter_by(status=ImportStatus.PREVIEW, reads_stored_fields=False)
    await platform.db.execute(uploads.where(is_old))


async def list_recent(tenant: Tenant) -> list[ImportJob]:
    worth_showing = or_(ImportJob.status != ImportStatus.CANCELLED, ImportJob.confirmed_at.is_not(None))
    return (await fetch_page(tenant.db, _select_visible().where(worth_showing), None, size=10)).rows


async def list_slice(tenant: Tenant, window: Window) -> Slice[ImportJob]:
    return await fetch_slice(tenant.db, _select_visible(), window)


async def stream_refused_rows(
    tenant: Tenant, job: ImportJob, *, skipped: bool = False
) -> AsyncIterator[list[RefusedRow]]:
    """Yields the refused rows in chunks, or with `skipped` those that name a second person on an address."""
    async for rows in (await tenant.db.stream_scalars(_select_refused(job, skipped))).partitions(1_000):
        yield list(rows)


async def list_refused_rows(
    tenant: Tenant, job: ImportJob, window: Window, *, skipped: bool = False
) -> tuple[list[RefusedRow], str | None]:
    """Returns a window of the refused or skipped rows, and the cursor of the next one."""
    query = _select_refused(job, skipped)
    if window.cursor:
        try:
            last = await tenant.get(RefusedRow, UUID(window.cursor))
        except (ValueError, NotFound):
            raise Invalid(cursor="This is not a cursor that this list gave out.") from None
        query = query.where(tuple_(*_PLACE) > (last.part, last.line, last.id))
    rows = list(await tenant.db.scalars(query.limit(window.limit + 1)))
    return rows[: window.limit], str(rows[-2].id) if len(rows) > window.limit else None


async def count_skipped_rows(tenant: Tenant, job: ImportJob) -> int:
    return await tenant.count(RefusedRow, import_job_id=job.id, is_skipped=True)


def _select_visible() -> Select[ImportJob]:
    """Selects all imports except a check of stored fields that has found nothing so far."""
    has_result = or_(ImportJob.status != ImportStatus.READING, ImportJob.preview.is_not(None))
    return select(ImportJob).where(or_(~ImportJob.reads_stored_fields, has_result))


def _select_refused(job: ImportJob, skipped: bool) -> Select[RefusedRow]:
    return select(RefusedRow).filter_by(import_job_id=job.id, is_skipped=skipped).order_by(*_PLACE)
