"""A channel is one provider with its lanes, each a connection that takes mail from the channel's streams in turn.

An organization with its own provider has its own channel, so a server that hangs holds up nobody else.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from uuid import UUID

from app.core.db.database import DATABASE_ERRORS
from app.delivery.engine import attempts
from app.delivery.engine.mail_queue import MailQueue, Submission
from app.delivery.engine.outcome_store import Outcome, OutcomeStore
from app.delivery.engine.pacing import Pacer
from app.delivery.sending_config import Outlet
from app.models.mail import SendStatus
from app.models.sending import FeedbackKind
from app.providers.base import Connection, ProviderError, Unreachable
from app.providers.resend.connection import BATCH_SIZE

logger = logging.getLogger(__name__)

IDLE_SECONDS = 30
_REST_SECONDS = 15
_BOUNCES_WORTH_A_LOOK = 5


class ConnectionPool:
    def __init__(
        self, outlet: Outlet, ledger: OutcomeStore, lanes: int, hungry: asyncio.Event, wake: Callable[[], None]
    ) -> None:
        self.streams: list[MailQueue] = []
        self.supplied = asyncio.Event()
        self.used_at = time.monotonic()
        self.parcel_size = BATCH_SIZE if outlet.provider.takes_batches else 1
        self._pacer = outlet.rate and Pacer(ledger, outlet.key, outlet.rate, self.parcel_size)
        if self._pacer:
            self.parcel_size = self._pacer.parcel_size
        self._ledger, self._hungry, self._wake = ledger, hungry, wake
        self._stopping = asyncio.Event()
        self._turn = 0
        self._last_turn: dict[UUID | None, int] = {}
        self._connections = [outlet.provider.connection() for _ in range(min(lanes, outlet.provider.most_connections))]
        self.lanes = [asyncio.create_task(self._run_lane(connection)) for connection in self._connections]

    def stop(self) -> None:
        """Each lane ends once the mail in its hands has its outcome."""
        self._stopping.set()
        self.supplied.set()

    async def _run_lane(self, connection: Connection) -> None:
        try:
            while not self._stopping.is_set():
                if taken := await self._take_in_time(self._pacer) if self._pacer else self._take():
                    await self._deliver(*taken, connection)
                elif not self._stopping.is_set():
                    self.supplied.clear()
                    if not await wait(self.supplied, IDLE_SECONDS):
                        await connection.close()
        finally:
            await connection.close()

    async def _take_in_time(self, pacer: Pacer) -> tuple[MailQueue, Submission] | None:
        async with pacer.lock:
            while any(stream.has_mail for stream in self.streams) and not self._stopping.is_set():
                try:
                    seconds = await pacer.seconds_until_slot()
                except DATABASE_ERRORS:
                    seconds = 1
                if seconds > 0:
                    await wait(self._stopping, seconds + 0.001)
                elif taken := self._take():
                    pacer.spend()
                    return taken
        self._hungry.set()
        return None

    def _take(self) -> tuple[MailQueue, Submission] | None:
        """The most urgent first. Among equals, organizations take turns, and so do one's streams."""
        last, ready = self._last_turn, [stream for stream in self.streams if stream.has_mail]
        if len(ready) > 1:
            ready.sort(key=lambda each: (-each.urgency, last.get(each.organization_id, 0), each.last_turn))
        for stream in ready:
            if parcel := stream.take():
                self._turn += 1
                last[stream.organization_id] = stream.last_turn = self._turn
                return stream, parcel
        return None

    async def _deliver(self, stream: MailQueue, parcel: Submission, connection: Connection) -> None:
        if stream.is_low:
            self._hungry.set()
        trouble, must_rest = None, False
        try:
            outcomes = await attempts.attempt(stream, parcel, connection)
        except Exception as error:
            trouble = await _as_trouble(error, connection)
            # If other lanes are connected, the server only wants fewer connections.
            must_rest = isinstance(trouble, Unreachable) and any(other.is_open for other in self._connections)
            reason = None if must_rest else str(trouble)
            # To the back of the queue, in case the server only says this about these recipients.
            outcomes = [Outcome(stream.table, row["id"], reason=reason, retry_in=0.001) for row in parcel.rows]
            if not must_rest:
                stream.hold(trouble)

        if outcomes:
            # Waiting here is what limits a crash to one repeated mail for each connection.
            await self._ledger.store(outcomes).wait()
        if parcel.batch:
            with suppress(*DATABASE_ERRORS):  # Its lease will run out, and the next claim finds what is left to do.
                await (stream.batches.release if trouble else stream.batches.dissolve)(parcel.batch)
        self._count(stream, outcomes)
        if must_rest:
            await wait(self._stopping, _REST_SECONDS)

    def _count(self, stream: MailQueue, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            stream.in_flight.discard(outcome.mail_id)
            stream.tally[outcome.status] += 1
            if outcome.status is SendStatus.SENT:
                if stream.trouble and not stream.is_held:
                    stream.recover()
            elif stream.tally[FeedbackKind.HARD_BOUNCE] >= _BOUNCES_WORTH_A_LOOK:
                self._wake()
        if not stream.waiting and not stream.in_flight:
            self._hungry.set()


async def _as_trouble(error: Exception, connection: Connection) -> ProviderError:
    if isinstance(error, ProviderError):
        return error
    if isinstance(error, DATABASE_ERRORS):
        return ProviderError("The database could not be reached.")
    logger.error("Could not hand over mail.", exc_info=error)
    await connection.close()
    return ProviderError("Postwren could not hand mail to the provider. The worker's log has the details.")


async def wait(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await event.wait()
    return False
