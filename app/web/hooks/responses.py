"""The options and the answers that all callbacks share."""

from collections.abc import Awaitable
from typing import Any

from litestar import MediaType, Response

from app.core.errors import NotFound, NotSignedIn, Unavailable
from app.web.access import Access, needs

HOOK_OPTIONS: dict[str, Any] = {
    "opt": needs(Access.STATIC, "It is another service's report, which is kept with what it is about."),
    "request_max_body_size": 1024 * 1024,
}


async def respond(receiving: Awaitable[None]) -> Response[str]:
    status, text = 200, "Thank you."
    try:
        await receiving
    except NotFound:
        status, text = 404, "No callback is set up at this address."
    except NotSignedIn as error:
        status, text = 401, str(error)
    except Unavailable as error:
        status, text = 503, str(error)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        status, text = 400, "This is not the JSON that the provider sends."
    return Response(text, status_code=status, media_type=MediaType.TEXT)
