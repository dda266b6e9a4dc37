"""Answers for the crowd that follows a campaign, with no transaction and no ORM. None leaves it to the handler."""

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

# Random, so that no organization's text holds them.
_ANY_TOKEN, _ANY_ADDRESS = signing.new_token(), f"anyone@{signing.new_token()}.invalid"
_ANY_SUBMISSION_KEY = signing.new_token()


async def preference_center(request: AnyRequest, form: Form) -> AnyResponse | None:
    link = None if form.value("done") else _link_in(request)
    if not link or not (found := await fast_path.load_page(get_database(request), link)):
        return None
    email, data = found
    page, headers = _page_for_anyone(request.app, data, reader_pages.get_browser_language(request))
    page = page.replace(_ANY_TOKEN, request.path_params["token"])
    page = page.replace(_ANY_SUBMISSION_KEY, signing.new_token())
    page = page.replace(_as_shown(_ANY_ADDRESS), _as_shown(email))
    return Response(page, media_type=MediaType.HTML, status_code=200, headers=headers)


async def one_click(request: AnyRequest, form: Form) -> AnyResponse | None:
    if not form.value("List-Unsubscribe") or not (link := _link_in(request)):
        return None
    is_done = await fast_path.unsubscribe(
        get_database(request), link, replace(get_actor(request), source=Source.ONE_CLICK)
    )
    return unsubscribed() if is_done else None


def unsubscribed() -> AnyResponse:
    return Response("You are unsubscribed.", status_code=200, media_type=MediaType.TEXT)


def _as_shown(email: str) -> str:
    return address_wrapping.mark_text(str(escape(addresses.mask(email))))


def _link_in(request: AnyRequest) -> ReaderLink | None:
    with suppress(DeadLink):
        return ReaderLink.read(get_database(request).settings, request.path_params["token"])
    return None


@lru_cache(maxsize=512)
def _page_for_anyone(app: Litestar, data: fast_path.PageData, wanted: str | None) -> tuple[str, dict[str, str]]:
    """It is kept by all that it is made from, so it is never stale."""
    organization, look, shown = data.unpack(_ANY_ADDRESS)
    language = languages.best_match(data.locale, wanted, organization.locale)
    view = reader_pages.view(
        "preferences", organization, look, language, token=_ANY_TOKEN, form=Form(), done="", **shown
    )
    assert app.template_engine
    template = app.template_engine.get_template(str(view.template_name))
    return template.render(view.context | {"submission_key": _ANY_SUBMISSION_KEY}), view.headers
