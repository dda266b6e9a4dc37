"""Renders the mail for a claimed row."""

from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from app.core.config.settings import Settings
from app.delivery.engine.outcome_store import Row
from app.delivery.sending_config import SendingConfig
from app.mail import outbox
from app.mail.bounces import mail_tokens
from app.mail.links import links
from app.mail.links.links import ReaderLink
from app.mail.links.tracking import Tracker, make_utm_rewriter
from app.mail.message.mime import OutgoingMail, Sender
from app.mail.rendering import rendering
from app.mail.rendering.content import Content
from app.models.mail import Campaign
from app.models.outgoing import Origin


class Composer:
    """Renders one content for each of an organization's recipients. Making one compiles it, so do that in a thread."""

    def __init__(
        self,
        config: SendingConfig,
        content: Content,
        *,
        is_marketing: bool = True,
        campaign: Campaign | None = None,
        origin: Origin = Origin.CAMPAIGN,
        utm: dict[str, str] | None = None,  # For a test mail, as a campaign has its own.
    ) -> None:
        settings, organization = config.provider.settings, config.organization
        assert organization
        self._settings, self._compiled, self._is_marketing = settings, rendering.compile_content(content), is_marketing
        self._campaign = links.campaign_token(settings, campaign.id) if campaign else ""
        self._offers_view = origin in (Origin.CAMPAIGN, Origin.TEST)
        self._is_tracked = bool(campaign and campaign.is_tracked and organization.tracking)
        self._tracker = Tracker(settings, campaign.id, campaign.utm) if campaign else None
        self._utm_only = make_utm_rewriter(settings, utm)
        self._organization_variables = links.organization_variables(organization)
        list_id = f"{organization.slug}.{settings.mail_from.domain}" if is_marketing else ""
        self._sender = Sender(config.name, config.address, reply_to=organization.email_reply_to, list_id=list_id)

    def compose(self, row: Row, given: dict[str, Any] | None = None) -> OutgoingMail:
        settings = self._settings
        variables = links.template_variables(
            settings,
            self._organization_variables,
            ReaderLink(row["subscriber_id"], row["id"]).token(settings),
            row["email"],
            row["first_name"] or "",
            row["last_name"] or "",
            msgspec.json.decode(row["metadata"] or "{}"),
            row["locale"],
            self._campaign or links.campaign_token(settings, row["id"]),
        )
        rendered = self._compiled.render(
            variables, given, footer=self._is_marketing, offers_view=self._offers_view, rewrite=self._rewrite_for(row)
        )
        unsubscribe_url = variables["unsubscribe_url"] if self._is_marketing else None
        return OutgoingMail(
            self._sender, mail_tokens.create(settings, row["id"]), row["email"], rendered, unsubscribe_url
        )

    def _rewrite_for(self, row: Row) -> Callable[[list[str]], list[str]] | None:
        if not self._tracker:
            return self._utm_only
        is_tracked = self._is_tracked and not row["is_untracked"]
        return partial(self._tracker.tracked, row["id"]) if is_tracked else self._tracker.untracked


def compose_system_mail(settings: Settings, config: SendingConfig, row: Row) -> OutgoingMail:
    rendered = outbox.render(settings, row["name"], row["sealed_variables"])
    return OutgoingMail(
        Sender(config.name, config.address), mail_tokens.create(settings, row["id"]), row["email"], rendered
    )
