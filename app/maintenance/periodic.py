"""Jobs that run once in each period, however many workers there are. One that was missed runs when a worker is back."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.core.db.database import DATABASE_ERRORS, Database
from app.core.db.queue import Job
from app.models.handles import Platform, across_tenants
from app.models.maintenance import PeriodicJob

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Periodic:
    interval: timedelta
    run: Callable[[Database], Awaitable[object]]


async def enqueue_due(jobs: Mapping[str, Periodic], platform: Platform) -> None:
    rows = await platform.db.execute(select(PeriodicJob.name, PeriodicJob.due_at <= func.now()))
    is_due = {row[0]: row[1] for row in rows}
    for name, job in jobs.items():
        if name not in is_due:
            first = insert(PeriodicJob).values(name=name, due_at=func.now() + job.interval)
            await platform.db.execute(first.on_conflict_do_nothing())
        elif is_due[name]:
            platform.transaction.enqueue(Job.RUN_PERIODIC, name=name)


async def run(jobs: Mapping[str, Periodic], database: Database, name: str) -> None:
    """Claims the job by moving its due time on, and runs it. If it times out or the worker stops, it is due again."""
    reschedule = update(PeriodicJob).filter_by(name=name)
    async with across_tenants(database) as platform:
        claim = reschedule.where(PeriodicJob.due_at <= func.now()).values(due_at=func.now() + jobs[name].interval)
        is_mine = await platform.db.scalar(claim.returning(PeriodicJob.id))
    if not is_mine:
        return
    try:
        await jobs[name].run(database)
    except asyncio.CancelledError:
        with suppress(*DATABASE_ERRORS):
            async with across_tenants(database) as platform:
                await platform.db.execute(reschedule.values(due_at=func.now()))
        raise
    logger.info("A periodic job ran.", extra={"fields": {"job": name}})
