"""The worker's wiring: SAQ's jobs, and the send engine, which runs for as long as the worker does."""

import asyncio
from typing import Any
from uuid import UUID

from saq import CronJob, Queue, Worker

from app.accounts import sign_in
from app.core.database import Database
from app.core.queue import Job
from app.delivery.engine import Engine
from app.imports import jobs, runner
from app.models.handles import across_tenants


async def work(database: Database, queue: Queue, stop: asyncio.Event) -> None:
    async def deliver(_: Any) -> None:
        engine.wake()

    async def run_import(_: Any, *, organization_id: str, job_id: str) -> None:
        await runner.run(database, UUID(organization_id), UUID(job_id))

    async def sweep_imports(_: Any) -> None:
        async with across_tenants(database) as platform:
            await jobs.wake_abandoned(platform)

    async def forget_expired(_: Any) -> None:
        async with across_tenants(database) as platform:
            await sign_in.forget_expired(platform)

    worker: Worker[Any] = Worker(
        queue,
        [(Job.DELIVER.value, deliver), (Job.RUN_IMPORT.value, run_import)],
        concurrency=4,
        cron_jobs=[CronJob(sweep_imports, "* * * * * */5", ttl=-1), CronJob(forget_expired, "17 * * * *", timeout=300)],
    )
    worker.SIGNALS = []  # The caller owns the signals.
    async with Engine.running(database) as engine:
        working, stopping = asyncio.create_task(worker.start()), asyncio.create_task(stop.wait())
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
        working.cancel()
        stopping.cancel()
        await asyncio.gather(working, return_exceptions=not working.done())
