"""The connections to one provider. Each has a task, which takes mail from the pool's queues in turn.

An organization with its own provider has its own pool, so a server that hangs holds up nobody else.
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
from app.delivery.sending_config import SendingConfig
from app.models.outgoing import SendStatus
from app.models.sending import FeedbackKind
from app.providers.base import Connection
from app.providers.results import ProviderError, Unreachable

logger = logging.getLogger(__name__)

IDLE_SECONDS = 30
_SURPLUS_WAIT_SECONDS = 15
# After this many hard bounces, the bounce rate is checked at once.
_BOUNCES_BEFORE_CHECK = 5


class ConnectionPool:
    def __init__(
        self, config: SendingConfig, store: OutcomeStore, needs_mail: asyncio.Event, wake: Callable[[], None]
    ) -> None:
        provider = config.provider
        self.queues: list[MailQueue] = []
        self.mail_arrived = asyncio.Event()
        self.used_at = time.monotonic()
        self.submission_size = provider.batch_size
        self._pacer = provider.rate and Pacer(store, config.pool_key, provider.rate, self.submission_size)
        if self._pacer:
            self.submission_size = self._pacer.submission_size
        self._store, self._needs_mail, self._wake = store, needs_mail, wake
        self._stopping = asyncio.Event()
        self._turn = 0
        self._last_turn: dict[UUID | None, int] = {}
        size = min(provider.settings.mail_connections, provider.max_connections)
        self._connections = [provider.connection() for _ in range(size)]
        self.tasks = [asyncio.create_task(self._serve(connection)) for connection in self._connections]

    def stop(self) -> None:
        """Lets each task end once its mail in flight has an outcome."""
        self._stopping.set()
        self.mail_arrived.set()

    async def _serve(self, connection: Connection) -> None:
        try:
            while not self._stopping.is_set():
                taken = await self._take_at_rate(self._pacer) if self._pacer else self._take()
                if taken:
                    await self._deliver(*taken, connection)
                elif not self._stopping.is_set():
                    self.mail_arrived.clear()
                    if not await wait(self.mail_arrived, IDLE_SECONDS):
                        await connection.close()
        finally:
            await connection.close()

    async def _take_at_rate(self, pacer: Pacer) -> tuple[MailQueue, Submission] | None:
        async with pacer.lock:
            while any(queue.has_mail for queue in self.queues) and not self._stopping.is_set():
                try:
                    seconds = await pacer.seconds_until_slot()
                except DATABASE_ERRORS:
                    seconds = 1
                if seconds > 0:
                    await wait(self._stopping, seconds + 0.001)
                elif taken := self._take():
                    pacer.spend()
                    return taken
        self._needs_mail.set()
        return None

    def _take(self) -> tuple[MailQueue, Submission] | None:
        """Takes from the queue of highest priority. Among equals, organizations take turns, and so do one's queues."""
        last, ready = self._last_turn, [queue for queue in self.queues if queue.has_mail]
        if len(ready) > 1:
            ready.sort(key=lambda each: (-each.priority, last.get(each.organization_id, 0), each.last_turn))
        for queue in ready:
            if submission := queue.take():
                self._turn += 1
                last[queue.organization_id] = queue.last_turn = self._turn
                return queue, submission
        return None

    async def _deliver(self, queue: MailQueue, submission: Submission, connection: Connection) -> None:
        if queue.is_low:
            self._needs_mail.set()
        error, is_surplus = None, False
        try:
            outcomes = await attempts.attempt(queue, submission, connection)
        except Exception as raised:
            error = await _to_provider_error(raised, connection)
            # If other connections are open, the server only wants fewer of them.
            is_surplus = isinstance(error, Unreachable) and any(other.is_open for other in self._connections)
            reason = None if is_surplus else str(error)
            # To the back of the queue, in case the server only says this about these recipients.
            outcomes = [Outcome(queue.table, row["id"], reason=reason, retry_in=0.001) for row in submission.rows]
            if not is_surplus:
                queue.hold(error)

        if outcomes:
            # Waiting here is what limits a crash to one repeated mail for each connection.
            await self._store.save(outcomes).wait()
        if submission.batch:
            with suppress(*DATABASE_ERRORS):  # Its lease will run out, and the next claim finds what is left to do.
                await (queue.batches.release if error else queue.batches.dissolve)(submission.batch)
        self._count(queue, outcomes)
        if is_surplus:
            await wait(self._stopping, _SURPLUS_WAIT_SECONDS)

    def _count(self, queue: MailQueue, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            queue.in_flight.discard(outcome.mail_id)
            queue.counts[outcome.status] += 1
            if outcome.status is SendStatus.SENT:
                if queue.error and not queue.is_held:
                    queue.recover()
            elif queue.counts[FeedbackKind.HARD_BOUNCE] >= _BOUNCES_BEFORE_CHECK:
                self._wake()
        if not queue.waiting and not queue.in_flight:
            self._needs_mail.set()


async def _to_provider_error(error: Exception, connection: Connection) -> ProviderError:
    if isinstance(error, ProviderError):
        return error
    if isinstance(error, DATABASE_ERRORS):
        return ProviderError("The database could not be reached.")
    logger.error("Could not hand over mail.", exc_info=error)
    await connection.close()
    return ProviderError("Postwren could not hand mail to the provider. The worker's log has the details.")


async def wait(event: asyncio.Event, seconds: float) -> bool:
    """Returns whether the event was set in time."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await event.wait()
    return False
