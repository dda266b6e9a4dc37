"""Campaigns on the web: each reader's own copy, and the public archive, which is rendered for nobody."""

import asyncio
import re
import textwrap
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy import delete, select
from sqlalchemy.orm import undefer

from app import events
from app.audience import appearance
from app.campaigns import writing
from app.core.errors import Conflict, DeadLink, NotFound
from app.core.languages import N_
from app.core.paging import Page, page_of
from app.mail import links, rendering
from app.mail.links import ReaderLink
from app.mail.rendering import Rendered
from app.mail.sandbox import TemplateFault
from app.models.accounts import Organization
from app.models.audience import Subscriber
from app.models.handles import Platform, Tenant
from app.models.mail import Campaign, EmailSend
from app.models.readers import ArchiveEntry, ArchiveMode

GONE = N_("This mail is no longer available.")
_VERSIONS = (undefer(Campaign.content), undefer(Campaign.content_b))


async def readers_copy(platform: Platform, campaign_token: str, token: str) -> tuple[Tenant, Rendered, str | None]:
    """Also the reader's locale. It has their details only while these are what the mail itself showed."""
    settings = platform.settings
    campaign_id, link = links.campaign_in(settings, campaign_token), ReaderLink.read(settings, token)
    if not (campaign := await platform.db.get(Campaign, campaign_id, options=_VERSIONS)):
        raise DeadLink(GONE)
    tenant = await platform.tenant(await platform.db.get_one(Organization, campaign.organization_id))
    theirs = select(Subscriber, EmailSend.sent_at, EmailSend.test_group).join(
        EmailSend, EmailSend.subscriber_id == Subscriber.id
    )
    found = (
        await tenant.db.execute(theirs.where(EmailSend.id == link.send_id, EmailSend.campaign_id == campaign_id))
    ).first()
    subscriber, sent_at, test_group = found or (None, None, None)
    details: tuple[str, str, str, dict[str, Any]] = ("", "", "", {})
    if subscriber and sent_at and subscriber.updated_at <= sent_at:
        details = (subscriber.email, subscriber.first_name, subscriber.last_name, subscriber.fields)
    locale, about = subscriber.locale if subscriber else None, links.about(tenant.organization)
    variables = links.template_variables(settings, about, token, *details, locale, campaign_token)
    try:
        return tenant, await _render(campaign, variables, test_group), locale
    except TemplateFault:
        raise DeadLink(GONE) from None


async def publish(tenant: Tenant, campaign_id: UUID) -> None:
    campaign = await tenant.get(Campaign, campaign_id, *_VERSIONS, lock=True)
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
    summary = _summary_of(mail)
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


async def _render(campaign: Campaign, variables: dict[str, Any], test_group: int | None = None) -> Rendered:
    content = writing.frozen_versions(campaign)[campaign.winner or 0 if test_group is None else test_group]
    return await asyncio.to_thread(lambda: rendering.compiled(content).render(variables, footer=False))


def _summary_of(mail: Rendered) -> str:
    """The first paragraphs that are more than a heading or a greeting."""
    paragraphs = [
        " ".join(each.split()) for each in re.sub(r"\(?https?://\S+", "", "".join(mail.text)[:4_000]).split("\n\n")
    ]
    sentences = [each for each in paragraphs if each != mail.subject and not each.endswith(",")]
    return textwrap.shorten(" ".join(sentences), 240, placeholder=" …")
