"""A stream is one source of mail, with the rows that this worker has claimed from it and not yet sent."""

import json
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from contextlib import suppress
from uuid import UUID

from sqlalchemy.orm import undefer

from app.audience.selection import Audience
from app.core.database import Database
from app.delivery import composing, finishing
from app.delivery.composing import Mailing
from app.delivery.ledger import SENDS, SYSTEM_MAILS, Ledger, Outcome, Row
from app.mail.mime import Message
from app.mail.rendering import Content
from app.models.handles import as_tenant
from app.models.mail import Campaign, MailContent, Origin, SendStatus

logger = logging.getLogger(__name__)

_BATCH_SECONDS = 1.5
_LARGEST_BATCH = 2_000
# Consent was checked at the claim. A row that has waited this long is given back, and checked again.
_FRESH_SECONDS = 5
_LONGEST_HOLD = 60
_COMPOSE_AHEAD_SECONDS = 0.004


class Stream(ABC):
    table = SENDS
    keeps_subjects = True

    def __init__(self, database: Database, ledger: Ledger) -> None:
        self.database, self.ledger = database, ledger
        self.waiting: deque[tuple[float, Row]] = deque()
        self.in_flight: set[UUID] = set()
        self.tally: Counter[SendStatus] = Counter()
        self.is_drained = False
        self.trouble: str | None = None
        self._size = database.settings.mail_connections
        self._taken, self._claimed_at = 0, 0.0
        self._hold_seconds, self._held_until = 0.0, 0.0

    @abstractmethod
    async def claim(self, size: int) -> list[Row]: ...

    @abstractmethod
    async def compose(self, row: Row) -> tuple[Message, bool]:
        """The mail, and whether it stays in the built-in mailbox."""

    @property
    def is_low(self) -> bool:
        return len(self.waiting) <= self._size // 3 and not self.is_drained

    async def refill(self) -> None:
        self._give_back_stale()
        now = time.monotonic()
        if not self.is_low or now < self._held_until:
            return
        if self._taken:
            at_this_rate = int(self._taken / (now - self._claimed_at) * _BATCH_SECONDS)
            self._size = max(2, min(at_this_rate, self._size * 4, _LARGEST_BATCH))
        self._taken, self._claimed_at = 0, now
        rows = await self.claim(self._size)
        self.waiting.extend((now, row) for row in rows)
        self.is_drained = len(rows) < self._size

    def take(self) -> Row | None:
        self._give_back_stale()
        if not self.waiting:
            return None
        row = self.waiting.popleft()[1]
        self.in_flight.add(row["id"])
        self._taken += 1
        return row

    def hold(self, trouble: str) -> None:
        """Pauses the stream, for twice as long each time the trouble is still there."""
        if time.monotonic() >= self._held_until:
            self._hold_seconds = min(max(1, self._hold_seconds * 2), _LONGEST_HOLD)
            self._held_until = time.monotonic() + self._hold_seconds
            logger.warning("%s Trying again in %d s.", trouble, self._hold_seconds)
        self.trouble, self._taken, self._size = trouble, 0, 2
        self.give_back()

    def recover(self) -> None:
        self.trouble, self._hold_seconds = None, 0

    def give_back(self, claimed_before: float = float("inf")) -> None:
        while self.waiting and self.waiting[0][0] < claimed_before:
            self.ledger.store(Outcome(self.table, self.waiting.popleft()[1]["id"]))

    def _give_back_stale(self) -> None:
        self.give_back(time.monotonic() - _FRESH_SECONDS)


class SystemStream(Stream):
    table = SYSTEM_MAILS

    async def claim(self, size: int) -> list[Row]:
        return await self.ledger.claim_system_mail(size) if self.database.settings.smtp else []

    async def compose(self, row: Row) -> tuple[Message, bool]:
        return composing.system_message_for(self.database.settings, row), False


class TenantStream(Stream):
    is_urgent = False

    def __init__(self, database: Database, ledger: Ledger, organization_id: UUID) -> None:
        super().__init__(database, ledger)
        self.organization_id = organization_id
        self.last_turn = 0


class SingleStream(TenantStream):
    """One organization's mail of one origin. Triggers can mail a whole list, so theirs waits its turn."""

    def __init__(self, database: Database, ledger: Ledger, organization_id: UUID, origin: Origin) -> None:
        super().__init__(database, ledger, organization_id)
        self.is_urgent = origin is not Origin.TRIGGER
        self._origin = origin
        self._mailings: dict[tuple[UUID, bool], Mailing] = {}

    async def claim(self, size: int) -> list[Row]:
        self._mailings.clear()  # So that changed settings reach a stream that never runs dry.
        return await self.ledger.claim_single_mail(size, self.organization_id, self._origin)

    async def compose(self, row: Row) -> tuple[Message, bool]:
        key = row["content_id"], row["is_transactional"]
        if not (mailing := self._mailings.get(key)):
            async with as_tenant(self.database, self.organization_id) as tenant:
                content = Content.of(await tenant.get(MailContent, row["content_id"]))
            mailing = self._mailings[key] = await Mailing.prepare(tenant, content, is_transactional=key[1])
        return mailing.message_for(row, json.loads(row["variables"] or "{}")), mailing.stays_in_mailbox


class CampaignStream(TenantStream):
    keeps_subjects = False

    def __init__(self, database: Database, ledger: Ledger, organization_id: UUID, campaign_id: UUID) -> None:
        super().__init__(database, ledger, organization_id)
        self.campaign_id = campaign_id
        self._is_cancelled = False
        self._audience_sql = ""
        self._mailing: Mailing
        self._composed: dict[UUID, Message] = {}
        self._reported_trouble: str | None = None

    async def claim(self, size: int) -> list[Row]:
        if not self._audience_sql:
            async with as_tenant(self.database, self.organization_id) as tenant:
                campaign = await tenant.get(Campaign, self.campaign_id, undefer(Campaign.content))
            content = Content.from_json(campaign.content or {})
            self._mailing = await Mailing.prepare(tenant, content)
            self._audience_sql = Audience(**campaign.audience).condition_sql()
        return await self.ledger.claim_campaign_mail(size, self.campaign_id, self._audience_sql)

    async def compose(self, row: Row) -> tuple[Message, bool]:
        if not (message := self._composed.pop(row["id"], None)):
            message = self._mailing.message_for(row)
            self._compose_ahead()
        return message, self._mailing.stays_in_mailbox

    def _compose_ahead(self) -> None:
        """In a run, mails are composed in a third of the time: the code stays in the processor's cache."""
        self._composed, until = {}, time.monotonic() + _COMPOSE_AHEAD_SECONDS
        with suppress(Exception):  # It will fail again in its own turn, and get its outcome then.
            for _, row in self.waiting:
                self._composed[row["id"]] = self._mailing.message_for(row)
                if time.monotonic() > until:
                    break

    def give_back(self, claimed_before: float = float("inf")) -> None:
        if self.waiting and self.waiting[0][0] < claimed_before:
            self._composed.clear()
        super().give_back(claimed_before)

    def cancel(self) -> None:
        """Claims now skip every row. Those claimed before go back, to be claimed again."""
        if not self._is_cancelled:
            self._is_cancelled, self._held_until = True, 0
            self.recover()
            self.give_back()

    async def report_progress(self) -> None:
        if self.tally or self.trouble != self._reported_trouble:
            tally, self.tally, trouble = self.tally, Counter(), self.trouble
            await self.ledger.add_to_tally(self.campaign_id, tally, trouble)
            self._reported_trouble = trouble

    async def finish_if_done(self) -> None:
        is_idle = self.is_drained and not self.waiting and not self.in_flight
        if is_idle and not await self.ledger.has_queued(self.campaign_id):
            async with as_tenant(self.database, self.organization_id) as tenant:
                await finishing.finish(tenant, self.campaign_id)
