"""The kinds of queue: the installation's own mail, an organization's single mail, and a campaign."""

import asyncio
import json
import time
from collections import Counter
from contextlib import AbstractAsyncContextManager
from typing import Any
from uuid import UUID

from sqlalchemy.orm import undefer

from app.audience.segments.selection import Audience
from app.core.db.database import Database
from app.delivery import outages
from app.delivery.engine import claims, composing, finishing
from app.delivery.engine.composing import Composer
from app.delivery.engine.mail_queue import MailQueue
from app.delivery.engine.outcome_store import OutcomeStore, Row
from app.delivery.engine.prefetch import Prefetcher
from app.delivery.feedback import deliverability, feedback
from app.delivery.sending_config import SendingConfig
from app.mail.bounces.reports import Report
from app.mail.message.mime import OutgoingMail
from app.mail.rendering.content import Content
from app.models.handles import Tenant, as_tenant
from app.models.mail import Campaign, MailContent
from app.models.outgoing import EmailSend, Origin, SendStatus
from app.models.sending import FeedbackKind
from app.providers.results import ProviderError, Rejected

# The owners are told of an error once the queue is held for this long at a time.
_NOTIFY_AT_HOLD_SECONDS = 8
_COUNTED = (SendStatus.SENT, SendStatus.FAILED, SendStatus.SKIPPED, FeedbackKind.HARD_BOUNCE)
_ADD_TO_COUNTERS = """
    UPDATE campaigns SET sent_count = sent_count + $2, failed_count = failed_count + $3,
        skipped_count = skipped_count + $4, bounced_count = bounced_count + $5, waiting_reason = $6
    WHERE id = $1 AND sent_at IS NULL
    RETURNING bounced_count + complained_count
"""


class SystemMailQueue(MailQueue):
    table = claims.SYSTEM_MAILS
    priority = 2

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        return await self.store.claim(claims.system_mail(by_id=isinstance(which, list)), which)

    async def compose(self, row: Row) -> OutgoingMail:
        return composing.compose_system_mail(self.database.settings, self.config, row)

    async def record_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        """Sign-in mail is never suppressed."""

    async def report(self) -> None:
        """Its errors go only to the log."""


class TenantQueue(MailQueue):
    organization_id: UUID
    # Whether the organization showed an error at the last sweep.
    had_error = False
    _reported: ProviderError | None = None

    def tenant(self) -> AbstractAsyncContextManager[Tenant]:
        return as_tenant(self.database, self.organization_id, feedback.ACTOR)

    async def record_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        async with self.tenant() as tenant:
            send = await tenant.get(EmailSend, row["id"])
            report = Report(kind, reply)
            is_new = await feedback.record(tenant, send, report, feedback.MAIL_SERVER, reply, counts=False)
        self.counts[kind] += is_new

    async def report(self) -> None:
        error = self.error
        if error and error is not self._reported:
            is_serious = isinstance(error, Rejected) or self.hold_seconds >= _NOTIFY_AT_HOLD_SECONDS
            async with self.tenant() as tenant:
                await outages.record(tenant, str(error), notify=is_serious)
        elif not error and (self.had_error or self._reported) and self.counts[SendStatus.SENT]:
            async with self.tenant() as tenant:
                outages.clear(tenant)
            self.had_error = False
        self._reported = error


class SingleMailQueue(TenantQueue):
    """One organization's mail of one origin. Triggers and sequences can mail a whole list, so theirs waits its turn."""

    def __init__(
        self, database: Database, store: OutcomeStore, config: SendingConfig, source: str, origin: Origin
    ) -> None:
        super().__init__(database, store, config, source)
        self._is_automated = origin in (Origin.TRIGGER, Origin.SEQUENCE)
        self.priority = int(not self._is_automated)
        self._origin = origin
        self._composers: dict[tuple[UUID, bool], Composer] = {}

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        self._composers.clear()
        statement = claims.single_mail(to_subscriber=self._is_automated, by_id=isinstance(which, list))
        return await self.store.claim(statement, which, self.organization_id, self._origin)

    async def compose(self, row: Row) -> OutgoingMail:
        key = row["content_id"], row["is_transactional"]
        if not (composer := self._composers.get(key)):
            async with self.tenant() as tenant:
                stored = await tenant.get(MailContent, row["content_id"])
            content = Content.from_row(stored)
            composer = await asyncio.to_thread(
                Composer, self.config, content, is_marketing=not key[1], origin=self._origin, utm=stored.utm
            )
            self._composers[key] = composer
        return composer.compose(row, json.loads(row["variables"] or "{}"))


class CampaignQueue(TenantQueue):
    stores_subjects = False

    def __init__(
        self, database: Database, store: OutcomeStore, config: SendingConfig, source: str, campaign_id: UUID
    ) -> None:
        super().__init__(database, store, config, source)
        self.campaign_id = campaign_id
        self.is_paused = self._is_cancelled = False
        self._audience_sql = ""
        self._versions: list[Composer] = []
        self._prefetcher = Prefetcher(lambda row: self.provider.encode(self._compose(row)), config.signer, self.waiting)

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        if not self._audience_sql:
            async with self.tenant() as tenant:
                campaign = await tenant.get(
                    Campaign, self.campaign_id, undefer(Campaign.content), undefer(Campaign.content_b)
                )
            self._versions = [
                await asyncio.to_thread(Composer, self.config, Content.from_json(stored), campaign=campaign)
                for stored in (campaign.content, campaign.content_b)
                if stored
            ]
            self.sender_refusals.has_sent = campaign.sent_count > 0
            self._audience_sql = Audience(**campaign.audience).condition_sql(campaign.frozen_segments)
        statement = claims.campaign_mail(self._audience_sql, by_id=isinstance(which, list))
        return await self.store.claim(statement, which, self.campaign_id)

    async def compose(self, row: Row) -> OutgoingMail:
        return self._compose(row)

    def _compose(self, row: Row) -> OutgoingMail:
        version: int = row["version"]
        return self._versions[version].compose(row)

    async def encode(self, row: Row) -> Any:
        return await self._prefetcher.take(row) or await super().encode(row)

    async def refill(self) -> None:
        self.only_skipped = False
        if not self.is_paused:
            await super().refill()

    def release(self, claimed_before: float = float("inf")) -> None:
        self._prefetcher.clear()
        super().release(claimed_before)

    def cancel(self) -> None:
        """Releases the claimed rows, so that the next claims skip them with all the others."""
        if not self._is_cancelled:
            self._is_cancelled, self._held_until = True, time.monotonic()
            self.recover()
            self.release()

    async def report(self) -> None:
        has_changed = bool(self.counts) or self.error is not self._reported
        await super().report()
        if not has_changed:
            return
        counts, self.counts = self.counts, Counter()
        added = (counts[key] for key in _COUNTED)
        reason = self.error and str(self.error)
        if await self.store.pool.fetchval(_ADD_TO_COUNTERS, self.campaign_id, *added, reason):
            async with self.tenant() as tenant:
                if await deliverability.pause_if_harmful(tenant, self.campaign_id):
                    self.is_paused = True
                    self.release()

    async def finish_if_done(self) -> None:
        queued = "SELECT true FROM email_sends WHERE campaign_id = $1 AND status = 'queued' ORDER BY due_at LIMIT 1"
        is_idle = self.is_drained and not self.has_mail and not self.in_flight
        if is_idle and not await self.store.pool.fetchval(queued, self.campaign_id):
            await self.report()
            async with self.tenant() as tenant:
                await finishing.finish(tenant, self.campaign_id)
