"""Stripe's callback."""

from litestar import Response, post

from app.billing import callbacks
from app.web.hooks.responses import HOOK_OPTIONS, respond
from app.web.request_context import AnyRequest, get_database


@post("/hooks/stripe", **HOOK_OPTIONS)
async def stripe_event(request: AnyRequest) -> Response[str]:
    signature = request.headers.get("Stripe-Signature", "")
    return await respond(callbacks.receive(get_database(request), await request.body(), signature))
