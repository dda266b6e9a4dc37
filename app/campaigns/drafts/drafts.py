"""Creating, listing, changing and deleting campaigns."""

from dataclasses import replace
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import select

from app import events
from app.audience.segments import selection
from app.audience.segments.selection import Audience
from app.campaigns.drafts import autosave, draft_content
from app.campaigns.drafts.draft_content import DraftContent
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.errors import Conflict, Invalid
from app.core.inputs import Change, Input, line
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, Template


class CampaignDetails(Input):
    name: Annotated[str, line(200, required=True)]
    is_tracked: bool = True
    utm_source: Annotated[str, line(100)] = ""
    utm_medium: Annotated[str, line(100)] = ""
    utm_campaign: Annotated[str, line(100)] = ""


async def list_page(tenant: Tenant, cursor: str | None = None, size: int = 50) -> Page[Campaign]:
    return await fetch_page(tenant.db, select(Campaign), cursor, size)


async def list_slice(tenant: Tenant, status: CampaignStatus | None, window: Window) -> Slice[Campaign]:
    query = select(Campaign)
    return await fetch_slice(tenant.db, query.filter_by(status=status) if status else query, window)


async def create(tenant: Tenant, details: CampaignDetails, audience: Audience, text: DraftContent | UUID) -> Campaign:
    """Creates a draft. Given a template's id as its text, it follows that template until someone edits it."""
    await _validate(tenant, audience, text)
    campaign = Campaign(audience=audience.to_json(), **vars(details))
    autosave.replace_text(tenant, campaign, text)
    events.audit(tenant, "campaign.created", await tenant.add(campaign), name=campaign.name)
    return campaign


async def duplicate(tenant: Tenant, campaign: Campaign) -> Campaign:
    text = campaign.template_id or await draft_content.get(tenant, campaign)
    return await _copy(tenant, campaign, "copy", Audience(**campaign.audience), text)


async def resend(tenant: Tenant, campaign: Campaign) -> Campaign:
    """Creates a draft of the same mail for those who did not open it. After an A/B test, it uses the winner."""
    if not campaign.can_be_resent:
        raise Conflict(
            "Only a tracked campaign that has finished, and that someone got, can be sent again to those who did not "
            "open it."
        )
    sent = (await draft_content.list_versions(tenant, campaign))[campaign.winner or 0]
    audience = replace(Audience(**campaign.audience), not_opened=campaign.id, segments=[])
    return await _copy(tenant, campaign, "resend", audience, DraftContent.from_template(sent))


async def update(
    tenant: Tenant,
    campaign_id: UUID,
    details: CampaignDetails,
    audience: Audience,
    text: DraftContent | UUID | None = None,
) -> None:
    campaign = await lock_draft(tenant, campaign_id)
    await _validate(tenant, audience, text)
    changes: dict[str, Any] = details.apply_to(campaign)
    if Audience(**campaign.audience) != audience:
        changes["audience"] = Change(campaign.audience, audience.to_json())
        campaign.audience = audience.to_json()
    if text and text != campaign.template_id:
        changes["text_changed"] = True
        autosave.replace_text(tenant, campaign, text)
    if changes:
        events.audit(tenant, "campaign.updated", campaign, **changes)


async def delete(tenant: Tenant, campaign_id: UUID) -> Campaign:
    """Deletes a draft. A sent campaign cannot be deleted, since it is the record of who got what."""
    campaign = await lock_draft(tenant, campaign_id)
    events.audit(tenant, "campaign.deleted", campaign, name=campaign.name)
    await tenant.db.delete(campaign)
    return campaign


async def lock_draft(tenant: Tenant, campaign_id: UUID) -> Campaign:
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    draft_content.require_draft(campaign)
    return campaign


async def _copy(
    tenant: Tenant, campaign: Campaign, kind: str, audience: Audience, text: DraftContent | UUID
) -> Campaign:
    details = CampaignDetails.from_row(campaign, name=f"{campaign.name[:190]} ({kind})")
    # Sending with the organization's tracking off clears the campaign's flag. That was not the author's choice.
    details.is_tracked |= bool(campaign.started_at) and not tenant.organization.tracking
    try:
        return await create(tenant, details, audience, text)
    except Invalid as error:
        raise Conflict(f"No {kind} was made. {error}") from None


async def _validate(tenant: Tenant, audience: Audience, text: DraftContent | UUID | None) -> None:
    if isinstance(text, UUID) and not await tenant.exists(Template, id=text):
        raise Invalid(template_id="This template no longer exists. Choose another.")
    await selection.validate(tenant, audience)
