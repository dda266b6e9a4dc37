"""The page behind "View in browser": one reader's copy of a mail."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from app.campaigns.drafts import draft_content
from app.campaigns.templates import templates
from app.campaigns.tracking import engagement
from app.core.errors import DeadLink
from app.core.text.languages import N_
from app.mail.links import links
from app.mail.links.links import ReaderLink
from app.mail.links.tracking import Tracker, make_utm_rewriter
from app.mail.rendering import dates, rendering
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Rendered
from app.mail.rendering.sandbox import TemplateError
from app.models.audience import Subscriber
from app.models.handles import Platform, Tenant
from app.models.mail import Campaign, MailContent
from app.models.outgoing import EmailSend, Origin

GONE = N_("This mail is no longer available.")


@dataclass(frozen=True)
class WebView:
    tenant: Tenant
    mail: Rendered
    locale: str | None


async def render(platform: Platform, campaign_token: str, token: str, *, is_machine: bool) -> WebView:
    """Renders the reader's copy. If their mail is tracked, this counts as opening it, and its links are tracked."""
    settings = platform.settings
    source, send = await _get_mail(platform, campaign_token, token)
    tenant = await platform.get_tenant(source.organization_id)
    subscriber = await tenant.get(Subscriber, send.subscriber_id) if send and send.subscriber_id else None
    locale = subscriber.locale if subscriber else None
    reader = await _reader_variables(tenant, send, subscriber)
    organization = links.organization_variables(tenant.organization)
    variables = links.template_variables(
        settings, organization, token, **reader, locale=locale, campaign=campaign_token
    )
    rewrite: Callable[[list[str]], list[str]] | None
    if isinstance(source, EmailSend):
        stored = await _get_single_mail_content(tenant, source)
        content, sent_at, rewrite = Content.from_row(stored), source.sent_at, make_utm_rewriter(settings, stored.utm)
    else:
        content, sent_at = _get_version(source, send), (send and send.sent_at) or source.started_at
        tracker = Tracker(settings, source.id, source.utm)
        rewrite = tracker.untracked
        if source.is_tracked and tenant.organization.tracking and send and subscriber and not subscriber.is_untracked:
            rewrite = partial(tracker.with_tracked_links, send.id)
            engagement.record_web_view(tenant, send.id, is_machine=is_machine)
    try:
        compiled = await asyncio.to_thread(rendering.compile_content, content)
        mail = await asyncio.to_thread(compiled.render, variables, footer=False, rewrite=rewrite, at=sent_at)
    except TemplateError:
        raise DeadLink(GONE) from None
    return WebView(tenant, mail, locale)


async def _get_mail(
    platform: Platform, campaign_token: str, token: str
) -> tuple[Campaign | EmailSend, EmailSend | None]:
    """The campaign or single mail that a link shows, and the reader's row in the mail log if it is still there."""
    shown_id = links.parse_campaign_token(platform.settings, campaign_token)
    send = await platform.db.get(EmailSend, ReaderLink.read(platform.settings, token).send_id)
    if send and shown_id != (send.campaign_id or send.id):
        send = None
    source = await platform.db.get(Campaign, shown_id, options=draft_content.WITH_VERSIONS) or send
    if not source:
        raise DeadLink(GONE)
    return source, send


def _get_version(campaign: Campaign, send: EmailSend | None) -> Content:
    version = send.test_group if send and send.test_group is not None else campaign.winner
    return draft_content.frozen_versions(campaign)[version or 0]


async def _reader_variables(tenant: Tenant, send: EmailSend | None, subscriber: Subscriber | None) -> dict[str, Any]:
    """The reader's template variables. They are left out once they may differ from what the mail itself showed."""
    if subscriber and send and send.sent_at and subscriber.updated_at <= send.sent_at:
        names = {"first_name": subscriber.first_name, "last_name": subscriber.last_name}
        return {"email": subscriber.email, "metadata": subscriber.fields, **names}
    if subscriber or not send or send.campaign_id:
        return {"email": ""}
    sample = await templates.sample_reader(tenant) if send.origin is Origin.TEST else {}
    return sample | {"email": send.to_address}


async def _get_single_mail_content(tenant: Tenant, send: EmailSend) -> MailContent:
    """A single mail's content. Raises if it uses variables from a program or an event, since those are not kept."""
    if not send.content_id or not send.to_address:
        raise DeadLink(GONE)
    stored = await tenant.get(MailContent, send.content_id)
    used = await asyncio.to_thread(rendering.variables_used, Content.from_row(stored))
    if used - {*links.VARIABLES, *dates.VARIABLES} and send.origin is not Origin.TEST:
        raise DeadLink(GONE)
    return stored
