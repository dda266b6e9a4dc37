"""Pausing, resuming, cancelling and retrying a campaign. Workers follow within about a second."""

from dataclasses import asdict
from uuid import UUID

from sqlalchemy import Update, func, select, update

from app import events
from app.campaigns.sending import sending
from app.core import clock
from app.core.db.queue import Job
from app.core.errors import Conflict
from app.delivery.feedback import deliverability
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, SendStatus


async def pause(tenant: Tenant, campaign_id: UUID) -> Campaign:
    return await _change_status(tenant, campaign_id, "paused", CampaignStatus.PAUSED, CampaignStatus.SENDING)


async def resume(tenant: Tenant, campaign_id: UUID) -> Campaign:
    campaign = await _change_status(tenant, campaign_id, "resumed", CampaignStatus.SENDING, CampaignStatus.PAUSED)
    if campaign.pause_reason:
        campaign.pause_reason, campaign.counts_at_resume = None, asdict(deliverability.get_counts(campaign))
    return campaign


async def cancel(tenant: Tenant, campaign_id: UUID) -> Campaign:
    """Cancels the campaign. Its queued mails become due at once, so that the engine marks them as skipped."""
    under_way = CampaignStatus.SCHEDULED, CampaignStatus.SENDING, CampaignStatus.PAUSED
    campaign = await _change_status(tenant, campaign_id, "cancelled", CampaignStatus.CANCELLED, *under_way)
    if not campaign.started_at:
        campaign.frozen_segments = await sending.get_segments(tenant, campaign)
        campaign.started_at = campaign.sent_at = clock.now()
        campaign.is_tracked, campaign.test = False, None
    await tenant.db.execute(_make_due(campaign, SendStatus.QUEUED).where(EmailSend.due_at > func.now()))
    return campaign


async def retry_failed(tenant: Tenant, campaign_id: UUID) -> int:
    """Queues the failed mails again, and only those. They are already counted against the plan."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.status is CampaignStatus.CANCELLED or not campaign.failed_count:
        raise Conflict("Only a campaign with failed mails can be retried, and not once it is cancelled.")
    requeue = _make_due(campaign, SendStatus.FAILED).values(status=SendStatus.QUEUED, attempts=0)
    retried = await tenant.db.scalar(select(func.count()).select_from(requeue.returning(EmailSend.id).cte())) or 0
    campaign.failed_count = 0
    if campaign.sent_at:
        campaign.counts_at_resume = asdict(deliverability.get_counts(campaign))
        campaign.status, campaign.sent_at = CampaignStatus.SENDING, None
    tenant.transaction.enqueue(Job.DELIVER)
    events.audit(tenant, "campaign.retried", campaign, name=campaign.name, recipients=retried)
    return retried


def _make_due(campaign: Campaign, status: SendStatus) -> Update:
    mails = update(EmailSend).filter_by(campaign_id=campaign.id, status=status)
    return mails.values(due_at=func.now()).execution_options(synchronize_session=False)


async def _change_status(
    tenant: Tenant, campaign_id: UUID, verb: str, to: CampaignStatus, *allowed: CampaignStatus
) -> Campaign:
    """Moves the campaign from one of the `allowed` statuses. A repeat does nothing."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.status is not to:
        if campaign.status not in allowed:
            raise Conflict(f"A campaign whose status is {campaign.status} cannot be {verb}.")
        campaign.status, campaign.waiting_reason = to, None
        events.audit(tenant, f"campaign.{verb}", campaign, name=campaign.name)
        tenant.transaction.enqueue(Job.DELIVER)
        await tenant.db.flush()
    return campaign
