"""What surrounds every API handler: the caller, the limits on its body, its one transaction, and idempotency."""

import asyncio
import hashlib
from functools import cache
from typing import Any

import msgspec
from litestar import MediaType, Request
from litestar.datastructures import MutableScopeHeaders
from litestar.exceptions import SerializationException
from litestar.handlers import BaseRouteHandler
from litestar.middleware import ASGIMiddleware
from litestar.response.base import ASGIResponse
from litestar.types import ASGIApp, Message, Receive, Scope, Send

from app.accounts import idempotency
from app.accounts.idempotency import StoredResponse
from app.core.errors import Conflict, Invalid, NotFound
from app.core.inputs import is_deeper_than
from app.models.handles import Tenant, as_tenant
from app.web.api import callers, uploads
from app.web.api.callers import Caller
from app.web.request_context import AnyRequest, get_database

MAX_DEPTH = 20
_PATIENCE_SECONDS = 25


class ApiMiddleware(ASGIMiddleware):
    async def handle(self, scope: Scope, receive: Receive, send: Send, next_app: ASGIApp) -> None:
        request: AnyRequest = Request(scope, receive, send)
        caller = await callers.authorize(request, request.route_handler.opt.get("access"))
        if "\x00" in scope["path"]:
            raise NotFound
        # An ignored filter would hand a program other people's records.
        if unknown := set(request.query_params) - (known := _query_names(request.route_handler)):
            raise Invalid(**{min(unknown)[:100]: f"This route takes only: {', '.join(sorted(known))}."})
        # The body is read before the transaction begins, so a slow client holds no database connection.
        if not request.route_handler.opt.get("takes_upload"):
            return await self._in_transaction(request, caller, await _body_of(request), next_app)
        async with uploads.receive(request) as upload:
            scope["state"]["upload"] = upload
            await self._in_transaction(request, caller, await uploads.digest(upload), next_app)

    async def _in_transaction(self, request: AnyRequest, caller: Caller, body: Any, next_app: ASGIApp) -> None:
        scope, receive, send, key = request.scope, request.receive, request.send, _idempotency_key(request)
        messages: list[Any] = []

        async def hold_back(message: Message) -> None:
            messages.append(message)

        async def pass_on(message: Message) -> None:
            if message["type"] == "http.response.start":
                await (tenant.transaction.commit() if message["status"] < 400 else tenant.transaction.discard())
                headers = MutableScopeHeaders.from_message(message)
                headers["RateLimit-Limit"] = str(tenant.settings.api_rate.count)
                headers["RateLimit-Remaining"] = str(caller.requests_left)
            await send(message)

        async with as_tenant(get_database(request), caller.organization_id, caller.actor) as tenant:
            scope["state"] |= {"tenant": tenant, "caller": caller}
            if not key:
                return await next_app(scope, receive, pass_on)
            if await idempotency.claim(tenant, key, _fingerprint(request, caller, body)):
                await next_app(scope, receive, hold_back)
                if messages[0]["status"] < 400:
                    await _keep(tenant, key, StoredResponse(messages[0]["status"], messages[1]["body"]))
                else:
                    await tenant.transaction.discard()
        if not messages:
            await (await _first_answer(request, caller, key))(scope, receive, hold_back)
        for message in messages:
            await pass_on(message)


@cache
def _query_names(handler: BaseRouteHandler) -> set[str]:
    expected = handler.create_kwargs_model(path_parameters={}).expected_query_params
    return {"expand"} | {each.field_alias for each in expected}


async def _body_of(request: AnyRequest) -> Any:
    if request.method == "GET":
        return None
    try:
        if not is_deeper_than(body := await request.json(), MAX_DEPTH):
            return body
    except (SerializationException, UnicodeError) as error:
        raise Invalid(**{"": f"The body is not valid JSON ({error})."}) from None
    except RecursionError:
        pass
    raise Invalid(**{"": f"The body is nested more than {MAX_DEPTH} deep."})


def _idempotency_key(request: AnyRequest) -> str | None:
    key = request.headers.get("Idempotency-Key") if request.method == "POST" else None
    if key and (len(key) > 255 or not key.isprintable()):
        raise Invalid(**{"Idempotency-Key": "An idempotency key has at most 255 printable characters."})
    return key


def _fingerprint(request: AnyRequest, caller: Caller, body: Any) -> str:
    # A weaker caller must not be handed the key or token that a stronger one made.
    whose = str(caller.id) if request.route_handler.opt.get("grants_power") else None
    parts = [request.scope["path"], request.scope["query_string"], body, whose]
    return hashlib.sha256(msgspec.json.encode(parts, order="sorted")).hexdigest()


async def _keep(tenant: Tenant, key: str, answer: StoredResponse) -> None:
    if not tenant.transaction.connection.closed:
        return await idempotency.store_response(tenant, key, answer)
    # The handler committed early, to call a webhook's receiver.
    async with tenant.afresh() as after:
        await idempotency.store_response(after, key, answer)


async def _first_answer(request: AnyRequest, caller: Caller, key: str) -> ASGIResponse:
    for _ in range(4 * _PATIENCE_SECONDS):
        async with as_tenant(get_database(request), caller.organization_id) as tenant:
            if kept := await idempotency.find_response(tenant, key):
                headers = {"Idempotent-Replayed": "true"}
                return ASGIResponse(
                    body=kept.body, status_code=kept.status_code, media_type=MediaType.JSON, headers=headers
                )
        await asyncio.sleep(0.25)
    raise Conflict("The first request with this idempotency key never finished. Use another key.")
