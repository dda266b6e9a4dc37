"""Runs a worker's jobs within their limits and timeouts, and the sweeps that find their work."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID

from app.core import watchdog
from app.core.db.database import Database, is_transient
from app.core.db.queue import Job
from app.core.errors import PostwrenError
from app.models.handles import Platform, across_tenants

logger = logging.getLogger(__name__)

_LONGEST_TIMEOUT = timedelta(days=1)
_SWEEP_TIMEOUT = timedelta(minutes=1)
_SWEEPS_AT_ONCE = 3  # Each holds a connection.
_SECONDS_BETWEEN_TRACEBACKS = 300
_TEXT_ARGUMENTS = ("customer_id", "name")  # All others are UUIDs.

Arguments = dict[str, str]
Work = Callable[[], Awaitable[None]]


class Concurrency:
    """Limits how many jobs run at once. A sweep enqueues a waiting job again and again, so its copies are dropped."""

    def __init__(self, jobs: int) -> None:
        self._slots = asyncio.Semaphore(jobs)
        self._waiting: set[frozenset[tuple[str, str]]] = set()

    async def run(self, work: Work, arguments: Arguments) -> None:
        key = frozenset(arguments.items())
        if key not in self._waiting:
            self._waiting.add(key)
            async with self._slots:
                self._waiting.discard(key)
                await work()


class FairConcurrency:
    """Limits long jobs in all, and for each organization. One that finds no room is dropped until the next sweep."""

    def __init__(self, jobs: int, *, per_organization: int) -> None:
        self._jobs, self._per_organization = jobs, per_organization
        self._running: list[str] = []  # The organization of each.

    async def run(self, work: Work, arguments: Arguments) -> None:
        organization_id = arguments["organization_id"]
        if len(self._running) < self._jobs and self._running.count(organization_id) < self._per_organization:
            self._running.append(organization_id)
            try:
                await work()
            finally:
                self._running.remove(organization_id)


@dataclass(frozen=True)
class JobSpec:
    # Takes the database and the job's arguments.
    run: Callable[..., Awaitable[object]]
    # Enqueues the job wherever its work waits. It is no SAQ cron job, which a crash would block for a minute.
    sweep: Callable[[Platform], Awaitable[None]]
    sweep_seconds: float
    # How long the job may go without progress, which is a commit or `watchdog.report_progress()`.
    timeout: timedelta
    # For jobs that hold a connection for a while. Waiting for a turn does not count towards the timeout.
    concurrency: Concurrency | FairConcurrency | None = None


class JobRunner:
    def __init__(self, database: Database, specs: dict[Job, JobSpec]) -> None:
        self._database, self._specs = database, specs
        self._sweep_slots = asyncio.Semaphore(_SWEEPS_AT_ONCE)
        self._extended_timeouts: dict[tuple[Job, frozenset[tuple[str, str]]], timedelta] = {}

    async def run(self, job: Job, _context: object, /, **arguments: str) -> None:
        """SAQ calls this. Its own timeout stays off, as it counts from the start and is set by whoever enqueues."""
        work = partial(self._run_with_timeout, job, arguments)
        if concurrency := self._specs[job].concurrency:
            await concurrency.run(work, arguments)
        else:
            await work()

    async def _run_with_timeout(self, job: Job, arguments: Arguments) -> None:
        """Doubles the timeout after each stall, so that one huge statement, which cannot resume, ends some time."""
        spec, key = self._specs[job], (job, frozenset(arguments.items()))
        timeout = self._extended_timeouts.pop(key, spec.timeout)
        parsed: dict[str, Any] = {
            name: value if name in _TEXT_ARGUMENTS else UUID(value) for name, value in arguments.items()
        }
        try:
            # The job's row was deleted meanwhile, or the job has stored why it failed and when it is due again.
            with suppress(PostwrenError):
                await watchdog.run(partial(spec.run, self._database, **parsed), timeout)
        except watchdog.Stalled:
            self._extended_timeouts[key] = min(2 * timeout, _LONGEST_TIMEOUT)
            fields = {"job": job.value, "seconds": timeout.total_seconds(), **arguments}
            logger.error("A job made no progress and was stopped. It will be tried again.", extra={"fields": fields})

    async def sweep_forever(self, job: Job) -> None:
        """Each job's sweep has its own task and transaction, so a broken one neither delays nor undoes another."""
        spec, quiet_until = self._specs[job], 0.0

        async def sweep() -> None:
            async with across_tenants(self._database) as platform:
                await spec.sweep(platform)

        while True:
            try:
                async with self._sweep_slots:
                    await watchdog.run(sweep, _SWEEP_TIMEOUT)
            except Exception as error:
                if is_transient(error):
                    logger.warning("A sweep could not use the database (%r). Trying again.", error)
                elif time.monotonic() >= quiet_until:
                    quiet_until = time.monotonic() + _SECONDS_BETWEEN_TRACEBACKS
                    logger.exception("A sweep failed. Trying again.", extra={"fields": {"job": job.value}})
            await asyncio.sleep(spec.sweep_seconds)
