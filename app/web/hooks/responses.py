from collections.abc import Awaitable

from litestar import MediaType, Response

from app.core.errors import NotFound, NotSignedIn
from app.providers.ses import sns

FROM_A_SERVICE = "It is another service's report, which is kept with what it is about."


async def respond(taking: Awaitable[None]) -> Response[str]:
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
