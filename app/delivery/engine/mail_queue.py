"""A stream is one source of mail, with the rows that this worker has claimed from it and not yet sent."""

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
from app.mail.message.mime import Letter
from app.models.mail import SendStatus
from app.models.sending import FeedbackKind
from app.providers.base import ProviderError, Throttled

logger = logging.getLogger(__name__)

_CLAIM_SECONDS = 1
_LARGEST_CLAIM = 2_000
# Consent was checked at the claim. A row that has waited this long is given back, and checked again.
_FRESH_SECONDS = 5
_LONGEST_HOLD = 16


@dataclass(slots=True)
class Submission:
    """What goes to the provider at once. With a `batch`, it was offered before and may have been sent."""

    rows: list[Row]
    batch: Batch | None = None


class MailQueue(ABC):
    table = SENDS
    keeps_subjects = True
    urgency = 0

    def __init__(self, database: Database, ledger: OutcomeStore, route: SendingConfig, source: str) -> None:
        self.database, self.ledger, self.route = database, ledger, route
        self.organization_id = route.organization.id if route.organization else None
        self.provider = route.outlet.provider
        self.batches = BatchStore(database.settings, ledger, self.table, source, self.organization_id)
        self.waiting: deque[tuple[float, Row]] = deque()
        self.in_flight: set[UUID] = set()
        self.tally: Counter[str] = Counter()
        self.is_drained = False
        # No lane will ask for more, as the last claim gave it nothing to send.
        self.only_skipped = False
        self.trouble: ProviderError | None = None
        self.doubts = SenderRefusals()
        self.hold_seconds = 0.0
        self.last_turn = 0
        self.parcel_size = 1
        self._repeat: Submission | None = None
        self._size = database.settings.mail_connections
        self._taken, self._claimed_at, self._held_until, self._batches_seen_at = 0, 0.0, 0.0, 0.0

    @abstractmethod
    async def claim(self, which: int | list[UUID]) -> list[Row]:
        """So many of the rows that are due, or these members of a batch."""

    @abstractmethod
    async def letter_for(self, row: Row) -> Letter: ...

    @abstractmethod
    async def note_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        """Before the outcome is stored, so that a crash cannot lose a bounce."""

    @abstractmethod
    async def report(self) -> None:
        """Stores its progress and its trouble where people see them."""

    async def mail_for(self, row: Row) -> Any:
        mail = self.provider.encode(await self.letter_for(row))
        if self.route.signer:
            await asyncio.to_thread(self.route.signer.sign, mail)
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
        self._give_back_stale()
        if self.is_held:
            return
        await self._look_for_batches()
        if not self.is_low:
            return
        now = time.monotonic()
        if self._taken:
            at_this_rate = int(self._taken / (now - self._claimed_at) * _CLAIM_SECONDS)
            self._size = max(2, min(at_this_rate, self._size * 4, _LARGEST_CLAIM))
        self._size += -self._size % self.parcel_size
        self._taken, self._claimed_at, size = 0, now, self._size
        rows = await self.claim(size)
        self.is_drained = len(rows) < size
        self.waiting.extend((now, row) for row in rows if not row["skip"])
        if skipped := [Outcome(self.table, row["id"], SendStatus.SKIPPED, row["skip"]) for row in rows if row["skip"]]:
            await self.ledger.store(skipped).wait()
            self.tally[SendStatus.SKIPPED] += len(skipped)
            self._taken += len(skipped)
            self.only_skipped = not self.waiting

    def take(self) -> Submission | None:
        self._give_back_stale()
        if parcel := self._repeat:
            self._repeat = None
        elif self.waiting:
            parcel = Submission([self.waiting.popleft()[1] for _ in range(min(self.parcel_size, len(self.waiting)))])
        else:
            return None
        for row in parcel.rows:
            self.in_flight.add(row["id"])
        self._taken += len(parcel.rows)
        return parcel

    def hold(self, trouble: ProviderError) -> None:
        """Rests the stream, for twice as long each time the trouble is still there."""
        if isinstance(trouble, Throttled):
            self._held_until = time.monotonic() + trouble.wait
        else:
            if not self.is_held:
                self.hold_seconds = min(max(1, self.hold_seconds * 2), _LONGEST_HOLD)
                self._held_until = time.monotonic() + (seconds := max(self.hold_seconds, trouble.wait))
                logger.warning("%s Trying again in %d s.", trouble, seconds)
            self.trouble, self._taken, self._size = trouble, 0, 2
        self.give_back()

    def recover(self) -> None:
        self.trouble, self.hold_seconds = None, 0

    def give_back(self, claimed_before: float = float("inf")) -> None:
        rows = []
        while self.waiting and self.waiting[0][0] < claimed_before:
            rows.append(self.waiting.popleft()[1])
        if self._repeat and self._batches_seen_at < claimed_before:
            rows, self._repeat = rows + self._repeat.rows, None
        if rows:
            self.ledger.store([Outcome(self.table, row["id"]) for row in rows])

    def _give_back_stale(self) -> None:
        too_old = time.monotonic() - _FRESH_SECONDS
        if self._repeat or (self.waiting and self.waiting[0][0] < too_old):
            self.give_back(too_old)

    async def _look_for_batches(self) -> None:
        interval = 1 if self.provider.takes_batches else 10
        if self._repeat or time.monotonic() < self._batches_seen_at + interval:
            return None
        self._batches_seen_at = time.monotonic()
        if not self.provider.takes_batches:
            return await self.batches.dissolve()  # Left from before the provider was changed.
        if batch := await self.batches.claim():
            self._repeat = Submission(await self.claim(batch.members), batch)
