"""A worker's queue for one source of mail: the rows that it has claimed and not yet sent."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from app.core.db.database import Database
from app.delivery.engine.batches import Batch, BatchStore
from app.delivery.engine.claims import SENDS
from app.delivery.engine.outcome_store import Outcome, OutcomeStore, Row
from app.delivery.engine.sender_refusals import SenderRefusals
from app.delivery.sending_config import SendingConfig
from app.mail.message.mime import OutgoingMail
from app.models.outgoing import SendStatus
from app.models.sending import FeedbackKind
from app.providers.results import ProviderError, Throttled

logger = logging.getLogger(__name__)

# A claim takes about this much work.
_CLAIM_SECONDS = 1
_MAX_CLAIM = 2_000
# Consent was checked at the claim. A row that has waited this long is released, to be checked again.
_FRESH_SECONDS = 5
_MAX_HOLD_SECONDS = 16


@dataclass(slots=True)
class Submission:
    """The rows that go to the provider in one call. With a `batch`, the request is stored, and may have been made."""

    rows: list[Row]
    batch: Batch | None = None


class MailQueue(ABC):
    table = SENDS
    stores_subjects = True
    priority = 0

    def __init__(self, database: Database, store: OutcomeStore, config: SendingConfig, source: str) -> None:
        self.database, self.store, self.config = database, store, config
        self.organization_id = config.organization.id if config.organization else None
        self.provider = config.provider
        self.batches = BatchStore(self.provider, store, self.table, source, self.organization_id)
        self.waiting: deque[tuple[float, Row]] = deque()
        self.in_flight: set[UUID] = set()
        self.counts: Counter[str] = Counter()
        # The last claim found fewer rows than it asked for.
        self.is_drained = False
        # The last claim gave only skipped rows, so no connection will ask for more.
        self.only_skipped = False
        self.error: ProviderError | None = None
        self.sender_refusals = SenderRefusals()
        self.hold_seconds = 0.0
        self.last_turn = 0
        self.submission_size = 1
        # A stored batch that is to be sent again.
        self._repeat: Submission | None = None
        self._size = database.settings.mail_connections
        self._taken, self._claimed_at, self._held_until, self._batches_seen_at = 0, 0.0, 0.0, 0.0

    @abstractmethod
    async def claim(self, which: int | list[UUID]) -> list[Row]:
        """Claims a number of due rows, or the members of a batch by id."""

    @abstractmethod
    async def compose(self, row: Row) -> OutgoingMail: ...

    @abstractmethod
    async def record_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        """Records a final refusal as feedback. It runs before the outcome is stored, so a crash loses no bounce."""

    @abstractmethod
    async def report(self) -> None:
        """Stores the queue's progress and its provider's error where people see them."""

    async def encode(self, row: Row) -> Any:
        mail = self.provider.encode(await self.compose(row))
        if self.config.signer:
            await asyncio.to_thread(self.config.signer.sign, mail)
        return mail

    @property
    def has_mail(self) -> bool:
        return bool(self.waiting or self._repeat)

    @property
    def is_low(self) -> bool:
        return len(self.waiting) <= self._size // 3 and not self.is_drained

    @property
    def is_held(self) -> bool:
        return time.monotonic() < self._held_until

    async def refill(self) -> None:
        self.only_skipped = False
        self._release_stale()
        if self.is_held:
            return
        await self._claim_stored_batch()
        if not self.is_low:
            return
        now = time.monotonic()
        if self._taken:
            at_this_rate = int(self._taken / (now - self._claimed_at) * _CLAIM_SECONDS)
            self._size = max(2, min(at_this_rate, self._size * 4, _MAX_CLAIM))
        self._size += -self._size % self.submission_size
        self._taken, self._claimed_at, size = 0, now, self._size
        rows = await self.claim(size)
        self.is_drained = len(rows) < size
        self.waiting.extend((now, row) for row in rows if not row["skip"])
        skipped = [Outcome(self.table, row["id"], SendStatus.SKIPPED, row["skip"]) for row in rows if row["skip"]]
        if skipped:
            await self.store.save(skipped).wait()
            self.counts[SendStatus.SKIPPED] += len(skipped)
            self._taken += len(skipped)
            self.only_skipped = not self.waiting

    def take(self) -> Submission | None:
        self._release_stale()
        if submission := self._repeat:
            self._repeat = None
        elif self.waiting:
            size = min(self.submission_size, len(self.waiting))
            submission = Submission([self.waiting.popleft()[1] for _ in range(size)])
        else:
            return None
        for row in submission.rows:
            self.in_flight.add(row["id"])
        self._taken += len(submission.rows)
        return submission

    def hold(self, error: ProviderError) -> None:
        """Pauses the queue, for twice as long each time that the error is still there."""
        if isinstance(error, Throttled):
            self._held_until = time.monotonic() + error.wait
        else:
            if not self.is_held:
                self.hold_seconds = min(max(1, self.hold_seconds * 2), _MAX_HOLD_SECONDS)
                seconds = max(self.hold_seconds, error.wait)
                self._held_until = time.monotonic() + seconds
                logger.warning("%s Trying again in %d s.", error, seconds)
            self.error, self._taken, self._size = error, 0, 2
        self.release()

    def recover(self) -> None:
        self.error, self.hold_seconds = None, 0

    def release(self, claimed_before: float = float("inf")) -> None:
        """Gives up the claim on waiting rows, so that any worker can take them."""
        rows = []
        while self.waiting and self.waiting[0][0] < claimed_before:
            rows.append(self.waiting.popleft()[1])
        if self._repeat and self._batches_seen_at < claimed_before:
            rows, self._repeat = rows + self._repeat.rows, None
        if rows:
            self.store.save([Outcome(self.table, row["id"]) for row in rows])

    def _release_stale(self) -> None:
        too_old = time.monotonic() - _FRESH_SECONDS
        if self._repeat or (self.waiting and self.waiting[0][0] < too_old):
            self.release(too_old)

    async def _claim_stored_batch(self) -> None:
        interval = 1 if self.provider.batch_size > 1 else 10
        if self._repeat or time.monotonic() < self._batches_seen_at + interval:
            return None
        self._batches_seen_at = time.monotonic()
        if self.provider.batch_size == 1:
            return await self.batches.dissolve()  # Left from before the provider was changed.
        if batch := await self.batches.claim():
            self._repeat = Submission(await self.claim(batch.members), batch)
