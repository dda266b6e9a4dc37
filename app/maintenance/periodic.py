"""Jobs that run once in each period, however many workers there are. One that was missed runs when a worker is back."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.core.db.database import Database
from app.core.db.queue import Job
from app.models.handles import Platform, across_tenants
from app.models.maintenance import PeriodicJob

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Periodic:
    every: timedelta
    run: Callable[[Database], Awaitable[object]]


async def enqueue_due(jobs: Mapping[str, Periodic], platform: Platform) -> None:
    is_due = {
        row[0]: row[1] for row in await platform.db.execute(select(PeriodicJob.name, PeriodicJob.due_at <= func.now()))
    }
    for name, job in jobs.items():
        if name not in is_due:
            first = insert(PeriodicJob).values(name=name, due_at=func.now() + job.every)
            await platform.db.execute(first.on_conflict_do_nothing())
        elif is_due[name]:
            platform.transaction.enqueue(Job.RUN_PERIODIC, name=name)


async def run(jobs: Mapping[str, Periodic], database: Database, name: str) -> None:
    async with across_tenants(database) as platform:
        claiming = update(PeriodicJob).filter_by(name=name).where(PeriodicJob.due_at <= func.now())
        is_mine = await platform.db.scalar(
            claiming.values(due_at=func.now() + jobs[name].every).returning(PeriodicJob.id)
        )
    if is_mine:
        await jobs[name].run(database)
        logger.info("A periodic job ran.", extra={"fields": {"job": name}})
