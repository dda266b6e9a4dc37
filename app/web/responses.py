"""The responses that handlers return. Each adapts itself to a browser or to htmx."""

import posixpath
from collections.abc import AsyncIterator, Callable
from typing import Any
from urllib.parse import quote

from litestar import MediaType, Response
from litestar.response import Stream, Template
from litestar.response.base import ASGIResponse

from app.core.errors import (
    Conflict,
    DeadLink,
    Duplicate,
    Forbidden,
    Invalid,
    LimitReached,
    NotFound,
    NotSignedIn,
    RateLimited,
    Unavailable,
)
from app.core.security.signing import Keys, new_token
from app.core.text.spreadsheets import BYTE_ORDER_MARK
from app.delivery import holds
from app.delivery.log import mailbox
from app.models.handles import Tenant, as_tenant
from app.web import cookies
from app.web.pages.navigation import Navigation
from app.web.request_context import AnyRequest, get_context, get_database

AnyResponse = Response[Any]

STATUS_BY_ERROR: dict[type[Exception], int] = {
    NotSignedIn: 401,
    LimitReached: 402,
    Forbidden: 403,
    NotFound: 404,
    Conflict: 409,
    DeadLink: 410,
    Invalid: 422,
    Duplicate: 422,
    RateLimited: 429,
    Unavailable: 503,
}


class View(Template):
    """A rendered template. If the context's `form` was refused, the refusal sets the status.

    htmx gets the `fragment` instead, if there is one. A fragment named without a folder lies beside the template.
    """

    def __init__(self, name: str, *, fragment: str | None = None, toast: str = "", **context: Any) -> None:
        refusal = getattr(context.get("form"), "refusal", None)
        status = STATUS_BY_ERROR[type(refusal)] if refusal else 200
        super().__init__(name, context=context, status_code=status, media_type=MediaType.HTML)
        self._fragment = f"{posixpath.dirname(name)}/{fragment}" if fragment and "/" not in fragment else fragment
        self._toast = toast
        self.headers["Vary"] = "HX-Request"
        if isinstance(refusal, RateLimited):
            self.headers["Retry-After"] = str(refusal.retry_after)

    def to_asgi_response(self, app: Any, request: AnyRequest, **options: Any) -> ASGIResponse:
        if is_htmx(request):
            self.template_name = self._fragment or self.template_name
            self.headers["Postwren-Fragment"] = "true"
            if self._toast:
                self.headers["Postwren-Toast"] = quote(self._toast)
        elif signed := cookies.TOAST.read(request):
            self.context["toast"] = (_keys(request).verify("toast", signed) or b"").decode()
            self.set_cookie(cookies.TOAST.build(request, ""))
        self.context = _shared_context(request) | self.context
        return super().to_asgi_response(app, request, **options)


class Redirect(Response[None]):
    def __init__(self, path: str, toast: str = "") -> None:
        super().__init__(None, status_code=303, media_type=MediaType.TEXT)
        self._path, self._toast = path, toast

    def to_asgi_response(self, app: Any, request: AnyRequest, **options: Any) -> ASGIResponse:
        if is_htmx(request):
            self.status_code = 200
        self.headers["HX-Redirect" if is_htmx(request) else "Location"] = self._path
        if self._toast:
            signed = _keys(request).sign("toast", self._toast[:400].encode())
            self.set_cookie(cookies.TOAST.build(request, signed))
        return super().to_asgi_response(app, request, **options)


class Download(Stream):
    """A file that `chunks(tenant, *args)` streams from a transaction of its own, as the request's has ended by then."""

    def __init__(
        self, tenant: Tenant, filename: str, chunks: Callable[..., AsyncIterator[bytes]], *args: object
    ) -> None:
        extension = filename.rpartition(".")[2]

        async def content() -> AsyncIterator[bytes]:
            if extension == "csv":
                yield BYTE_ORDER_MARK
            async with as_tenant(tenant.transaction.database, tenant.organization.id) as reading:
                async for chunk in chunks(reading, *args):
                    yield chunk

        media_type = {"csv": "text/csv", "zip": "application/zip"}.get(extension, "application/jsonl")
        headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
        super().__init__(content(), media_type=media_type, headers=headers)


def path_in(tenant: Tenant, *parts: object) -> str:
    return "/".join(map(str, ["/o", tenant.organization.slug, *parts]))


def is_htmx(request: AnyRequest) -> bool:
    return "HX-Request" in request.headers and request.headers.get("HX-Request-Type") != "full"


def _keys(request: AnyRequest) -> Keys:
    return get_database(request).settings.keys


def _shared_context(request: AnyRequest) -> dict[str, Any]:
    """The variables that every template has. Links start with `base`, which the console sets apart from `home`."""
    current = get_context(request)
    context: dict[str, Any] = {"current": current, "toast": "", "submission_key": new_token()}
    if current and current.tenant:
        tenant, organization, home = current.tenant, current.tenant.organization, path_in(current.tenant)
        context |= {"organization": organization, "home": home, "base": home}
        context["navigation"] = Navigation(current, tenant, home)
        context["uses_mailbox"] = mailbox.is_used_by(organization, tenant.settings)
        context["hold"] = holds.find(organization, tenant.settings)
    return context
