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
MAX_IDEMPOTENCY_KEY = 255
_REPLAY_WAIT_SECONDS = 25


class ApiMiddleware(ASGIMiddleware):
    async def handle(self, scope: Scope, receive: Receive, send: Send, next_app: ASGIApp) -> None:
        request: AnyRequest = Request(scope, receive, send)
        caller = await callers.authorize(request, request.route_handler.opt.get("access"))
        if "\x00" in scope["path"]:
            raise NotFound
        # An ignored filter would hand a program other people's records.
        known = _list_query_names(request.route_handler)
        if unknown := set(request.query_params) - known:
            raise Invalid(**{min(unknown)[:100]: f"This route takes only: {', '.join(sorted(known))}."})
        # The body is read before the transaction begins, so a slow client holds no database connection.
        if not request.route_handler.opt.get("takes_upload"):
            return await self._in_transaction(request, caller, await _read_json(request), next_app)
        async with uploads.receive(request) as upload:
            scope["state"]["upload"] = upload
            await self._in_transaction(request, caller, await uploads.digest(upload), next_app)

    async def _in_transaction(self, request: AnyRequest, caller: Caller, body: Any, next_app: ASGIApp) -> None:
        scope, receive, send, key = request.scope, request.receive, request.send, _idempotency_key(request)
        messages: list[Any] = []

        async def buffer(message: Message) -> None:
            messages.append(message)

        async def commit_and_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                await (tenant.transaction.commit() if message["status"] < 400 else tenant.transaction.discard())
                headers = MutableScopeHeaders.from_message(message)
                headers["RateLimit-Limit"] = str(tenant.settings.api_rate.count)
                headers["RateLimit-Remaining"] = str(caller.requests_left)
            await send(message)

        async with as_tenant(get_database(request), caller.organization_id, caller.actor) as tenant:
            scope["state"] |= {"tenant": tenant, "caller": caller}
            if not key:
                return await next_app(scope, receive, commit_and_send)
            if await idempotency.claim(tenant, key, _fingerprint(request, caller, body)):
                await next_app(scope, receive, buffer)
                if messages[0]["status"] < 400:
                    await _store_response(tenant, key, StoredResponse(messages[0]["status"], messages[1]["body"]))
                else:
                    await tenant.transaction.discard()
        if not messages:
            await (await _replay_response(request, caller, key))(scope, receive, buffer)
        for message in messages:
            await commit_and_send(message)


@cache
def _list_query_names(handler: BaseRouteHandler) -> set[str]:
    expected = handler.create_kwargs_model(path_parameters={}).expected_query_params
    return {"expand"} | {each.field_alias for each in expected}


async def _read_json(request: AnyRequest) -> Any:
    if request.method == "GET":
        return None
    try:
        body = await request.json()
        if not is_deeper_than(body, MAX_DEPTH):
            return body
    except (SerializationException, UnicodeError) as error:
        raise Invalid(**{"": f"The body is not valid JSON ({error})."}) from None
    except RecursionError:
        pass
    raise Invalid(**{"": f"The body is nested more than {MAX_DEPTH} deep."})


def _idempotency_key(request: AnyRequest) -> str | None:
    key = request.headers.get("Idempotency-Key") if request.method == "POST" else None
    if key and (len(key) > MAX_IDEMPOTENCY_KEY or not key.isprintable()):
        message = f"An idempotency key has at most {MAX_IDEMPOTENCY_KEY} printable characters."
        raise Invalid(**{"Idempotency-Key": message})
    return key


def _fingerprint(request: AnyRequest, caller: Caller, body: Any) -> str:
    # A weaker caller must not be handed the key or token that a stronger one made.
    caller_id = str(caller.id) if request.route_handler.opt.get("grants_power") else None
    parts = [request.scope["path"], request.scope["query_string"], body, caller_id]
    return hashlib.sha256(msgspec.json.encode(parts, order="sorted")).hexdigest()


async def _store_response(tenant: Tenant, key: str, answer: StoredResponse) -> None:
    if not tenant.transaction.connection.closed:
        return await idempotency.store_response(tenant, key, answer)
    # The handler committed early, to call a webhook's receiver.
    async with tenant.afresh() as after:
        await idempotency.store_response(after, key, answer)


async def _replay_response(request: AnyRequest, caller: Caller, key: str) -> ASGIResponse:
    """The response to the first request with this key. Waits for it if that request is still running."""
    for _ in range(4 * _REPLAY_WAIT_SECONDS):
        async with as_tenant(get_database(request), caller.organization_id) as tenant:
            if kept := await idempotency.find_response(tenant, key):
                headers = {"Idempotent-Replayed": "true"}
                return ASGIResponse(
                    body=kept.body, status_code=kept.status_code, media_type=MediaType.JSON, headers=headers
                )
        await asyncio.sleep(0.25)
    raise Conflict("The first request with this idempotency key never finished. Use another key.")
