"""Runs an import job in batches. Each commits with the job's counts, so a killed run resumes where it stopped."""

import asyncio
import logging
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import replace
from datetime import timedelta
from itertools import count, islice
from typing import IO
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import delete, select, text

from app import events
from app.core import clock
from app.core.database import Database, is_passing
from app.events import EventType
from app.imports import batches
from app.imports.decoding import Unreadable
from app.imports.reader import Entry, Reader
from app.models.handles import Actor, Source, Tenant, as_tenant
from app.models.imports import ImportChunk, ImportJob, ImportStatus

logger = logging.getLogger(__name__)

BATCH_ROWS = 5_000
_BATCH_CHARACTERS = 10_000_000
_LEASE = timedelta(seconds=20)

Step = Callable[[], AbstractAsyncContextManager[tuple[Tenant, ImportJob]]]
Progress = Callable[[ImportJob], None]


async def run(database: Database, organization_id: UUID, job_id: UUID, progress: Progress = lambda _: None) -> None:
    """Safe to repeat: it leaves a job alone that is over or that another process is running."""

    @asynccontextmanager
    async def step() -> AsyncIterator[tuple[Tenant, ImportJob]]:
        async with as_tenant(database, organization_id) as tenant:
            yield tenant, await tenant.get(ImportJob, job_id, lock=True)

    async with step() as (_, job):
        if job.is_over or (job.leased_until and job.leased_until > clock.now()):
            return
        job.status, job.leased_until = ImportStatus.RUNNING, clock.now() + _LEASE
    try:
        await _work(step, progress)
    except Exception as error:
        if is_passing(error):
            raise  # The sweep takes the job up again when its lease ends.
        logger.exception("Import %s failed.", job_id)
        async with step() as (tenant, job):
            await _end(tenant, job, "Postwren met a fault and stopped. The rows counted here were imported.")


async def rehearse(tenant: Tenant, job: ImportJob, progress: Progress) -> None:
    """The whole run inside the caller's transaction, which the caller then rolls back."""

    @asynccontextmanager
    async def step() -> AsyncIterator[tuple[Tenant, ImportJob]]:
        yield tenant, job

    await _work(step, progress)


async def _work(step: Step, progress: Progress) -> None:
    with tempfile.TemporaryFile() as file:
        async with step() as (tenant, job):
            await _download(tenant, job, file)
            zone, done = ZoneInfo(tenant.organization.time_zone), job.rows_done
        try:
            reader = await asyncio.to_thread(Reader, file, zone)
        except Unreadable as error:
            async with step() as (tenant, job):
                return await _end(tenant, job, str(error))

        entries, number = reader.entries(skip=done), 0
        while batch := await asyncio.to_thread(_next_batch, entries):
            async with step() as (tenant, job):
                if job.is_over or job.rows_done != done:
                    return None  # Another process took over while this one stalled.
                await batches.apply(_as_starter(tenant, job), job, batch)
                job.total_count, job.mapping = reader.total, {"columns": reader.mapping}
                job.notices = list(dict.fromkeys([*job.notices, *reader.notices]))
                job.leased_until, done, number = clock.now() + _LEASE, job.rows_done, number + 1
                if len(batch) == BATCH_ROWS and number.bit_count() == 1:
                    # Each time the import has doubled. Plans made for a small table would make it quadratic.
                    await tenant.db.execute(
                        text("ANALYZE (SKIP_LOCKED) subscribers, subscriber_tags, subscription_history")
                    )
                progress(job)
    async with step() as (tenant, job):
        await _end(_as_starter(tenant, job), job)


def _next_batch(entries: Iterator[Entry]) -> list[Entry]:
    batch, size = [], 0
    for entry in islice(entries, BATCH_ROWS):
        batch.append(entry)
        if (size := size + len(entry.text)) > _BATCH_CHARACTERS:
            break
    return batch


async def _download(tenant: Tenant, job: ImportJob, file: IO[bytes]) -> None:
    for position in count():
        chunk = select(ImportChunk.content).filter_by(import_job_id=job.id, position=position)
        if (content := await tenant.db.scalar(chunk)) is None:
            return file.flush()
        file.write(content)


def _as_starter(tenant: Tenant, job: ImportJob) -> Tenant:
    by = job.started_by
    user_id = UUID(by["user_id"]) if by["user_id"] else None
    actor = Actor(Source.IMPORT, by["name"], user_id, by["ip_address"], by["user_agent"], job.fires_triggers)
    return replace(tenant, actor=actor)


async def _end(tenant: Tenant, job: ImportJob, failure: str | None = None) -> None:
    if job.is_over:
        return
    job.status = ImportStatus.FAILED if failure else ImportStatus.COMPLETED
    job.failure, job.completed_at = failure, clock.now()
    await tenant.db.execute(delete(ImportChunk).filter_by(import_job_id=job.id))
    if not failure:
        counts = {"created": job.created_count, "updated": job.updated_count, "errors": job.error_count}
        events.emit(tenant, EventType.IMPORT_COMPLETED, job.id, skipped=job.skipped_count, **counts)
