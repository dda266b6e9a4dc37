from litestar import Response, post

from app.billing import callbacks
from app.web.access import Access, needs
from app.web.hooks.responses import FROM_A_SERVICE, respond
from app.web.request_context import AnyRequest, get_database


@post("/hooks/stripe", opt=needs(Access.STATIC, FROM_A_SERVICE), request_max_body_size=1024 * 1024)
async def stripe_event(request: AnyRequest) -> Response[str]:
    signature = request.headers.get("Stripe-Signature", "")
    return await respond(callbacks.receive(get_database(request), await request.body(), signature))
