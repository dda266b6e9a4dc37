"""A/B tests. Every recipient has one row from the start, so nobody can get both versions."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy import Select, and_, func, or_, select

from app import events
from app.campaigns import archive
from app.campaigns.drafts.draft_content import Metric
from app.campaigns.tracking import reports
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import Conflict
from app.delivery import notices, sends
from app.models.activity import EngagementType
from app.models.handles import Platform, Tenant, as_tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, SendStatus

NAMES = ("A", "B")
_SIGNIFICANCE_LEVEL = 0.05
# With fewer expected in any cell of the table, the normal approximation does not hold.
_MIN_EXPECTED_COUNT = 5
# How long a test waits for mails that a server has deferred, if they are more than a few.
_WAIT_FOR_DEFERRED = timedelta(hours=1)
_NOTHING_SENT = "None of its test’s mails could be sent. Retry the failed or pick a version, and then resume it."


@dataclass(frozen=True)
class VersionStats:
    """One version's results. Its recipients are those whose mail has left."""

    recipients: int
    opened: int
    clicked: int
    score: int

    @property
    def rate(self) -> float:
        return self.score / max(1, self.recipients)


@dataclass(frozen=True)
class Results:
    groups: tuple[VersionStats, ...]

    @property
    def leader(self) -> int:
        """The index of the version that is ahead. A wins a tie, unless only B has reached anyone."""
        a, b = ((group.rate, group.recipients > 0) for group in self.groups)
        return int(b > a)

    @property
    def is_significant(self) -> bool:
        """Whether the gap is more than chance, by a two-sided z-test of two proportions."""
        a, b = self.groups
        shared = (a.score + b.score) / max(1, a.recipients + b.recipients)
        if min(a.recipients, b.recipients) * min(shared, 1 - shared) < _MIN_EXPECTED_COUNT:
            return False
        spread = math.sqrt(shared * (1 - shared) * (1 / a.recipients + 1 / b.recipients))
        return math.erfc(abs(a.rate - b.rate) / spread / math.sqrt(2)) < _SIGNIFICANCE_LEVEL


@dataclass(frozen=True)
class Progress:
    """How far a test's mails have got. `deferred` are those that were tried and wait for another try."""

    sent: int
    untried: int
    deferred: int
    last_sent_at: datetime | None

    @property
    def is_sent(self) -> bool:
        """Whether the test is out. One mail or a tenth may still be deferred, or half if none has left for an hour."""
        if self.untried or not self.last_sent_at:
            return False
        if self.deferred <= max(1, (self.sent + self.deferred) // 10):
            return True
        return self.deferred <= self.sent and self.last_sent_at < clock.now() - _WAIT_FOR_DEFERRED

    @property
    def has_failed(self) -> bool:
        return not (self.sent or self.untried or self.deferred)


async def get_results(tenant: Tenant, campaign: Campaign, report: reports.Report) -> Results | None:
    if not campaign.test or "sizes" not in campaign.test:
        return None
    metric = EngagementType.OPENED if campaign.test["metric"] == Metric.OPENS else EngagementType.CLICKED
    if campaign.sent_at:  # For an old test whose mail log is gone, only the groups' sizes are known.
        sent = campaign.test.get("sent", campaign.test["sizes"])
    else:
        sent = await sends.count_sent_by_version(tenant, campaign)
    groups = (
        VersionStats(size, counts[EngagementType.OPENED], counts[EngagementType.CLICKED], counts[metric])
        for size, counts in zip(sent, report.by_group, strict=True)
    )
    return Results(tuple(groups))


async def pick_winner(tenant: Tenant, campaign_id: UUID, winner: int) -> Campaign:
    """Ends the test, and sends the winning version to the rest of the audience."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if not campaign.awaits_winner:
        raise Conflict("This campaign has no A/B test that waits for a winner.")
    campaign.winner, campaign.test_ends_at = winner, clock.now()
    await sends.release_held(tenant, campaign)
    events.audit(tenant, "campaign.winner_picked", campaign, name=campaign.name, winner=NAMES[winner])
    await archive.publish_if_automatic(tenant, campaign)
    return campaign


async def enqueue_due(platform: Platform) -> None:
    for campaign in await platform.db.scalars(_select_due()):
        ids = {"organization_id": campaign.organization_id, "campaign_id": campaign.id}
        platform.transaction.enqueue(Job.ADVANCE_TEST, **ids)


async def advance(database: Database, organization_id: UUID, campaign_id: UUID) -> None:
    """The job that moves a test on: it starts the wait once the test's mails have left, and later picks the winner."""
    async with as_tenant(database, organization_id) as tenant:
        campaign = await tenant.db.scalar(_select_due().filter_by(id=campaign_id))
        if not campaign or not campaign.test:
            return
        progress = await _get_progress(tenant, campaign)
        if not progress.is_sent:
            campaign.test_ends_at = None
            if progress.has_failed and campaign.recipient_count > sum(campaign.test["sizes"]):
                await _pause(tenant, campaign)
        elif not campaign.test_ends_at:
            campaign.test_ends_at = clock.now() + timedelta(hours=campaign.test["hours"])
        elif results := await get_results(tenant, campaign, await reports.get(tenant, campaign)):
            await pick_winner(tenant, campaign.id, results.leader)


def _select_due() -> Select[Campaign]:
    untried = select(EmailSend.id).where(
        EmailSend.campaign_id == Campaign.id,
        EmailSend.status == SendStatus.QUEUED,
        EmailSend.due_at <= func.now(),
        EmailSend.attempts == 0,
    )
    waiting = select(Campaign).where(
        Campaign.test.is_not(None),
        Campaign.winner.is_(None),
        Campaign.status.in_([CampaignStatus.SENDING, CampaignStatus.SENT]),
        ~Campaign.reached_nobody,
        or_(Campaign.test_ends_at <= clock.now(), and_(Campaign.test_ends_at.is_(None), ~untried.exists())),
    )
    return waiting.with_for_update(of=Campaign, key_share=True, skip_locked=True)


async def _get_progress(tenant: Tenant, campaign: Campaign) -> Progress:
    is_queued = EmailSend.status == SendStatus.QUEUED
    query = select(
        func.count().filter(EmailSend.status == SendStatus.SENT),
        func.count().filter(is_queued, EmailSend.attempts == 0),
        func.count().filter(is_queued, EmailSend.attempts > 0),
        func.max(EmailSend.sent_at),
    ).where(EmailSend.campaign_id == campaign.id, EmailSend.test_group.is_not(None))
    return Progress(*(await tenant.db.execute(query)).one())


async def _pause(tenant: Tenant, campaign: Campaign) -> None:
    """Pauses a test whose mails all failed, and tells the owners. Otherwise the rest would wait for ever."""
    campaign.status, campaign.pause_reason = CampaignStatus.PAUSED, _NOTHING_SENT
    events.audit(tenant, "campaign.paused", campaign, name=campaign.name, reason=_NOTHING_SENT)
    page = tenant.dashboard_url(f"campaigns/{campaign.id}")
    await notices.notify_owners(tenant, "test_paused", campaign=campaign.name, reason=_NOTHING_SENT, url=page)
