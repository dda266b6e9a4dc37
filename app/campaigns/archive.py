"""Campaigns on the web: each reader's own copy, and the public archive, which is rendered for nobody."""

import asyncio
import re
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy import delete, select
from sqlalchemy.orm import undefer

from app import events
from app.audience import appearance
from app.core.errors import Conflict, DeadLink, NotFound
from app.core.languages import N_
from app.core.paging import Page, page_of
from app.mail import links, rendering
from app.mail.links import ReaderLink
from app.mail.rendering import Content, Rendered
from app.mail.sandbox import TemplateFault
from app.models.accounts import Organization
from app.models.audience import Subscriber
from app.models.handles import Platform, Tenant
from app.models.mail import Campaign, EmailSend
from app.models.readers import ArchiveEntry, ArchiveMode

GONE = N_("This mail is no longer available.")


async def readers_copy(platform: Platform, campaign_token: str, token: str) -> tuple[Tenant, Rendered, str | None]:
    """Also the reader's locale. It has their details only while these are what the mail itself showed."""
    settings = platform.settings
    campaign_id, link = links.campaign_in(settings, campaign_token), ReaderLink.read(settings, token)
    if not (campaign := await platform.db.get(Campaign, campaign_id, options=[undefer(Campaign.content)])):
        raise DeadLink(GONE)
    tenant = await platform.tenant(await platform.db.get_one(Organization, campaign.organization_id))
    theirs = select(Subscriber, EmailSend.sent_at).join(EmailSend, EmailSend.subscriber_id == Subscriber.id)
    found = (
        await tenant.db.execute(theirs.where(EmailSend.id == link.send_id, EmailSend.campaign_id == campaign_id))
    ).first()
    subscriber, sent_at = found or (None, None)
    details: tuple[str, str, str, dict[str, Any]] = ("", "", "", {})
    if subscriber and sent_at and subscriber.updated_at <= sent_at:
        details = (subscriber.email, subscriber.first_name, subscriber.last_name, subscriber.fields)
    locale, about = subscriber.locale if subscriber else None, links.about(tenant.organization)
    variables = links.template_variables(settings, about, token, *details, locale, campaign_token)
    try:
        return tenant, await _render(campaign, variables), locale
    except TemplateFault:
        raise DeadLink(GONE) from None


async def publish(tenant: Tenant, campaign_id: UUID) -> None:
    campaign = await tenant.get(Campaign, campaign_id, undefer(Campaign.content), lock=True)
    if not campaign.started_at:
        raise Conflict("Only a campaign that was sent can be in the archive.")
    if await is_published(tenant, campaign_id):
        return
    base_url, slug = tenant.settings.base_url, tenant.organization.slug
    variables = links.template_variables(tenant.settings, links.about(tenant.organization), "", "")
    variables |= dict.fromkeys(("unsubscribe_url", "preference_center_url"), f"{base_url}/r/{slug}")
    variables["view_in_browser_url"] = f"{base_url}/archive/{slug}/{campaign.id}"
    try:
        mail = await _render(campaign, variables)
    except TemplateFault as fault:
        raise Conflict(f"This campaign cannot be shown without a subscriber's details. {fault.problem}") from None
    summary = " ".join(re.sub(r"\(?https?://\S+", "", "".join(mail.text)[:2_000]).split())[:240]
    entry = ArchiveEntry(campaign_id=campaign.id, subject=mail.subject, summary=summary, html="".join(mail.html))
    entry.created_at = campaign.started_at
    tenant.db.add(entry)
    events.audit(tenant, "campaign.published", campaign, name=campaign.name)


async def publish_if_wanted(tenant: Tenant, campaign: Campaign) -> None:
    if (await appearance.of(tenant)).archive is ArchiveMode.EVERY:
        with suppress(Conflict):
            await publish(tenant, campaign.id)


async def withdraw(tenant: Tenant, campaign: Campaign) -> None:
    if await tenant.db.scalar(delete(ArchiveEntry).filter_by(campaign_id=campaign.id).returning(ArchiveEntry.id)):
        events.audit(tenant, "campaign.withdrawn", campaign, name=campaign.name)


async def is_published(tenant: Tenant, campaign_id: UUID) -> bool:
    return await tenant.repository(ArchiveEntry).exists(campaign_id=campaign_id)


async def page(tenant: Tenant, cursor: str | None, *, with_content: bool = False) -> Page[ArchiveEntry]:
    await _require_public(tenant)
    query = select(ArchiveEntry).options(*([undefer(ArchiveEntry.html)] if with_content else []))
    return await page_of(tenant.db, query, cursor, size=20)


async def entry(tenant: Tenant, campaign_id: UUID) -> ArchiveEntry:
    await _require_public(tenant)
    finding = select(ArchiveEntry).filter_by(campaign_id=campaign_id).options(undefer(ArchiveEntry.html))
    if not (found := await tenant.db.scalar(finding)):
        raise NotFound
    return found


async def _require_public(tenant: Tenant) -> None:
    if (await appearance.of(tenant)).archive is ArchiveMode.OFF:
        raise NotFound


async def _render(campaign: Campaign, variables: dict[str, Any]) -> Rendered:
    content = Content.from_json(campaign.content or {})
    return await asyncio.to_thread(lambda: rendering.compiled(content).render(variables, footer=False))
