"""Mail providers' callbacks: `/hooks/KIND` for the installation, and `/hooks/KIND/ID` for an organization's."""

from uuid import UUID

from litestar import Response, post
from litestar.handlers import HTTPRouteHandler
from litestar.params import FromPath

from app.delivery.feedback import callbacks
from app.providers import registry
from app.providers.base import Provider
from app.web.hooks.responses import HOOK_OPTIONS, respond
from app.web.request_context import AnyRequest, get_database


def make_routes() -> list[HTTPRouteHandler]:
    return [_make_route(provider) for provider in registry.PROVIDERS if provider.find_callback_field()]


def _make_route(provider: type[Provider]) -> HTTPRouteHandler:
    @post([f"/hooks/{provider.kind}", f"/hooks/{provider.kind}/{{organization_id:uuid}}"], **HOOK_OPTIONS)
    async def receive(request: AnyRequest, organization_id: FromPath[UUID | None] = None) -> Response[str]:
        body = await request.body()
        return await respond(callbacks.receive(get_database(request), provider, organization_id, request.headers, body))

    return receive
