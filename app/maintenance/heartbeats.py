"""Each worker says every few seconds that it is alive. Times are the database's, as machines' clocks differ."""

import asyncio
from contextlib import suppress
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Select, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from app.core import totals
from app.core.db.database import DATABASE_ERRORS, Database
from app.models.handles import Handle, across_tenants
from app.models.maintenance import Heartbeat, MetricTotal

_SECONDS_BETWEEN = 5
_SILENT_FOR = timedelta(seconds=30)


async def beat_forever(database: Database, worker_id: UUID) -> None:
    while True:
        with suppress(*DATABASE_ERRORS):
            await beat(database, worker_id)
        await asyncio.sleep(_SECONDS_BETWEEN)


async def beat(database: Database, worker_id: UUID, *, is_last: bool = False) -> None:
    """Records that the worker is alive, or with `is_last` that it is gone, and adds its counters to the totals."""
    done = totals.unreported.copy()
    async with across_tenants(database) as platform:
        if is_last:
            await platform.db.execute(delete(Heartbeat).filter_by(id=worker_id))
        else:
            seen = {"seen_at": func.now()}
            beating = insert(Heartbeat).values(id=worker_id, **seen)
            await platform.db.execute(beating.on_conflict_do_update(index_elements=["id"], set_=seen))
        for (metric, outcome), number in sorted(done.items()):
            adding = insert(MetricTotal).values(metric=metric, outcome=outcome, value=number)
            total = {"value": MetricTotal.value + number}
            await platform.db.execute(adding.on_conflict_do_update(index_elements=["metric", "outcome"], set_=total))
    totals.unreported -= done


def select_worker_count() -> Select[int]:
    """Selects the number of workers that are alive."""
    return select(func.count(Heartbeat.id)).where(Heartbeat.seen_at > func.now() - _SILENT_FOR)


async def count_workers(handle: Handle) -> int:
    return (await handle.db.scalars(select_worker_count())).one()


async def purge_dead(handle: Handle) -> None:
    await handle.db.execute(delete(Heartbeat).where(Heartbeat.seen_at < func.now() - _SILENT_FOR))
