"""Takes an import as far as it can go. A killed reading starts again, and a killed merge resumes at its next batch."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import Context
from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import UUID

from sqlalchemy import text

from app.core import clock
from app.core.db.database import DATABASE_ERRORS, Database, is_transient
from app.core.errors import NotFound, PostwrenError
from app.imports.jobs import batches, jobs
from app.imports.jobs.reading import Reading, ReadingAborted
from app.models.handles import Actor, Source, Tenant, as_tenant
from app.models.imports import ImportJob, ImportStatus

logger = logging.getLogger(__name__)

LEASE = timedelta(seconds=15)
_ANALYZE = "ANALYZE (SKIP_LOCKED) subscribers, subscriber_tags, subscription_history, consent_records, topic_opt_outs"

Progress = Callable[[ImportJob], None]


async def run(database: Database, organization_id: UUID, job_id: UUID, progress: Progress = lambda _: None) -> None:
    """Runs the import, unless it has nothing to do or another process holds its lease. Safe to repeat."""
    with suppress(NotFound, ReadingAborted):
        await _Run(database, organization_id, job_id, progress).start()


@dataclass
class _Run:
    database: Database
    organization_id: UUID
    job_id: UUID
    progress: Progress

    async def start(self) -> None:
        async with self._step() as (_, job):
            if not job.is_busy or (job.leased_until and job.leased_until > clock.now()):
                return
            job.leased_until = clock.now() + LEASE
            job.revision += job.status is ImportStatus.READING
        try:
            if job.status is ImportStatus.READING:
                await self._read(Reading(job.revision))
            await self._merge()
        except (ReadingAborted, NotFound):
            raise
        except PostwrenError as error:
            await self._fail(job.revision, str(error))
        except Exception as error:
            if is_transient(error):
                raise  # The sweep takes the job up again when its lease ends.
            logger.exception("Import %s failed.", self.job_id)
            await self._fail(job.revision, "Postwren met a fault and stopped.")

    @asynccontextmanager
    async def _step(self, *, lock: bool = True) -> AsyncIterator[tuple[Tenant, ImportJob]]:
        """A transaction with the job, in the name of whoever started it."""
        async with as_tenant(self.database, self.organization_id) as tenant:
            job = await tenant.get(ImportJob, self.job_id, lock=lock)
            actor = Actor.from_json(job.started_by, source=Source.IMPORT, fires_triggers=job.options["fire_triggers"])
            yield replace(tenant, actor=actor), job

    async def _read(self, reading: Reading) -> None:
        is_done = asyncio.Event()
        # In a context of its own, or the watchdog would take its commits for progress of a reading that hangs.
        reporting = asyncio.create_task(self._report_progress(reading, is_done), context=Context())
        try:
            async with self._step(lock=False) as (tenant, job):
                await reading.run(tenant, job)
        finally:
            is_done.set()
            await reporting

    async def _report_progress(self, reading: Reading, is_done: asyncio.Event) -> None:
        """Stores progress and renews the lease each second, outside the reading's one long transaction."""
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(is_done.wait(), 1)
                return
            with suppress(*DATABASE_ERRORS, NotFound):
                async with self._step() as (_, job):
                    reading.is_aborted |= job.revision != reading.revision
                    if job.status is ImportStatus.READING and not reading.is_aborted:
                        job.total_count, job.read_count = reading.total, reading.rows_read
                        job.leased_until = clock.now() + LEASE
                        self.progress(job)

    async def _merge(self) -> None:
        number = 0
        while True:
            async with self._step() as (tenant, job):
                if job.status is not ImportStatus.RUNNING:
                    return None
                if (merged := await batches.merge_next(tenant, job)) is None:
                    return await jobs.end(tenant, job, ImportStatus.COMPLETED)
                job.leased_until, number = clock.now() + LEASE, number + 1
                if merged > 1_000 and number.bit_count() == 1:
                    # Each time the import has doubled. Plans made for a small table would make it quadratic.
                    await tenant.db.execute(text(_ANALYZE))
                self.progress(job)

    async def _fail(self, revision: int, reason: str) -> None:
        async with self._step() as (tenant, job):
            if job.revision == revision:
                await jobs.end(tenant, job, ImportStatus.FAILED, reason)
