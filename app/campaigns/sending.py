import hashlib
import json
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from app import events
from app.accounts import entitlements
from app.accounts.rate_limits import Limit
from app.audience import selection, subscribers, suppressions
from app.audience.selection import Audience, Frozen
from app.campaigns import archive, templates
from app.core import addresses, clock
from app.core.errors import Conflict, Invalid
from app.core.inputs import Input
from app.delivery import sends
from app.mail.rendering import Content
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, EmailSend, Origin, Template

_TESTS = Limit("test mails", 30, timedelta(hours=1))


class TestRecipient(Input):
    email: Annotated[str, addresses.normalise]


async def content_of(tenant: Tenant, campaign: Campaign) -> Content:
    """A draft follows its template. From the moment of sending, the campaign has its own copy."""
    if campaign.status is not CampaignStatus.DRAFT:
        await tenant.db.refresh(campaign, ["content"])
        return Content.from_json(campaign.content or {})
    if campaign.template_id is None:
        raise Conflict("This campaign's template was deleted. Edit the campaign and choose another.")
    template = await tenant.get(Template, campaign.template_id)
    templates.require_active(template)
    return Content.of(template)


async def segments_of(tenant: Tenant, campaign: Campaign) -> Frozen:
    """A draft follows its segments too."""
    if campaign.status is not CampaignStatus.DRAFT:
        return campaign.frozen_segments
    return await selection.freeze(tenant, Audience(**campaign.audience))


def fingerprint(campaign: Campaign, content: Content, frozen: Frozen) -> str:
    """Changes whenever what would be sent, or the rule for who gets it, does."""
    parts = [asdict(content), campaign.audience, frozen and frozen["segments"]]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


async def send_test(tenant: Tenant, campaign: Campaign, to: TestRecipient) -> EmailSend:
    """A subscriber gets it with their own details, and anyone else with those of the preview's reader."""
    subscriber = await subscribers.by_email(tenant, to.email)
    if (subscriber and subscriber.status.is_stopped) or await suppressions.reason_for(tenant, to.email):
        raise Invalid(email=f"{to.email} has opted out of your mail, so it cannot get a test either.")
    await _TESTS.count(tenant, tenant.organization.id)
    await entitlements.reserve_mails(tenant, 1)
    content = await content_of(tenant, campaign)
    content = replace(content, subject=f"[Test] {content.subject}")
    details = None if subscriber else await templates.sample_reader(tenant) | {"email": to.email}
    events.audit(tenant, "campaign.tested", campaign, to=to.email)
    return await sends.queue_one(tenant, to.email, content, Origin.TEST, variables=details)


async def send(tenant: Tenant, campaign_id: UUID, reviewed: str | None = None) -> Campaign:
    """Does nothing the second time. `reviewed` is the `fingerprint` of what the sender was shown."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.status is not CampaignStatus.DRAFT:
        return campaign
    content, audience = await content_of(tenant, campaign), Audience(**campaign.audience)
    frozen = await segments_of(tenant, campaign)
    if reviewed is not None and reviewed != fingerprint(campaign, content, frozen):
        raise Conflict("This campaign, its template or a segment changed after you opened it. Reload and review it.")
    await selection.check(tenant, audience)
    campaign.frozen_segments = frozen
    if not (recipients := await sends.queue_campaign(tenant, campaign, audience)):
        raise Conflict("Nobody is in this audience, so nothing was sent. Choose other tags or add subscribers.")
    await entitlements.reserve_mails(tenant, recipients)
    campaign.status, campaign.started_at = CampaignStatus.SENDING, clock.now()
    campaign.content, campaign.recipient_count = asdict(content), recipients
    campaign.sent_template_id = campaign.template_id
    events.audit(tenant, "campaign.sent", campaign, name=campaign.name, recipients=recipients)
    await archive.publish_if_wanted(tenant, campaign)
    return campaign
