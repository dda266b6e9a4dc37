"""What the readers' pages share: the organization's look, and the reader's language."""

from dataclasses import dataclass, replace
from typing import Any

from app.accounts import organizations
from app.audience.preferences import appearance, preferences
from app.audience.preferences.preferences import Reader
from app.core.errors import NotFound
from app.core.text import languages
from app.delivery import holds, outages
from app.models.accounts import Organization
from app.models.handles import Platform, Source, Tenant
from app.web import headers
from app.web.request_context import AnyRequest, RequestContext
from app.web.responses import View


@dataclass(frozen=True)
class ReaderSite:
    """An organization's pages for readers, in the language of one reader."""

    tenant: Tenant
    language: str

    @classmethod
    def for_request(cls, current: RequestContext, tenant: Tenant, locale: str | None = None) -> "ReaderSite":
        language = languages.best_match(locale, get_browser_language(current.request), tenant.organization.locale)
        current.request.scope["state"]["language"] = language  # For an error page.
        return cls(tenant, language)

    async def view(self, name: str, **context: Any) -> View:
        organization = self.tenant.organization
        is_held = bool(holds.find(organization, self.tenant.settings))
        context |= {"is_mail_held": is_held, "is_mail_late": is_held or bool(outages.find_recent(organization))}
        return view(name, organization, await appearance.get_settings(self.tenant), self.language, **context)


def view(
    name: str, organization: Organization, look: object, language: str, may_lead_away: bool = False, **context: Any
) -> View:
    page = View(f"readers/{name}.html", organization=organization, look=look, language=language, **context)
    if "mail_html" not in context:  # A mail's pictures are wherever its author put them.
        page.headers["Content-Security-Policy"] = headers.build_reader_policy(may_lead_away=may_lead_away)
    return page


def get_browser_language(request: AnyRequest) -> str | None:
    return languages.parse_accept_language(request.headers.get("Accept-Language", ""))


def act_as(current: RequestContext, source: Source) -> Platform:
    current.platform.actor = replace(current.platform.actor, source=source)
    return current.platform


async def load_reader(
    current: RequestContext, token: str, source: Source = Source.PREFERENCE_CENTER
) -> tuple[ReaderSite, Reader]:
    reader = await preferences.get_reader(act_as(current, source), token)
    locale = reader.subscriber.locale if reader.subscriber else None
    return ReaderSite.for_request(current, reader.tenant, locale), reader


async def load_site(current: RequestContext, slug: str) -> ReaderSite:
    if not (organization := await organizations.find_by_slug(act_as(current, Source.PREFERENCE_CENTER), slug)):
        raise NotFound
    return ReaderSite.for_request(current, await current.platform.tenant(organization))
