"""Autosave for drafts. When two people edit at once, the later text is set aside for them to compare, and not lost."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID, uuid4

from sqlalchemy import delete, or_
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.campaigns.drafts import draft_content
from app.campaigns.drafts.draft_content import DraftContent
from app.core import clock
from app.core.errors import NotFound
from app.core.inputs import Input, reference, whole_number
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, EditorWindow

# An open editor reports every few seconds, and a browser slows that to once a minute in the background.
_GONE_AFTER = timedelta(seconds=75)


class EditorState(Input):
    """Identifies an open editor window, and the draft's revision that it loaded."""

    window: Annotated[UUID, reference]
    revision: Annotated[int, whole_number(0, 2**31 - 1)]

    def is_current(self, campaign: Campaign) -> bool:
        has_seen_all = campaign.revision == self.revision or campaign.edited_in == self.window
        return has_seen_all and campaign.status is CampaignStatus.DRAFT


@dataclass(frozen=True)
class OtherEditors:
    """Who else has the draft open, and the texts that are set aside."""

    others: list[str]
    set_aside: list[EditorWindow]


async def save(tenant: Tenant, campaign_id: UUID, window: EditorState, text: DraftContent) -> Campaign:
    """Saves the editor's text. If the draft was changed elsewhere or sent meanwhile, the text is set aside."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if not window.is_current(campaign):
        await _upsert_window(tenant, campaign, window.window, set_aside=text.to_json())
    elif text != await draft_content.get(tenant, campaign):
        if campaign.edited_in != window.window:
            events.audit(tenant, "campaign.written", campaign, name=campaign.name)
        replace_text(tenant, campaign, text, window.window)
    return campaign


def replace_text(tenant: Tenant, campaign: Campaign, text: DraftContent | UUID, window: UUID | None = None) -> None:
    """Replaces the draft's text. Given a template's id in place of a text, the draft follows that template."""
    if isinstance(text, DraftContent):
        campaign.sent_template_id = campaign.template_id or campaign.sent_template_id
        campaign.writing, campaign.template_id = text.to_json(), None
    else:
        campaign.writing, campaign.template_id = None, text
    campaign.revision, campaign.edited_in, campaign.edited_by = (campaign.revision or 0) + 1, window, _author(tenant)


async def mark_open(tenant: Tenant, campaign: Campaign, window: UUID) -> None:
    await _upsert_window(tenant, campaign, window)


async def mark_closed(tenant: Tenant, campaign: Campaign, window: UUID) -> None:
    """Deletes this window's row, and those of windows that have stopped reporting."""
    closed = or_(EditorWindow.window == window, EditorWindow.seen_at < clock.now() - _GONE_AFTER)
    await tenant.db.execute(delete(EditorWindow).filter_by(campaign_id=campaign.id, set_aside=None).where(closed))


async def get_other_editors(tenant: Tenant, campaign: Campaign, window: UUID | None = None) -> OtherEditors:
    found = await tenant.list_rows(EditorWindow, campaign_id=campaign.id, order_by=EditorWindow.id)
    others = [each for each in found if each.window != window and each.seen_at > clock.now() - _GONE_AFTER]
    authors = sorted({each.author for each in others if not each.set_aside})
    return OtherEditors(authors, [each for each in found if each.set_aside])


async def restore_set_aside(tenant: Tenant, campaign_id: UUID, window_id: UUID) -> None:
    """Swaps the draft's text with one that was set aside."""
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    draft_content.require_draft(campaign)
    stored = await _get_set_aside(tenant, campaign, window_id)
    text, present = DraftContent(**stored.set_aside or {}), await draft_content.get(tenant, campaign)
    stored.window, stored.author, stored.set_aside = uuid4(), campaign.edited_by or "Someone", present.to_json()
    stored.seen_at = campaign.updated_at
    replace_text(tenant, campaign, text)
    events.audit(tenant, "campaign.written", campaign, name=campaign.name)


async def discard_set_aside(tenant: Tenant, campaign: Campaign, window_id: UUID) -> None:
    stored = await _get_set_aside(tenant, campaign, window_id)
    events.audit(tenant, "campaign.text_discarded", campaign, name=campaign.name, author=stored.author)
    await tenant.db.delete(stored)


async def _get_set_aside(tenant: Tenant, campaign: Campaign, window_id: UUID) -> EditorWindow:
    stored = await tenant.get(EditorWindow, window_id, lock=True)
    if stored.campaign_id != campaign.id or not stored.set_aside:
        raise NotFound
    return stored


async def _upsert_window(tenant: Tenant, campaign: Campaign, window: UUID, **more: Any) -> None:
    values = {"author": _author(tenant), "seen_at": clock.now(), **more}
    upsert = insert(EditorWindow).values(
        organization_id=tenant.organization.id, campaign_id=campaign.id, window=window, **values
    )
    is_own = EditorWindow.organization_id == tenant.organization.id
    await tenant.db.execute(
        upsert.on_conflict_do_update(index_elements=["campaign_id", "window"], set_=values, where=is_own)
    )


def _author(tenant: Tenant) -> str:
    return tenant.actor.name or "Postwren"
