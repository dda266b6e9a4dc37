"""Turns every error into a response: a page for a browser, a toast for htmx, and JSON for a program."""

import logging
from urllib.parse import quote, urlencode

from litestar import MediaType, Response
from litestar.exceptions import HTTPException

from app.accounts import sign_in
from app.audience.preferences import preferences
from app.core.db.database import is_race, is_transient
from app.core.errors import DeadLink, NotFound, NotSignedIn, PostwrenError, RateLimited
from app.core.text import languages
from app.core.text.languages import N_
from app.web import headers, observability
from app.web.api import problems
from app.web.forms.forms import Form
from app.web.public import reader_pages
from app.web.request_context import AnyRequest
from app.web.responses import STATUS_BY_ERROR, AnyResponse, Redirect, View, is_htmx

logger = logging.getLogger(__name__)

_TITLES = {
    403: "That is not allowed",
    404: "Not found",
    410: "This link no longer works",
    429: "One moment",
    500: "Something went wrong",
    503: "Postwren is unavailable",
}
_MESSAGES = {
    404: str(NotFound()),
    405: "This address does not take that kind of request.",
    413: "That is too large to send. A request may hold 5 MB, and an imported file 1 GB.",
}


def to_response(request: AnyRequest, error: Exception) -> AnyResponse:
    if isinstance(error, NotSignedIn) and not is_htmx(request) and not problems.is_api_request(request):
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        is_worth_returning_to = request.method == "GET" and wanted.startswith(sign_in.RETURN_PATHS)
        return Redirect(f"/sign-in?{urlencode({'next': wanted})}" if is_worth_returning_to else "/sign-in")
    status, message = _get_status_and_message(request, error)
    response: AnyResponse
    if problems.is_api_request(request):
        response = problems.to_response(request, error, status, message)
    elif request.url.path.startswith(headers.READER_PATHS):
        response = _to_reader_response(request, error, status)
    elif is_htmx(request):
        response = _to_toast(status, message)
    else:
        title = _TITLES.get(status, "That did not work")
        response = View("error.html", title=title, message=message, status=status)
        response.status_code = status
    if isinstance(error, RateLimited):
        response.headers["Retry-After"] = str(error.retry_after)
    elif status == 503:
        response.headers["Retry-After"] = "5"
    return response


def _to_toast(status: int, message: str) -> AnyResponse:
    return Response(message, status_code=status, media_type=MediaType.TEXT, headers={"Postwren-Toast": quote(message)})


def _to_reader_response(request: AnyRequest, error: Exception, status: int) -> AnyResponse:
    dead_link = error if isinstance(error, DeadLink) else None
    if dead_link and is_htmx(request):  # A toast cannot offer a new link, so send them to the page that does.
        return Redirect(quote("/".join(request.url.path.split("/")[:3])) + "?done=nothing")
    browser_language = reader_pages.get_browser_language(request)
    language = request.scope["state"].get("language") or languages.best_match(browser_language)
    message = str(error) if isinstance(error, PostwrenError) else ""
    if status == 503:
        message = N_("We are briefly unavailable, and nothing was changed. This link will work again in a few minutes.")
    elif not languages.is_translated(message):
        message = N_("This page does not exist.") if status == 404 else N_("Nothing was changed. Please try again.")
    if is_htmx(request):
        return _to_toast(status, languages.translate(language, message))
    response = View("readers/error.html", language=language, message=message, status=status, look=None)
    response.context |= {"new_link_at": dead_link.new_link_at if dead_link else "", "form": Form()}
    response.context["is_unlisted"] = message == preferences.GONE
    response.status_code = status
    return response


def _get_status_and_message(request: AnyRequest, error: Exception) -> tuple[int, str]:
    if isinstance(error, PostwrenError) and type(error) in STATUS_BY_ERROR:
        return STATUS_BY_ERROR[type(error)], str(error)
    if isinstance(error, HTTPException) and error.status_code < 500:
        return error.status_code, _MESSAGES.get(error.status_code, "Postwren could not read this request.")
    if is_race(error):
        return 409, "Someone changed this at the same moment. Look at it again, then retry."
    route = observability.get_route(request.scope)
    if is_transient(error):
        logger.warning("%s %s could not use the database: %r", request.method, route, error)
        return 503, "The database cannot be reached, so nothing was changed. Try again in a moment."
    logger.error("%s %s failed.", request.method, route, exc_info=error)
    return 500, "Postwren met a fault, and nothing was changed. The server's log has the details."
