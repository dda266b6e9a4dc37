"""The engine's loop: finds the sources of queued mail, gives each a queue on its provider's pool, and refills them."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from uuid import UUID

from app.core.db.database import DATABASE_ERRORS, Database
from app.delivery import holds, sending_config
from app.delivery.engine import claims
from app.delivery.engine.connection_pool import IDLE_SECONDS, ConnectionPool, wait
from app.delivery.engine.mail_queue import MailQueue
from app.delivery.engine.outcome_store import OutcomeStore, Row
from app.delivery.engine.queue_kinds import CampaignQueue, SingleMailQueue, SystemMailQueue, TenantQueue
from app.delivery.sending_config import SendingConfig
from app.models.handles import across_tenants, as_tenant
from app.models.outgoing import Origin

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 1
_CONFIG_SECONDS = 60
_STOP_SECONDS = 20


class Engine:
    def __init__(self, database: Database, store: OutcomeStore) -> None:
        self._database, self._store = database, store
        self._pools: dict[str, ConnectionPool] = {}
        self._system: SystemMailQueue | None = None
        self._queues: dict[tuple[str, int], TenantQueue] = {}
        # Queues that are no longer refilled. Each is kept until its mail in flight has its outcomes.
        self._retired: list[MailQueue] = []
        self._configs: dict[tuple[UUID, int], SendingConfig] = {}
        self._needs_mail, self._stopping = asyncio.Event(), asyncio.Event()
        self._sweep_at = self._configs_expire_at = 0.0
        self._loops: list[asyncio.Task[None]] = []

    @classmethod
    @asynccontextmanager
    async def running(cls, database: Database) -> AsyncIterator["Engine"]:
        """Runs an engine. On leaving, mail in flight gets time to finish, and the other claimed rows are released."""
        engine = cls(database, await OutcomeStore.open(database.dsn))
        engine._loops = [asyncio.create_task(engine._refill_queues()), asyncio.create_task(engine._renew_leases())]
        try:
            yield engine
        finally:
            await engine._stop(*engine._loops)

    async def watch(self) -> None:
        """Waits until one of the engine's tasks ends on a fault, and raises that. Pools come and go, so it polls."""
        while True:
            for task in (*self._loops, *(task for pool in self._pools.values() for task in pool.tasks)):
                if task.done():
                    task.result()
            await asyncio.sleep(1)

    def wake(self) -> None:
        """Looks for new mail now, and not at the next sweep."""
        self._sweep_at = 0
        self._needs_mail.set()

    async def _stop(self, refiller: asyncio.Task[None], renewer: asyncio.Task[None]) -> None:
        self._stopping.set()
        self._needs_mail.set()
        await asyncio.wait([refiller], timeout=2)
        refiller.cancel()
        for pool in self._pools.values():
            pool.stop()
        for queue in self._list_active():
            queue.release()
        tasks = [refiller, *(task for pool in self._pools.values() for task in pool.tasks)]
        await asyncio.wait(tasks, timeout=_STOP_SECONDS)
        for task in (renewer, *tasks):
            task.cancel()
        await asyncio.gather(renewer, *tasks, return_exceptions=True)
        for queue in (*self._list_active(), *self._retired):
            await _log_failure(queue.report())
        await self._store.close(3)

    async def _refill_queues(self) -> None:
        while not self._stopping.is_set():
            self._needs_mail.clear()
            if time.monotonic() >= self._sweep_at:
                self._sweep_at = time.monotonic() + _SWEEP_SECONDS
                await _log_failure(self._sweep())
            for queue in self._list_active():
                await _log_failure(queue.refill())
                if queue.has_mail:
                    self._pools[queue.config.pool_key].mail_arrived.set()
                elif queue.only_skipped:
                    self._needs_mail.set()
                if isinstance(queue, CampaignQueue):
                    await _log_failure(queue.finish_if_done())
            await wait(self._needs_mail, self._sweep_at - time.monotonic())

    async def _sweep(self) -> None:
        if time.monotonic() > self._configs_expire_at:
            await self._refresh_configs()
        rows = await self._store.pool.fetch(claims.SOURCES)
        # Stored batches name their source by the first part of this key, so do not change how it is written.
        sources = {
            (f"{row['organization_id']} {row['campaign_id'] or row['origin']}", row["sending_revision"]): row
            for row in rows
        }
        for key in self._queues.keys() - sources.keys():
            self._retire(self._queues.pop(key))
        for key, row in sources.items():
            await _log_failure(self._ensure_queue(key, row))
        for queue in self._list_active():
            queue.is_drained = False
            self._pools[queue.config.pool_key].used_at = time.monotonic()
        done = [queue for queue in self._retired if not queue.in_flight]
        for queue in (*self._list_active(), *done):
            await _log_failure(queue.report())
        self._retired = [queue for queue in self._retired if queue not in done]
        self._close_idle_pools()

    async def _refresh_configs(self) -> None:
        """Drops the cache, as the installation's DKIM key may change. An organization's changes bump its revision."""
        async with across_tenants(self._database) as platform:
            config = await sending_config.get_for_installation(platform)
            if platform.settings.has_provider:
                await holds.expect_provider_everywhere(platform)
        self._configs, self._configs_expire_at = {}, time.monotonic() + _CONFIG_SECONDS
        if self._system:
            self._system.config = config
        elif self._database.settings.has_provider:
            self._system = SystemMailQueue(self._database, self._store, config, "system")
            self._attach(self._system)

    async def _ensure_queue(self, key: tuple[str, int], source: Row) -> None:
        if not (queue := self._queues.get(key)):
            revision = source["organization_id"], source["sending_revision"]
            if not (config := self._configs.get(revision)):
                async with as_tenant(self._database, source["organization_id"]) as tenant:
                    config = self._configs[revision] = await sending_config.get(tenant)
            if config.is_provider_gone and not source["is_cancelled"]:
                return
            if source["campaign_id"]:
                queue = CampaignQueue(self._database, self._store, config, key[0], source["campaign_id"])
            else:
                queue = SingleMailQueue(self._database, self._store, config, key[0], Origin(source["origin"]))
            self._attach(queue)
            self._queues[key] = queue
        queue.had_error = source["had_error"]
        if isinstance(queue, CampaignQueue):
            queue.is_paused = False
            if source["is_cancelled"]:
                queue.cancel()

    def _attach(self, queue: MailQueue) -> None:
        key = queue.config.pool_key
        if key not in self._pools:
            self._pools[key] = ConnectionPool(queue.config, self._store, self._needs_mail, self.wake)
        self._pools[key].queues.append(queue)
        queue.submission_size = self._pools[key].submission_size

    def _retire(self, queue: MailQueue) -> None:
        self._pools[queue.config.pool_key].queues.remove(queue)
        self._retired.append(queue)
        queue.release()

    def _close_idle_pools(self) -> None:
        busy = {queue.config.pool_key for queue in self._retired}
        for key, pool in list(self._pools.items()):
            if key not in busy and not pool.queues and pool.used_at < time.monotonic() - IDLE_SECONDS:
                self._pools.pop(key).stop()

    async def _renew_leases(self) -> None:
        while True:
            await asyncio.sleep(claims.LEASE_SECONDS / 4)
            for queue in (*self._list_active(), *self._retired):
                if queue.in_flight:
                    await _log_failure(self._store.renew(queue.table, list(queue.in_flight)))

    def _list_active(self) -> list[MailQueue]:
        return [*filter(None, [self._system]), *self._queues.values()]


async def _log_failure(step: Awaitable[None]) -> None:
    """One queue's failure must stop neither the others nor the next try."""
    try:
        await step
    except DATABASE_ERRORS as error:
        logger.warning("The send engine could not use the database (%r). Trying again.", error)
    except Exception:
        logger.exception("A step of the send engine failed. Trying again.")
