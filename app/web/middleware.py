"""The middleware around each page's handler: it reads the form, opens the transaction and checks the caller."""

from urllib.parse import parse_qsl

from litestar import Request
from litestar.datastructures import MutableScopeHeaders
from litestar.enums import RequestEncodingType
from litestar.exceptions import ClientException
from litestar.middleware import ASGIMiddleware
from litestar.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import NotFound
from app.core.security import signing
from app.models.handles import across_tenants
from app.web import access, cookies
from app.web.access import Access
from app.web.forms import csrf
from app.web.forms.double_submits import Submission
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, RequestContext, get_actor, get_database


class RequestMiddleware(ASGIMiddleware):
    exclude_opt_key = "is_api_call"  # Those have `ApiMiddleware`.

    async def handle(self, scope: Scope, receive: Receive, send: Send, next_app: ASGIApp) -> None:
        opt = scope["route_handler"].opt
        if opt.get("access") is Access.STATIC:
            return await next_app(scope, receive, send)
        if "\x00" in scope["path"]:
            raise NotFound
        request: AnyRequest = Request(scope, receive, send)
        if opt.get("takes_upload"):
            # Nobody gets to send a large file before showing that they may.
            async with across_tenants(get_database(request)) as platform:
                await access.authorize(RequestContext(request, platform, Form()), opt.get("access"))
        # The body is read before the transaction begins, so a slow client holds no database connection.
        form = await _read_form(request)
        # A route's fast path answers its commonest case with one statement, or returns None.
        response = await opt["fast_path"](request, form) if "fast_path" in opt else None
        if response:
            await response.to_asgi_response(None, request)(scope, receive, send)
            return None
        await self._in_transaction(request, form, next_app)

    async def _in_transaction(self, request: AnyRequest, form: Form, next_app: ASGIApp) -> None:
        needed = request.route_handler.opt.get("access")
        uses_cookies = needed is not Access.BY_LINK
        old_cookie = cookies.CSRF.read(request)
        csrf_cookie = old_cookie or signing.new_token()

        async def commit_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                transaction = platform.transaction
                await (transaction.commit() if message["status"] < 400 else transaction.discard())
                if uses_cookies and not old_cookie:
                    header = cookies.CSRF.build(request, csrf_cookie).to_header(header="").strip()
                    MutableScopeHeaders.from_message(message).add("Set-Cookie", header)
            await request.send(message)

        async with across_tenants(get_database(request), get_actor(request)) as platform:
            current = RequestContext(request, platform, form, csrf.get_token(request, csrf_cookie))
            request.scope["state"]["current"] = current
            # A repeat is looked for before access is checked, as the first request may have signed its user out.
            submission = None if _is_safe_method(request) else Submission.from_request(request, form)
            earlier = await submission.claim(platform) if submission else None
            if earlier:
                await platform.transaction.discard()
                return await earlier.send_to(request.send)
            await access.authorize(current, needed)
            if uses_cookies and not _is_safe_method(request):
                csrf.validate(request, form, current.csrf_token)
            send = submission.wrap_send(platform, commit_and_send) if submission else commit_and_send
            await next_app(request.scope, request.receive, send)


def _is_safe_method(request: AnyRequest) -> bool:
    return request.method in ("GET", "HEAD", "OPTIONS")


async def _read_form(request: AnyRequest) -> Form:
    if _is_safe_method(request):
        return Form.from_request(request.query_params.multi_items())
    try:
        if request.content_type[0] != RequestEncodingType.URL_ENCODED:
            return Form.from_request((await request.form()).multi_items())
        # Litestar's parser keeps the last thousand bodies in memory, whatever their size.
        body = (await request.body()).decode()
        return Form.from_request(parse_qsl(body, keep_blank_values=True, errors="strict", max_num_fields=10_000))
    except (ValueError, LookupError):
        raise ClientException from None
