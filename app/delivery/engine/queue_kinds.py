"""The kinds of stream: the installation's own mail, an organization's single mail, and a campaign."""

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
from app.mail.message.mime import Letter
from app.mail.rendering.content import Content
from app.models.handles import Tenant, as_tenant
from app.models.mail import Campaign, EmailSend, MailContent, Origin, SendStatus
from app.models.sending import FeedbackKind
from app.providers.base import ProviderError, Rejected

_HOLD_WORTH_TELLING = 8
_ADD_TO_TALLY = """
    UPDATE campaigns SET sent_count = sent_count + $2, failed_count = failed_count + $3,
        skipped_count = skipped_count + $4, bounced_count = bounced_count + $5, waiting_reason = $6
    WHERE id = $1 AND sent_at IS NULL
    RETURNING bounced_count + complained_count
"""


class SystemMailQueue(MailQueue):
    table = claims.SYSTEM_MAILS
    urgency = 2

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        return await self.ledger.claim(claims.system_mail(by_id=isinstance(which, list)), which)

    async def letter_for(self, row: Row) -> Letter:
        return composing.compose_system_mail(self.database.settings, self.route, row)

    async def note_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        """Sign-in mail is never suppressed."""

    async def report(self) -> None:
        """Its trouble is in the log."""


class TenantQueue(MailQueue):
    organization_id: UUID
    # As the last sweep found the organization.
    had_trouble = False
    _reported: ProviderError | None = None

    def tenant(self) -> AbstractAsyncContextManager[Tenant]:
        return as_tenant(self.database, self.organization_id, feedback.ACTOR)

    async def note_refusal(self, row: Row, kind: FeedbackKind, reply: str) -> None:
        async with self.tenant() as tenant:
            send = await tenant.get(EmailSend, row["id"])
            report = Report(kind, reply)
            is_new = await feedback.record(tenant, send, report, feedback.MAIL_SERVER, reply, counts=False)
        self.tally[kind] += is_new

    async def report(self) -> None:
        trouble = self.trouble
        if trouble and trouble is not self._reported:
            is_serious = isinstance(trouble, Rejected) or self.hold_seconds >= _HOLD_WORTH_TELLING
            async with self.tenant() as tenant:
                await outages.record(tenant, str(trouble), tell_owners=is_serious)
        elif not trouble and (self.had_trouble or self._reported) and self.tally[SendStatus.SENT]:
            async with self.tenant() as tenant:
                outages.clear(tenant)
            self.had_trouble = False
        self._reported = trouble


class SingleMailQueue(TenantQueue):
    """One organization's mail of one origin. Triggers and sequences can mail a whole list, so theirs waits its turn."""

    def __init__(
        self, database: Database, ledger: OutcomeStore, route: SendingConfig, source: str, origin: Origin
    ) -> None:
        super().__init__(database, ledger, route, source)
        self._is_automated = origin in (Origin.TRIGGER, Origin.SEQUENCE)
        self.urgency = int(not self._is_automated)
        self._origin = origin
        self._mailings: dict[tuple[UUID, bool], Composer] = {}

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        self._mailings.clear()
        statement = claims.single_mail(to_subscriber=self._is_automated, by_id=isinstance(which, list))
        return await self.ledger.claim(statement, which, self.organization_id, self._origin)

    async def letter_for(self, row: Row) -> Letter:
        key = row["content_id"], row["is_transactional"]
        if not (mailing := self._mailings.get(key)):
            async with self.tenant() as tenant:
                stored = await tenant.get(MailContent, row["content_id"])
            content = Content.from_row(stored)
            mailing = await Composer.prepare(
                self.database.settings,
                self.route,
                content,
                is_marketing=not key[1],
                origin=self._origin,
                utm=stored.utm,
            )
            self._mailings[key] = mailing
        return mailing.letter_for(row, json.loads(row["variables"] or "{}"))


class CampaignQueue(TenantQueue):
    keeps_subjects = False

    def __init__(
        self, database: Database, ledger: OutcomeStore, route: SendingConfig, source: str, campaign_id: UUID
    ) -> None:
        super().__init__(database, ledger, route, source)
        self.campaign_id = campaign_id
        self.is_paused = self._is_cancelled = False
        self._audience_sql = ""
        self._versions: list[Composer] = []
        self._runs = Prefetcher(lambda row: self.provider.encode(self._letter(row)), route.signer, self.waiting)

    async def claim(self, which: int | list[UUID]) -> list[Row]:
        if not self._audience_sql:
            async with self.tenant() as tenant:
                campaign = await tenant.get(
                    Campaign, self.campaign_id, undefer(Campaign.content), undefer(Campaign.content_b)
                )
            self._versions = [
                await Composer.prepare(
                    self.database.settings, self.route, Content.from_json(stored), is_marketing=True, campaign=campaign
                )
                for stored in (campaign.content, campaign.content_b)
                if stored
            ]
            self.doubts.has_sent = campaign.sent_count > 0
            self._audience_sql = Audience(**campaign.audience).condition_sql(campaign.frozen_segments)
        statement = claims.campaign_mail(self._audience_sql, by_id=isinstance(which, list))
        return await self.ledger.claim(statement, which, self.campaign_id)

    async def letter_for(self, row: Row) -> Letter:
        return self._letter(row)

    def _letter(self, row: Row) -> Letter:
        version: int = row["version"]
        return self._versions[version].letter_for(row)

    async def mail_for(self, row: Row) -> Any:
        return await self._runs.take(row) or await super().mail_for(row)

    async def refill(self) -> None:
        self.only_skipped = False
        if not self.is_paused:
            await super().refill()

    def give_back(self, claimed_before: float = float("inf")) -> None:
        self._runs.forget()
        super().give_back(claimed_before)

    def cancel(self) -> None:
        """Claims now skip every row. Those claimed before go back, to be claimed again."""
        if not self._is_cancelled:
            self._is_cancelled, self._held_until = True, time.monotonic()
            self.recover()
            self.give_back()

    async def report(self) -> None:
        is_news = bool(self.tally) or self.trouble is not self._reported
        await super().report()
        if not is_news:
            return
        tally, self.tally = self.tally, Counter()
        counts = (
            tally[key] for key in (SendStatus.SENT, SendStatus.FAILED, SendStatus.SKIPPED, FeedbackKind.HARD_BOUNCE)
        )
        if await self.ledger.pool.fetchval(
            _ADD_TO_TALLY, self.campaign_id, *counts, self.trouble and str(self.trouble)
        ):
            async with self.tenant() as tenant:
                if await deliverability.pause_if_harmful(tenant, self.campaign_id):
                    self.is_paused = True
                    self.give_back()

    async def finish_if_done(self) -> None:
        queued = "SELECT true FROM email_sends WHERE campaign_id = $1 AND status = 'queued' ORDER BY due_at LIMIT 1"
        is_idle = self.is_drained and not self.has_mail and not self.in_flight
        if is_idle and not await self.ledger.pool.fetchval(queued, self.campaign_id):
            await self.report()
            async with self.tenant() as tenant:
                await finishing.finish(tenant, self.campaign_id)
