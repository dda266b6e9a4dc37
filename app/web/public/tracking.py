"""Opens and clicks. Mail that is already sent links to `/t/`, so that path never changes."""

import logging
from uuid import UUID

from litestar import Controller, Response, route
from litestar.params import FromPath

from app.campaigns.tracking import bot_detection, engagement
from app.core.db.database import DATABASE_ERRORS
from app.mail.links import tracking
from app.models.activity import EngagementType
from app.web.access import Access, needs
from app.web.request_context import AnyRequest, get_actor, get_database

logger = logging.getLogger(__name__)

_CLEAR_PIXEL = bytes.fromhex("47494638396101000100800000000000ffffff21f90401000000002c00000000010001000002024401003b")


class TrackingController(Controller):
    path = "/t/{mail_token:str}"
    opt = needs(Access.STATIC)

    @route(http_method=["GET", "HEAD"])
    async def open(self, request: AnyRequest, mail_token: FromPath[str]) -> Response[bytes]:
        _, send_id = tracking.parse_mail_token(get_database(request).settings, mail_token)
        await _record(request, send_id, EngagementType.OPENED)
        return Response(_CLEAR_PIXEL, media_type="image/gif")

    @route("/{link_token:str}", http_method=["GET", "HEAD"])
    async def click(self, request: AnyRequest, mail_token: FromPath[str], link_token: FromPath[str]) -> Response[bytes]:
        click = tracking.parse_click(get_database(request).settings, mail_token, link_token)
        await _record(request, click.send_id, EngagementType.CLICKED, click.url, click.label)
        return Response(b"", status_code=302, media_type="text/plain", headers={"Location": click.location})


def is_by_machine(request: AnyRequest) -> bool:
    actor = get_actor(request)
    return bot_detection.is_machine(request.method, actor.user_agent, actor.ip_address)


async def _record(request: AnyRequest, send_id: UUID, kind: EngagementType, *link: str) -> None:
    """Records an open or a click, without the IP address or the browser."""
    kind = engagement.BY_MACHINE[kind] if is_by_machine(request) else kind
    try:
        await engagement.record_hit(get_database(request), send_id, kind, *link)
    except DATABASE_ERRORS as error:  # The reader still gets where they were going.
        logger.warning("An open or a click could not be stored (%r).", error)
