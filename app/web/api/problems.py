"""Errors as RFC 9457 problem details."""

import re
from http import HTTPStatus
from typing import Any

from litestar import Response
from litestar.exceptions import NotFoundException, ValidationException
from msgspec import UNSET, Struct, UnsetType

from app.core.errors import DeadLink, Duplicate, Invalid, LimitReached
from app.web.request_context import AnyRequest, get_database

MEDIA_TYPE = "application/problem+json"
TYPES = {
    401: ("unauthenticated", "The key or token is missing, unknown, expired or revoked."),
    402: ("limit-reached", "The organization's plan has no room for this."),
    403: ("forbidden", "The caller lacks the scope."),
    404: ("not-found", "There is no such thing in this organization."),
    409: ("conflict", "It exists already, or its state does not allow this."),
    413: ("too-large", "The body has more than 5 MB."),
    422: ("invalid", "A value is not acceptable. `errors` says which."),
    429: ("rate-limited", "Too many requests. `Retry-After` gives the seconds to wait."),
    503: ("unavailable", "The database, or for billing Stripe, cannot be reached. Nothing was changed, so try again."),
}
# What operations call a field, where the API calls it something else.
_NAMES = {"fields": "metadata", "include": "tag_filter.include_tags", "exclude": "tag_filter.exclude_tags"}


class FieldError(Struct):
    loc: list[str | int]
    msg: str


class Problem(Struct):
    type: str
    title: str
    status: int
    detail: str
    instance: str
    errors: list[FieldError] | UnsetType = UNSET
    limit: str | UnsetType = UNSET
    current: int | UnsetType = UNSET
    max: int | UnsetType = UNSET
    upgrade_url: str | UnsetType = UNSET


def is_api_request(request: AnyRequest) -> bool:
    return request.scope["path"].startswith(("/api/v1", "/preference-center"))


def to_response(request: AnyRequest, error: Exception, status: int, message: str) -> Response[Problem]:
    status = {Duplicate: 409, DeadLink: 401, ValidationException: 422}.get(type(error), status)
    base_url = get_database(request).settings.base_url
    kind = f"{base_url}/api/docs#{TYPES[status][0]}" if status in TYPES else "about:blank"
    problem = Problem(kind, HTTPStatus(status).phrase, status, message, request.scope["raw_path"].decode("latin-1"))
    if isinstance(error, NotFoundException):
        problem.detail = f"No route has this path, or an id in it is not a UUID. See {base_url}/api/docs."
    if errors := _list_errors(request, error):
        problem.errors = errors
        problem.detail = " ".join(f"{'.'.join(map(str, each.loc[1:] or each.loc))}: {each.msg}" for each in errors)
    if isinstance(error, LimitReached):
        problem.limit, problem.current, problem.max = error.limit, error.current, error.maximum
        problem.upgrade_url = request.scope["state"]["tenant"].dashboard_url("billing")
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return Response(problem, status_code=status, media_type=MEDIA_TYPE, headers=headers)


def to_field_errors(error: Invalid, *within: str | int) -> list[FieldError]:
    return [FieldError([*within, *_parse_path(_NAMES.get(name, name))], text) for name, text in error.errors.items()]


def parse_msgspec_error(message: str, path: str, *within: str | int) -> FieldError:
    """Makes a field's error from msgspec's message and the path to the value at fault."""
    named = re.search(r"(?:required|unknown) field `(.*)`", message, re.DOTALL)
    return FieldError([*within, *_parse_path(path), *([named[1][:100]] if named else [])], f"{message[:300]}.")


def _list_errors(request: AnyRequest, error: Exception) -> list[FieldError]:
    if isinstance(error, ValidationException):
        return [_from_litestar(each) for each in error.extra or [{"message": error.detail}]]
    if not isinstance(error, Invalid):
        return []
    found = to_field_errors(error)
    for each in found:
        is_header, is_query = each.loc == ["Idempotency-Key"], not error.errors.keys().isdisjoint(request.query_params)
        each.loc.insert(0, "header" if is_header else "query" if is_query else "body")
    return found


def _from_litestar(error: Any) -> FieldError:
    source, key = getattr(error.get("source"), "value", error.get("source", "body")), error.get("key", "")
    return parse_msgspec_error(error["message"], "" if key == "data" else key, source)


def _parse_path(path: str) -> list[str | int]:
    steps = (step for step in re.split(r"[.\[\]]", path) if step)
    return [int(step) if re.fullmatch("[0-9]{1,6}", step) else step for step in steps]
