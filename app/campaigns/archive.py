"""The public archive. Its copy of a campaign is rendered with no reader's details."""

import asyncio
import textwrap
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnExpressionArgument, Select, delete, select
from sqlalchemy.orm import undefer

from app import events
from app.audience.preferences import appearance
from app.campaigns.drafts import draft_content
from app.core.db.paging import Page, fetch_page
from app.core.errors import Conflict, NotFound
from app.mail.links import links, text_links
from app.mail.rendering import rendering
from app.mail.rendering.rendering import Rendered
from app.mail.rendering.sandbox import TemplateError
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.models.readers import ArchiveEntry, ArchiveMode


async def publish(tenant: Tenant, campaign_id: UUID) -> None:
    campaign = await tenant.get(Campaign, campaign_id, *draft_content.WITH_VERSIONS, lock=True)
    if not campaign.started_at or campaign.reached_nobody:
        raise Conflict("Only a campaign that was sent can be in the archive.")
    if await is_published(tenant, campaign_id):
        return
    base_url, slug = tenant.settings.base_url, tenant.organization.slug
    variables = links.template_variables(tenant.settings, links.organization_variables(tenant.organization), "", "")
    variables |= dict.fromkeys(("unsubscribe_url", "preference_center_url"), f"{base_url}/r/{slug}")
    variables["view_in_browser_url"] = f"{base_url}/archive/{slug}/{campaign.id}"
    try:
        mail = await _render(campaign, variables)
    except TemplateError as error:
        raise Conflict(f"This campaign cannot be shown without a subscriber's details. {error.problem}") from None
    summary = _summarize(mail)
    entry = ArchiveEntry(campaign_id=campaign.id, subject=mail.subject, summary=summary, html="".join(mail.html))
    entry.created_at = campaign.started_at
    tenant.db.add(entry)
    events.audit(tenant, "campaign.published", campaign, name=campaign.name)


async def publish_if_automatic(tenant: Tenant, campaign: Campaign) -> None:
    if (await appearance.get_settings(tenant)).archive is ArchiveMode.EVERY:
        with suppress(Conflict):
            await publish(tenant, campaign.id)


async def withdraw(tenant: Tenant, campaign: Campaign) -> None:
    if await tenant.db.scalar(delete(ArchiveEntry).filter_by(campaign_id=campaign.id).returning(ArchiveEntry.id)):
        events.audit(tenant, "campaign.withdrawn", campaign, name=campaign.name)


async def is_published(tenant: Tenant, campaign_id: UUID) -> bool:
    return await tenant.exists(ArchiveEntry, campaign_id=campaign_id)


async def list_page(tenant: Tenant, cursor: str | None, *, with_content: bool = False) -> Page[ArchiveEntry]:
    await _require_public(tenant)
    query = _select_entries(unless=Campaign.sent_count == 0)
    if with_content:
        query = query.options(undefer(ArchiveEntry.html))
    return await fetch_page(tenant.db, query, cursor, size=20)


async def get_entry(tenant: Tenant, campaign_id: UUID) -> ArchiveEntry:
    """One archived campaign. Its page works from the start of sending, but is listed only once a mail has left."""
    await _require_public(tenant)
    query = _select_entries(unless=Campaign.reached_nobody).filter_by(campaign_id=campaign_id)
    if not (found := await tenant.db.scalar(query.options(undefer(ArchiveEntry.html)))):
        raise NotFound
    return found


def _select_entries(*, unless: ColumnExpressionArgument[bool]) -> Select[ArchiveEntry]:
    """Selects the entries, except where the campaign meets `unless`. An entry is made before any mail has left."""
    hidden = select(Campaign.id).where(Campaign.id == ArchiveEntry.campaign_id, unless)
    return select(ArchiveEntry).where(~hidden.exists())


async def _require_public(tenant: Tenant) -> None:
    if (await appearance.get_settings(tenant)).archive is ArchiveMode.OFF:
        raise NotFound


async def _render(campaign: Campaign, variables: dict[str, Any]) -> Rendered:
    content = draft_content.frozen_versions(campaign)[campaign.winner or 0]
    return await asyncio.to_thread(
        lambda: rendering.compile_content(content).render(variables, footer=False, at=campaign.started_at)
    )


def _summarize(mail: Rendered) -> str:
    """An excerpt from the mail's first paragraphs, without its heading and greeting."""
    paragraphs = [" ".join(each.split()) for each in text_links.remove_links("".join(mail.text)[:4_000]).split("\n\n")]
    sentences = [each for each in paragraphs if each != mail.subject and not each.endswith(",")]
    return textwrap.shorten(" ".join(sentences), 240, placeholder=" …")
