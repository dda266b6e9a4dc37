"""Signed links for unsubscribing, preferences and the web view. They never expire, so their format must not change."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID

from app.core.config.settings import Settings
from app.core.errors import DeadLink
from app.core.text import languages
from app.core.text.languages import N_
from app.models.accounts import Organization

PREVIEW_TOKEN = "preview"
VARIABLES = {"email", "first_name", "last_name", "metadata", "language", "organization"}
VARIABLES |= {"unsubscribe_url", "preference_center_url", "view_in_browser_url"}

ALTERED = N_("This link is incomplete or was altered. Open it again from the mail itself.")

_PREVIEW = N_("This link comes from a preview. In a real mail, it opens that reader's own page.")
_PURPOSE = "reader link"
_VERSION = b"\x01"
_NOBODY = bytes(16)


@dataclass(frozen=True)
class ReaderLink:
    """The subscriber and the mail that a reader's link stands for."""

    subscriber_id: UUID | None
    send_id: UUID

    def token(self, settings: Settings) -> str:
        subscriber = self.subscriber_id.bytes if self.subscriber_id else _NOBODY
        return settings.keys.sign(_PURPOSE, _VERSION + subscriber + self.send_id.bytes)

    @classmethod
    def read(cls, settings: Settings, token: str) -> "ReaderLink":
        if token == PREVIEW_TOKEN:
            raise DeadLink(_PREVIEW)
        payload = settings.keys.verify(_PURPOSE, token)
        if not payload or not payload.startswith(_VERSION):
            raise DeadLink(ALTERED)
        subscriber, send = payload[1:17], payload[17:]
        return cls(UUID(bytes=subscriber) if subscriber != _NOBODY else None, UUID(bytes=send))


def campaign_token(settings: Settings, campaign_id: UUID) -> str:
    """The token that names the campaign in a "View in browser" link. A mail without a campaign passes its own id."""
    return settings.keys.sign("campaign link", campaign_id.bytes)


def parse_campaign_token(settings: Settings, token: str) -> UUID:
    if not (payload := settings.keys.verify("campaign link", token)):
        raise DeadLink(_PREVIEW if token == PREVIEW_TOKEN else ALTERED)
    return UUID(bytes=payload)


def organization_variables(organization: Organization) -> dict[str, str]:
    return {"name": organization.name, "postal_address": organization.postal_address, "language": organization.locale}


def template_variables(
    settings: Settings,
    organization: dict[str, str],
    token: str,
    email: str,
    first_name: str = "",
    last_name: str = "",
    metadata: dict[str, Any] | None = None,
    locale: str | None = None,
    campaign: str = "",
) -> dict[str, Any]:
    """Everything that a tenant's template can read. `campaign` is a `campaign_token`."""
    return {
        "email": email,
        "first_name": first_name,
        "last_name": last_name,
        "metadata": metadata or {},
        "unsubscribe_url": f"{settings.base_url}/u/{token}",
        "preference_center_url": f"{settings.base_url}/p/{token}",
        "view_in_browser_url": campaign and f"{settings.base_url}/v/{campaign}/{token}",
        "language": languages.best_match(locale, organization["language"]),
        "organization": organization,
    }
