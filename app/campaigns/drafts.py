from typing import Annotated
from uuid import UUID

from sqlalchemy import select

from app import events
from app.audience import selection
from app.audience.selection import Audience
from app.core.errors import Conflict, Invalid
from app.core.inputs import Input, line, reference
from app.core.paging import Page, Slice, Window, page_of, slice_of
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, Template


class CampaignDetails(Input):
    name: Annotated[str, line(200, required=True)]
    template_id: Annotated[UUID, reference]


async def page(tenant: Tenant, cursor: str | None = None, size: int = 50) -> Page[Campaign]:
    return await page_of(tenant.db, select(Campaign), cursor, size)


async def listed(tenant: Tenant, status: CampaignStatus | None, window: Window) -> Slice[Campaign]:
    return await slice_of(tenant.db, select(Campaign).filter_by(status=status) if status else select(Campaign), window)


async def create(tenant: Tenant, details: CampaignDetails, audience: Audience) -> Campaign:
    await _check(tenant, details, audience)
    campaign = await tenant.add(Campaign(audience=audience.to_json(), **vars(details)))
    events.audit(tenant, "campaign.created", campaign, name=campaign.name)
    return campaign


async def duplicate(tenant: Tenant, campaign: Campaign) -> Campaign:
    if campaign.template_id is None:
        raise Conflict("This campaign's template was deleted, so it cannot be copied.")
    details = CampaignDetails(name=f"{campaign.name[:193]} (copy)", template_id=campaign.template_id)
    try:
        return await create(tenant, details, Audience(**campaign.audience))
    except Invalid as error:
        raise Conflict(f"This campaign cannot be copied. {error}") from None


async def change(tenant: Tenant, campaign_id: UUID, details: CampaignDetails, audience: Audience) -> None:
    campaign = await locked_draft(tenant, campaign_id)
    await _check(tenant, details, audience)
    changes = details.apply_to(campaign)
    if campaign.audience != audience.to_json():
        changes["audience"] = [campaign.audience, audience.to_json()]
        campaign.audience = audience.to_json()
    if changes:
        events.audit(tenant, "campaign.updated", campaign, **changes)


async def delete(tenant: Tenant, campaign_id: UUID) -> Campaign:
    """Only a draft: a sent campaign is the record of who got what."""
    campaign = await locked_draft(tenant, campaign_id)
    events.audit(tenant, "campaign.deleted", campaign, name=campaign.name)
    await tenant.db.delete(campaign)
    return campaign


async def locked_draft(tenant: Tenant, campaign_id: UUID) -> Campaign:
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.status is not CampaignStatus.DRAFT:
        raise Conflict("This campaign has already been sent, so it can no longer be changed.")
    return campaign


async def _check(tenant: Tenant, details: CampaignDetails, audience: Audience) -> None:
    if not await tenant.repository(Template).exists(id=details.template_id):
        raise Invalid(template_id="This template no longer exists. Choose another.")
    await selection.check(tenant, audience)
