"""Closes a campaign once each of its mails has an outcome."""

from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.accounts import entitlements
from app.core import clock
from app.delivery import sends
from app.delivery.log import mailbox
from app.events import EventType
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, SendStatus
from app.models.sending import Feedback, FeedbackKind


async def finish(tenant: Tenant, campaign_id: UUID) -> None:
    """Closes a campaign whose every row has an outcome, with exact counts. Safe to repeat."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.sent_at or not campaign.started_at:
        return None
    counting = select(EmailSend.status, func.count()).filter_by(campaign_id=campaign.id).group_by(EmailSend.status)
    counts = dict.fromkeys(SendStatus, 0) | dict((await tenant.db.execute(counting)).all())
    if counts.pop(SendStatus.QUEUED):
        return None
    campaign.sent_count = counts[SendStatus.SENT]
    campaign.failed_count = counts[SendStatus.FAILED]
    campaign.skipped_count = counts[SendStatus.SKIPPED]
    campaign.mailbox_count = await mailbox.count_for_campaign(tenant, campaign)
    reporting = select(Feedback.kind, func.count()).filter_by(campaign_id=campaign.id).group_by(Feedback.kind)
    reports = dict((await tenant.db.execute(reporting)).all())
    campaign.bounced_count = reports.get(FeedbackKind.HARD_BOUNCE, 0)
    campaign.complained_count = reports.get(FeedbackKind.COMPLAINT, 0)
    if campaign.test:  # Kept with the campaign, as the mail log may be purged.
        campaign.test = campaign.test | {"sent": await sends.count_sent_by_version(tenant, campaign)}
    campaign.sent_at, campaign.waiting_reason = clock.now(), None
    if campaign.status is CampaignStatus.CANCELLED:
        return await entitlements.release_mails(tenant, campaign.skipped_count, campaign.started_at)
    all_failed = campaign.failed_count and not campaign.sent_count
    campaign.status = CampaignStatus.FAILED if all_failed else CampaignStatus.SENT
    totals = {f"{status}_count": number for status, number in counts.items()}
    events.emit(tenant, EventType.CAMPAIGN_SENT, campaign.id, name=campaign.name, status=campaign.status, **totals)
