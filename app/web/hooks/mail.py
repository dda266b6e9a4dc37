from uuid import UUID

from litestar import Controller, Response, post
from litestar.params import FromPath

from app.delivery.feedback import callbacks
from app.web.access import Access, needs
from app.web.hooks.responses import FROM_A_SERVICE, respond
from app.web.request_context import AnyRequest, get_database


class MailHooksController(Controller):
    """With an organization's id in the path, the callback is from that organization's own account."""

    path = "/hooks"
    opt = needs(Access.STATIC, FROM_A_SERVICE)
    request_max_body_size = 1024 * 1024

    @post(["/resend", "/resend/{organization_id:uuid}"])
    async def resend(self, request: AnyRequest, organization_id: FromPath[UUID | None] = None) -> Response[str]:
        return await respond(
            callbacks.from_resend(get_database(request), organization_id, request.headers, await request.body())
        )

    @post(["/ses", "/ses/{organization_id:uuid}"])
    async def ses(self, request: AnyRequest, organization_id: FromPath[UUID | None] = None) -> Response[str]:
        return await respond(callbacks.from_ses(get_database(request), organization_id, await request.body()))
