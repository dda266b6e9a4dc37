"""Bounce and complaint rates, and the pause that stops one campaign from ruining a sender for everyone."""

from dataclasses import dataclass
from datetime import date, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from app import events
from app.core import clock
from app.delivery import notices
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus

DAYS = 30


@dataclass(frozen=True)
class Threshold:
    percent: float
    sample: int

    def is_exceeded(self, count: int, mails: int) -> bool:
        return mails >= self.sample and 100 * count > self.percent * mails


BOUNCES, COMPLAINTS = Threshold(5, 200), Threshold(0.3, 1_000)


@dataclass(frozen=True)
class Counts:
    mails: int = 0
    bounced: int = 0
    complained: int = 0

    @property
    def bounce_percent(self) -> float:
        return 100 * self.bounced / max(self.mails, self.bounced, 1)

    @property
    def complaint_percent(self) -> float:
        return 100 * self.complained / max(self.mails, self.complained, 1)


def get_counts(campaign: Campaign) -> Counts:
    return Counts(campaign.sent_count + campaign.failed_count, campaign.bounced_count, campaign.complained_count)


async def pause_if_harmful(tenant: Tenant, campaign_id: UUID) -> bool:
    """Pauses the campaign if its rates since the start or the last resume are too high, and returns whether it did."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.status is not CampaignStatus.SENDING or campaign.settled_count >= campaign.recipient_count:
        return False
    now, before = get_counts(campaign), Counts(**campaign.counts_at_resume or {})
    new = Counts(now.mails - before.mails, now.bounced - before.bounced, now.complained - before.complained)
    if BOUNCES.is_exceeded(new.bounced, new.mails):
        what, percent, limit = f"{new.bounced:,} of {new.mails:,} mails bounced", new.bounce_percent, BOUNCES
    elif COMPLAINTS.is_exceeded(new.complained, new.mails):
        what = f"{new.complained:,} of {new.mails:,} mails were marked as spam"
        percent, limit = new.complaint_percent, COMPLAINTS
    else:
        return False
    campaign.status = CampaignStatus.PAUSED
    campaign.pause_reason = reason = f"{what}. That is {percent:.1f}%, and the limit is {limit.percent:g}%."
    events.audit(tenant, "campaign.paused", campaign, name=campaign.name, reason=reason)
    page = tenant.dashboard_url(f"campaigns/{campaign.id}")
    await notices.notify_owners(tenant, "campaign_paused", campaign=campaign.name, reason=reason, url=page)
    return True


async def count_by_day(tenant: Tenant) -> dict[date, Counts]:
    """The counts of each recent day. A bounce counts on the day when its mail was queued."""
    zone = tenant.organization.time_zone
    today = clock.now().astimezone(ZoneInfo(zone)).date()
    rows = await tenant.sql(
        """
        SELECT (at AT TIME ZONE :zone)::date, sum(mails)::int, sum(bounced)::int, sum(complained)::int FROM (
            SELECT started_at, sent_count - mailbox_count + failed_count, bounced_count, complained_count
            FROM campaigns WHERE organization_id = :org AND started_at > :since
            UNION ALL
            SELECT created_at, 1, 0, 0 FROM email_sends e
            WHERE organization_id = :org AND campaign_id IS NULL AND created_at > :since
              AND (status = 'sent' OR status = 'failed' AND attempts > 0)
              AND NOT EXISTS (SELECT FROM mailbox_messages m WHERE m.organization_id = :org AND m.id = e.id)
            UNION ALL
            SELECT mailed_at, 0, (kind = 'hard_bounce')::int, (kind = 'complaint')::int FROM mail_feedback
            WHERE organization_id = :org AND campaign_id IS NULL AND mailed_at > :since
        ) AS each (at, mails, bounced, complained)
        GROUP BY 1
        """,
        zone=zone,
        since=clock.now() - timedelta(days=DAYS + 1),
    )
    found = {row[0]: Counts(*row[1:]) for row in rows}
    return {day: found.get(day, Counts()) for day in (today - timedelta(days=n) for n in reversed(range(DAYS)))}
