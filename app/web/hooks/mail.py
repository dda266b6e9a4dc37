from collections.abc import Awaitable
from uuid import UUID

from litestar import Controller, MediaType, Response, post
from litestar.params import FromPath

from app.core.errors import NotFound, NotSignedIn
from app.delivery import callbacks, sns
from app.web.access import Access, needs
from app.web.visit import AnyRequest, database_of


class MailHooksController(Controller):
    """With an organization's id in the path, the callback is from that organization's own account."""

    path = "/hooks"
    opt = needs(Access.STATIC)
    request_max_body_size = 1024 * 1024

    @post(["/resend", "/resend/{organization_id:uuid}"])
    async def resend(self, request: AnyRequest, organization_id: FromPath[UUID | None] = None) -> Response[str]:
        return await _answer(
            callbacks.from_resend(database_of(request), organization_id, request.headers, await request.body())
        )

    @post(["/ses", "/ses/{organization_id:uuid}"])
    async def ses(self, request: AnyRequest, organization_id: FromPath[UUID | None] = None) -> Response[str]:
        return await _answer(callbacks.from_ses(database_of(request), organization_id, await request.body()))


async def _answer(taking: Awaitable[None]) -> Response[str]:
    status, text = 200, "Thank you."
    try:
        await taking
    except NotFound:
        status, text = 404, "No callback is set up at this address."
    except NotSignedIn as error:
        status, text = 401, str(error)
    except sns.NotYet as error:
        status, text = 503, str(error)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        status, text = 400, "This is not the JSON that the provider sends."
    return Response(text, status_code=status, media_type=MediaType.TEXT)
