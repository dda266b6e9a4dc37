"""Finds the sources of mail, gives each a stream on its provider's channel, and keeps the streams supplied."""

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
from app.models.mail import Origin

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 1
_ROUTE_SECONDS = 60
_STOP_SECONDS = 20


class Engine:
    def __init__(self, database: Database, ledger: OutcomeStore) -> None:
        self._database, self._ledger = database, ledger
        self._channels: dict[str, ConnectionPool] = {}
        self._system: SystemMailQueue | None = None
        self._streams: dict[tuple[str, int], TenantQueue] = {}
        # No longer fed, and kept until their mail in flight has its outcomes.
        self._retired: list[MailQueue] = []
        self._routes: dict[tuple[UUID, int], SendingConfig] = {}
        self._hungry, self._stopping = asyncio.Event(), asyncio.Event()
        self._sweep_at = self._routes_expire_at = 0.0
        self._loops: list[asyncio.Task[None]] = []

    @classmethod
    @asynccontextmanager
    async def running(cls, database: Database) -> AsyncIterator["Engine"]:
        """On leaving, mails in flight get time to finish, and the claimed rest is given back."""
        engine = cls(database, await OutcomeStore.open(database.dsn))
        engine._loops = [asyncio.create_task(engine._feed()), asyncio.create_task(engine._renew_leases())]
        try:
            yield engine
        finally:
            await engine._stop(*engine._loops)

    async def watch(self) -> None:
        """Waits until one of the engine's loops ends on a fault, and raises that."""
        ended, _ = await asyncio.wait(self._loops, return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()

    def wake(self) -> None:
        """Looks for new mail now, and not at the next sweep."""
        self._sweep_at = 0
        self._hungry.set()

    async def _stop(self, feeder: asyncio.Task[None], renewer: asyncio.Task[None]) -> None:
        self._stopping.set()
        self._hungry.set()
        await asyncio.wait([feeder], timeout=2)
        feeder.cancel()
        for channel in self._channels.values():
            channel.stop()
        for stream in self._fed():
            stream.give_back()
        tasks = [feeder, *(lane for channel in self._channels.values() for lane in channel.lanes)]
        await asyncio.wait(tasks, timeout=_STOP_SECONDS)
        for task in (renewer, *tasks):
            task.cancel()
        await asyncio.gather(renewer, *tasks, return_exceptions=True)
        for stream in (*self._fed(), *self._retired):
            await _logging_failure(stream.report())
        await self._ledger.close(3)

    async def _feed(self) -> None:
        while not self._stopping.is_set():
            self._hungry.clear()
            if time.monotonic() >= self._sweep_at:
                self._sweep_at = time.monotonic() + _SWEEP_SECONDS
                await _logging_failure(self._sweep())
            for stream in self._fed():
                await _logging_failure(stream.refill())
                if stream.has_mail:
                    self._channels[stream.route.outlet.key].supplied.set()
                elif stream.only_skipped:
                    self._hungry.set()
                if isinstance(stream, CampaignQueue):
                    await _logging_failure(stream.finish_if_done())
            await wait(self._hungry, self._sweep_at - time.monotonic())

    async def _sweep(self) -> None:
        if time.monotonic() > self._routes_expire_at:
            await self._refresh_routes()
        rows = await self._ledger.pool.fetch(claims.SOURCES)
        sources = {
            (f"{row['organization_id']} {row['campaign_id'] or row['origin']}", row["sending_revision"]): row
            for row in rows
        }
        for key in self._streams.keys() - sources.keys():
            self._retire(self._streams.pop(key))
        for key, row in sources.items():
            await _logging_failure(self._keep_stream(key, row))
        for stream in self._fed():
            stream.is_drained = False
            self._channels[stream.route.outlet.key].used_at = time.monotonic()
        done = [stream for stream in self._retired if not stream.in_flight]
        for stream in (*self._fed(), *done):
            await _logging_failure(stream.report())
        self._retired = [stream for stream in self._retired if stream not in done]
        self._close_idle_channels()

    async def _refresh_routes(self) -> None:
        """An organization's own changes come with a new revision. This catches those to the installation's key."""
        async with across_tenants(self._database) as platform:
            route = await sending_config.get_for_installation(platform)
            if platform.settings.has_provider:
                await holds.expect_provider_everywhere(platform)
        self._routes, self._routes_expire_at = {}, time.monotonic() + _ROUTE_SECONDS
        if self._system:
            self._system.route = route
        elif self._database.settings.has_provider:
            self._attach(stream := SystemMailQueue(self._database, self._ledger, route, "system"))
            self._system = stream

    async def _keep_stream(self, key: tuple[str, int], source: Row) -> None:
        if not (stream := self._streams.get(key)):
            if not (route := self._routes.get(named := (source["organization_id"], key[1]))):
                async with as_tenant(self._database, source["organization_id"]) as tenant:
                    route = self._routes[named] = await sending_config.get(tenant)
            if route.leads_nowhere(self._database.settings) and not source["is_cancelled"]:
                return
            if source["campaign_id"]:
                stream = CampaignQueue(self._database, self._ledger, route, key[0], source["campaign_id"])
            else:
                stream = SingleMailQueue(self._database, self._ledger, route, key[0], Origin(source["origin"]))
            self._attach(stream)
            self._streams[key] = stream
        stream.had_trouble = source["had_trouble"]
        if isinstance(stream, CampaignQueue):
            stream.is_paused = False
            if source["is_cancelled"]:
                stream.cancel()

    def _attach(self, stream: MailQueue) -> None:
        outlet, lanes = stream.route.outlet, self._database.settings.mail_connections
        if outlet.key not in self._channels:
            self._channels[outlet.key] = ConnectionPool(outlet, self._ledger, lanes, self._hungry, self.wake)
        self._channels[outlet.key].streams.append(stream)
        stream.parcel_size = self._channels[outlet.key].parcel_size

    def _retire(self, stream: MailQueue) -> None:
        self._channels[stream.route.outlet.key].streams.remove(stream)
        self._retired.append(stream)
        stream.give_back()

    def _close_idle_channels(self) -> None:
        busy = {stream.route.outlet.key for stream in self._retired}
        for key, channel in list(self._channels.items()):
            if key not in busy and not channel.streams and channel.used_at < time.monotonic() - IDLE_SECONDS:
                self._channels.pop(key).stop()

    async def _renew_leases(self) -> None:
        while True:
            await asyncio.sleep(claims.LEASE_SECONDS / 4)
            for stream in (*self._fed(), *self._retired):
                if stream.in_flight:
                    await _logging_failure(self._ledger.renew(stream.table, list(stream.in_flight)))

    def _fed(self) -> list[MailQueue]:
        return [*filter(None, [self._system]), *self._streams.values()]


async def _logging_failure(step: Awaitable[None]) -> None:
    """One stream's failure must stop neither the others nor the next try."""
    try:
        await step
    except DATABASE_ERRORS as error:
        logger.warning("The send engine could not use the database (%r). Trying again.", error)
    except Exception:
        logger.exception("A step of the send engine failed. Trying again.")
