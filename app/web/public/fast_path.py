"""Answers the preference page and one-click unsubscribe with no transaction. None leaves it to the handler."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from litestar import Litestar, MediaType, Response
from markupsafe import escape

from app.audience.preferences import fast_path
from app.core.errors import DeadLink
from app.core.security import signing
from app.core.text import addresses, languages
from app.mail.links.links import ReaderLink
from app.models.handles import Source
from app.web.forms.forms import Form
from app.web.pages import address_wrapping
from app.web.public import reader_pages
from app.web.request_context import AnyRequest, get_actor, get_database
from app.web.responses import AnyResponse

# Placeholders in a cached page. They are random, so that no organization's text holds them.
_ANY_TOKEN, _ANY_ADDRESS = signing.new_token(), f"anyone@{signing.new_token()}.invalid"
_ANY_SUBMISSION_KEY = signing.new_token()


async def preference_center(request: AnyRequest, form: Form) -> AnyResponse | None:
    link = None if form.value("done") else _find_link(request)
    found = await fast_path.load_page(get_database(request), link) if link else None
    if not found:
        return None
    email, data = found
    page, headers = _render_shared_page(request.app, data, reader_pages.get_browser_language(request))
    page = page.replace(_ANY_TOKEN, request.path_params["token"])
    page = page.replace(_ANY_SUBMISSION_KEY, signing.new_token())
    page = page.replace(_render_address(_ANY_ADDRESS), _render_address(email))
    return Response(page, media_type=MediaType.HTML, status_code=200, headers=headers)


async def one_click(request: AnyRequest, form: Form) -> AnyResponse | None:
    link = _find_link(request) if form.value("List-Unsubscribe") else None
    if not link:
        return None
    actor = replace(get_actor(request), source=Source.ONE_CLICK)
    return unsubscribed() if await fast_path.unsubscribe(get_database(request), link, actor) else None


def unsubscribed() -> AnyResponse:
    return Response("You are unsubscribed.", status_code=200, media_type=MediaType.TEXT)


def _render_address(email: str) -> str:
    return address_wrapping.mark_text(str(escape(addresses.mask(email))))


def _find_link(request: AnyRequest) -> ReaderLink | None:
    with suppress(DeadLink):
        return ReaderLink.read(get_database(request).settings, request.path_params["token"])
    return None


@lru_cache(maxsize=512)
def _render_shared_page(app: Litestar, data: fast_path.PageData, wanted: str | None) -> tuple[str, dict[str, str]]:
    """The page and its headers, with placeholders. The cache's key is all that it shows, so it is never stale."""
    organization, appearance, variables = data.unpack(_ANY_ADDRESS)
    language = languages.best_match(data.locale, wanted, organization.locale)
    view = reader_pages.view(
        "preferences", organization, appearance, language, token=_ANY_TOKEN, form=Form(), done="", **variables
    )
    assert app.template_engine
    template = app.template_engine.get_template(str(view.template_name))
    return template.render(view.context | {"submission_key": _ANY_SUBMISSION_KEY}), view.headers
