"""Runs a lane for each mail connection, and a feeder that keeps the streams supplied."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit
from uuid import UUID

from app.core.database import DATABASE_ERRORS, Database
from app.delivery import attempts
from app.delivery.ledger import LEASE_SECONDS, Ledger, Outcome, Row
from app.delivery.streams import CampaignStream, SingleStream, Stream, SystemStream, TenantStream
from app.mail.smtp import ServerTrouble, SmtpConnection, Unreachable
from app.models.mail import Origin, SendStatus

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 1
_IDLE_SECONDS = 30
_STOP_SECONDS = 10


class Engine:
    def __init__(self, database: Database, ledger: Ledger) -> None:
        self._database, self._ledger = database, ledger
        self._system = SystemStream(database, ledger)
        self._tenants: dict[tuple[UUID, str, UUID | None], TenantStream] = {}
        self._last_turn: dict[UUID, int] = {}
        self._turn = 0
        self._connections: list[SmtpConnection] = []
        self._hungry, self._supplied, self._stopping = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._sweep_at = 0.0

    @classmethod
    @asynccontextmanager
    async def running(cls, database: Database) -> AsyncIterator["Engine"]:
        """On leaving, mails in flight get a moment to finish, and the claimed rest is given back."""
        engine = cls(database, await Ledger.open(database.dsn))
        lanes = [asyncio.create_task(engine._run_lane()) for _ in range(database.settings.mail_connections)]
        feeder, renewer = asyncio.create_task(engine._feed()), asyncio.create_task(engine._renew_leases())
        try:
            yield engine
        finally:
            for event in (engine._stopping, engine._hungry, engine._supplied):
                event.set()
            await asyncio.wait([feeder, *lanes], timeout=_STOP_SECONDS)
            for task in (feeder, renewer, *lanes):
                task.cancel()
            await asyncio.gather(feeder, renewer, *lanes, return_exceptions=True)
            for stream in engine._streams():
                stream.give_back()
            for campaign in engine._campaigns():
                await _logging_failure(campaign.report_progress())
            await engine._ledger.close(_STOP_SECONDS)

    def wake(self) -> None:
        """Looks for new mail now, and not at the next sweep."""
        self._sweep_at = 0
        self._hungry.set()

    async def _feed(self) -> None:
        while not self._stopping.is_set():
            self._hungry.clear()
            if time.monotonic() >= self._sweep_at:
                self._sweep_at = time.monotonic() + _SWEEP_SECONDS
                await _logging_failure(self._sweep())
            for stream in self._streams():
                await _logging_failure(stream.refill())
                if stream.waiting:
                    self._supplied.set()
            for campaign in self._campaigns():
                await _logging_failure(campaign.finish_if_done())
            await _wait(self._hungry, self._sweep_at - time.monotonic())

    async def _sweep(self) -> None:
        sources = {(row[0], row[1], row[2]): row["is_cancelled"] for row in await self._ledger.sources()}
        for key in self._tenants.keys() - sources.keys():
            self._tenants.pop(key).give_back()
        for key, is_cancelled in sources.items():
            stream = self._tenants[key] = self._tenants.get(key) or self._new_stream(*key)
            if is_cancelled and isinstance(stream, CampaignStream):
                stream.cancel()
        if not sources:
            self._last_turn.clear()
        for each in self._streams():
            each.is_drained = False
        for campaign in self._campaigns():
            await campaign.report_progress()

    async def _renew_leases(self) -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 4)
            for stream in self._streams():
                if stream.in_flight:
                    await _logging_failure(self._ledger.renew(stream.table, list(stream.in_flight)))

    async def _run_lane(self) -> None:
        settings, connection = self._database.settings, None
        if settings.smtp:
            connection = SmtpConnection(settings.smtp, urlsplit(settings.base_url).hostname or "localhost")
            self._connections.append(connection)
        try:
            while not self._stopping.is_set():
                if taken := self._take():
                    await self._deliver(*taken, connection)
                    continue
                self._supplied.clear()
                if not await _wait(self._supplied, _IDLE_SECONDS) and connection:
                    connection.close()
        finally:
            if connection:
                connection.close()

    def _take(self) -> tuple[Stream, Row] | None:
        """Sign-in mail first, then urgent single mail, then the rest. Organizations take turns, as do their streams."""
        if self._system.waiting and (row := self._system.take()):
            return self._system, row
        last = self._last_turn
        ready = [stream for stream in self._tenants.values() if stream.waiting]
        for stream in sorted(ready, key=lambda s: (not s.is_urgent, last.get(s.organization_id, 0), s.last_turn)):
            if row := stream.take():
                self._turn += 1
                last[stream.organization_id] = stream.last_turn = self._turn
                return stream, row
        return None

    async def _deliver(self, stream: Stream, row: Row, connection: SmtpConnection | None) -> None:
        if stream.is_low:
            self._hungry.set()
        must_rest = False
        try:
            outcome = await attempts.attempt(stream, row, connection)
        except ServerTrouble as trouble:
            outcome = Outcome(stream.table, row["id"], reason=str(trouble))
            # If other lanes are connected, the server only wants fewer connections.
            must_rest = isinstance(trouble, Unreachable) and any(other.is_open for other in self._connections)
            if not must_rest:
                stream.hold(str(trouble))
        except Exception:
            logger.exception("Could not hand over mail %s.", row["id"])
            outcome = Outcome(stream.table, row["id"])
            stream.hold("Postwren could not hand mail to the mail server. The worker's log has the details.")
            if connection:
                connection.close()
        if outcome.status is SendStatus.SENT:
            stream.recover()

        # Waiting here is what limits a crash to one repeated mail for each connection.
        await self._ledger.store(outcome).wait()
        stream.in_flight.discard(row["id"])
        stream.tally[outcome.status] += 1
        if not stream.waiting and not stream.in_flight:
            self._hungry.set()
        if must_rest:
            await _wait(self._stopping, _IDLE_SECONDS)

    def _new_stream(self, organization_id: UUID, origin: str, campaign_id: UUID | None) -> TenantStream:
        if campaign_id:
            return CampaignStream(self._database, self._ledger, organization_id, campaign_id)
        return SingleStream(self._database, self._ledger, organization_id, Origin(origin))

    def _streams(self) -> list[Stream]:
        return [self._system, *self._tenants.values()]

    def _campaigns(self) -> list[CampaignStream]:
        return [stream for stream in self._tenants.values() if isinstance(stream, CampaignStream)]


async def _wait(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await event.wait()
    return False


async def _logging_failure(step: Awaitable[None]) -> None:
    """One stream's failure must stop neither the others nor the next try."""
    try:
        await step
    except DATABASE_ERRORS as error:
        logger.warning("The send engine could not use the database (%r). Trying again.", error)
    except Exception:
        logger.exception("A step of the send engine failed. Trying again.")
