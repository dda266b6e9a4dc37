"""The first half of an import: from its file to batches, refused rows and a preview. It changes no subscriber."""

import asyncio
import tempfile
from collections.abc import Callable
from typing import TypeVar
from zoneinfo import ZoneInfo

import msgspec
from sqlalchemy import delete

from app.audience.fields import fields
from app.audience.tags import tags
from app.core import watchdog
from app.delivery import notices
from app.imports.consent import remembered_answers, stored_fields
from app.imports.consent.stored_fields import StoredFieldsReader
from app.imports.context import ImportContext
from app.imports.files.sheets import Spool
from app.imports.jobs import jobs, previews
from app.imports.jobs.batches import Staging
from app.imports.jobs.previews import Forecast, Preview
from app.imports.options import ImportOptions
from app.imports.reader import Reader
from app.models.handles import Source, Tenant
from app.models.imports import ImportBatch, ImportJob, ImportStatus, RefusedRow

T = TypeVar("T")


class ReadingAborted(Exception):
    """The job was changed, cancelled or taken over while its file was being read."""


class Reading:
    """One pass over the file, in one transaction, which locks the job only at the very end."""

    def __init__(self, revision: int) -> None:
        self.revision, self.is_aborted = revision, False
        self.total: int | None = None
        self._steps = 0

    @property
    def rows_read(self) -> int:
        return self._steps // 2  # Each row is parsed, and then stored.

    async def run(self, tenant: Tenant, job: ImportJob) -> None:
        options = ImportOptions(**job.options)
        kind = StoredFieldsReader if job.reads_stored_fields else Reader
        reader = kind(job.filename, options, await _load_context(tenant), await remembered_answers.load(tenant))
        staging, forecast = Staging(tenant, job), None if job.confirmed_at else await Forecast.start(tenant)
        await _drop_results(tenant, job)
        with tempfile.TemporaryFile() as file, tempfile.TemporaryFile() as spooled:
            if job.reads_stored_fields:
                await stored_fields.write(tenant, file)
            else:
                await jobs.copy_upload(tenant, job, file)
            await self._in_thread(lambda: reader.survey(file, Spool(spooled, self._checkpoint)))
            self.total = reader.total
            mapping, preview = previews.describe(reader)
            chunks = iter(()) if reader.is_blocked else reader.entries()
            while (entries := await self._in_thread(lambda: next(chunks, None))) is not None:
                await staging.add(entries)
                self._steps += len(entries)
        async for people in staging.store(options.tag):
            self._checkpoint()
            self._steps += len(people)
            if forecast:
                await forecast.add(people)
        repeats = staging.valid - staging.distinct
        if forecast and not reader.is_blocked:
            forecast.write_to(preview, repeats, staging.refused)

        job = await tenant.get(ImportJob, job.id, lock=True)
        if job.revision != self.revision:
            raise ReadingAborted
        is_first_reading = job.preview is None
        job.mapping, job.preview = msgspec.to_builtins(mapping), msgspec.to_builtins(preview)
        job.notices = [*reader.notices, *staging.notices, *(forecast.notices if forecast else ())]
        job.total_count = staging.valid if job.reads_stored_fields else reader.total
        job.valid_count, job.error_count = staging.valid, staging.refused
        job.result, job.leased_until = {"skipped": repeats}, None
        if job.confirmed_at and not reader.is_blocked:
            return await jobs.begin(tenant, job)
        job.status, job.confirmed_at = ImportStatus.PREVIEW, None
        if job.reads_stored_fields:
            await _offer_findings(tenant, job, preview, is_first_reading=is_first_reading)

    def _checkpoint(self) -> None:
        if self.is_aborted:
            raise ReadingAborted
        watchdog.report_progress()

    async def _in_thread(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.to_thread(work)
        except asyncio.CancelledError:
            self.is_aborted = True  # A thread cannot be cancelled, and would keep the process from ending.
            raise


async def _load_context(tenant: Tenant) -> ImportContext:
    names = frozenset(name.casefold() for tag in await tags.list_tags(tenant) for name in (tag.name, tag.display_name))
    return ImportContext(ZoneInfo(tenant.organization.time_zone), await fields.list_by_key(tenant), names)


async def _drop_results(tenant: Tenant, job: ImportJob) -> None:
    for table in (ImportBatch, RefusedRow):
        await tenant.db.execute(delete(table).filter_by(import_job_id=job.id))


async def _offer_findings(tenant: Tenant, job: ImportJob, preview: Preview, *, is_first_reading: bool) -> None:
    """Ends a check of stored fields, or leaves it for the team to review.

    It may wait for long, so it keeps nobody's data, and is read again when it is confirmed.
    """
    await _drop_results(tenant, job)
    preview.people, preview.summary = [], []
    job.preview = msgspec.to_builtins(preview)
    is_unasked = is_first_reading and job.started_by["source"] == Source.SYSTEM
    if preview.questions and is_unasked:
        await notices.notify_owners(tenant, "missed_consent", url=tenant.dashboard_url(f"imports/{job.id}"))
    elif is_unasked:
        await tenant.db.delete(job)
    elif not preview.questions:
        await jobs.end(tenant, job, ImportStatus.CANCELLED)
        job.notices = [stored_fields.NOTHING_FOUND]
