"""A/B tests. Every recipient has one row from the start, so nobody can get both versions."""

import math
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Select, and_, func, or_, select

from app import events
from app.campaigns import archive, reports
from app.campaigns.writing import Metric
from app.core import clock
from app.core.database import Database
from app.core.errors import Conflict
from app.core.queue import Job
from app.delivery import sends
from app.models.activity import Deed
from app.models.handles import Platform, Tenant, as_tenant
from app.models.mail import Campaign, CampaignStatus, EmailSend, SendStatus

NAMES = ("A", "B")
_CHANCE_THAT_COUNTS = 0.05
# With fewer expected in any cell of the table, the normal approximation does not hold.
_FEWEST = 5


@dataclass(frozen=True)
class Group:
    recipients: int
    opened: int
    clicked: int
    score: int

    @property
    def rate(self) -> float:
        return self.score / max(1, self.recipients)


@dataclass(frozen=True)
class Standing:
    groups: tuple[Group, ...]

    @property
    def leader(self) -> int:
        """A wins a tie."""
        return int(self.groups[1].rate > self.groups[0].rate)

    @property
    def is_significant(self) -> bool:
        """By a two-sided z-test of two proportions."""
        a, b = self.groups
        shared = (a.score + b.score) / max(1, a.recipients + b.recipients)
        if min(a.recipients, b.recipients) * min(shared, 1 - shared) < _FEWEST:
            return False
        spread = math.sqrt(shared * (1 - shared) * (1 / a.recipients + 1 / b.recipients))
        return math.erfc(abs(a.rate - b.rate) / spread / math.sqrt(2)) < _CHANCE_THAT_COUNTS


def standing(campaign: Campaign, report: reports.Report) -> Standing | None:
    if not campaign.test or "sizes" not in campaign.test:
        return None
    deed = Deed.OPENED if campaign.test["metric"] == Metric.OPENS else Deed.CLICKED
    tallies = zip(campaign.test["sizes"], report.by_group, strict=True)
    return Standing(tuple(Group(size, did[Deed.OPENED], did[Deed.CLICKED], did[deed]) for size, did in tallies))


async def pick(tenant: Tenant, campaign_id: UUID, winner: int) -> Campaign:
    """Sends this version to the rest."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if not campaign.awaits_winner:
        raise Conflict("This campaign has no A/B test that waits for a winner.")
    campaign.winner, campaign.test_ends_at = winner, clock.now()
    await sends.release_held(tenant, campaign)
    events.audit(tenant, "campaign.winner_picked", campaign, name=campaign.name, winner=NAMES[winner])
    await archive.publish_if_wanted(tenant, campaign)
    return campaign


async def wake_where_due(platform: Platform) -> None:
    for campaign in await platform.db.scalars(_due()):
        ids = {"organization_id": str(campaign.organization_id), "campaign_id": str(campaign.id)}
        platform.transaction.wake(Job.ADVANCE_TEST, **ids)


async def advance(database: Database, organization_id: UUID, campaign_id: UUID) -> None:
    """The wait begins when the test's mails have left, however long that took, and ends with the pick."""
    async with as_tenant(database, organization_id) as tenant:
        if not (campaign := await tenant.db.scalar(_due().filter_by(id=campaign_id))) or not campaign.test:
            return
        if not campaign.test_ends_at:
            campaign.test_ends_at = clock.now() + timedelta(hours=campaign.test["hours"])
        elif now := standing(campaign, await reports.of(tenant, campaign)):
            await pick(tenant, campaign.id, now.leader)


def _due() -> Select[Campaign]:
    leaving = select(EmailSend.id).where(
        EmailSend.campaign_id == Campaign.id, EmailSend.status == SendStatus.QUEUED, EmailSend.due_at <= func.now()
    )
    waiting = select(Campaign).where(
        Campaign.test.is_not(None),
        Campaign.winner.is_(None),
        Campaign.status.in_([CampaignStatus.SENDING, CampaignStatus.SENT]),
        or_(Campaign.test_ends_at <= clock.now(), and_(Campaign.test_ends_at.is_(None), ~leaving.exists())),
    )
    return waiting.with_for_update(of=Campaign, key_share=True, skip_locked=True)
