"""Webhook endpoints."""

from datetime import datetime
from typing import Self
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts.permissions import Scope
from app.events import WEBHOOK_EVENTS
from app.models.webhooks import Endpoint
from app.web.access import needs
from app.web.api.bodies import CreateBody, UpdateBody
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant
from app.webhooks import endpoints
from app.webhooks.endpoints import EndpointDetails


class Webhook(Expandable, kw_only=True):
    id: str
    url: str
    events: list[str]
    description: str | None
    is_active: bool
    last_triggered_at: datetime | None
    failure_count: int
    created_at: datetime
    updated_at: datetime
    disabled_reason: str | UnsetType | None = UNSET

    @classmethod
    def from_endpoint(cls, row: Endpoint, **more: str) -> Self:
        return cls.from_row(row, description=row.description or None, **more)


class WebhookWithSecret(Webhook):
    secret: str


class NewWebhook(CreateBody[EndpointDetails]):
    pass


class WebhookChange(UpdateBody[EndpointDetails]):
    pass


class WebhooksController(Controller):
    path = "/webhooks"
    tags = ("Webhooks",)
    opt = needs(Scope.MANAGE_WEBHOOKS)

    @get()
    async def index(self, tenant: CurrentTenant, window: CurrentWindow) -> Listing[Webhook]:
        """List webhook endpoints."""
        found = await endpoints.list_slice(tenant, window)
        return Listing([Webhook.from_endpoint(endpoint) for endpoint in found.rows], found.total, found.cursor)

    @post()
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewWebhook]) -> WebhookWithSecret:
        """Create an endpoint. This answer alone has its secret."""
        endpoint, secret = await endpoints.create(tenant, data.to_input())
        return WebhookWithSecret.from_endpoint(endpoint, secret=secret)

    @get("/event-types")
    async def event_types(self) -> dict[str, str]:
        """List the event types. Each comes with what it means."""
        return {str(kind): text for kind, text in WEBHOOK_EVENTS.items()}

    @get("/{endpoint_id:uuid}")
    async def show(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> Webhook:
        """Get an endpoint."""
        return Webhook.from_endpoint(await tenant.get(Endpoint, endpoint_id))

    @route("/{endpoint_id:uuid}", http_method=["PUT", "PATCH"])
    async def update(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], data: JSONBody[WebhookChange]
    ) -> Webhook:
        """Change an endpoint. Switching it on again resumes the calls that were waiting."""
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        await endpoints.update(tenant, endpoint, data.to_input(base=endpoint))
        return Webhook.from_endpoint(endpoint)

    @delete("/{endpoint_id:uuid}")
    async def destroy(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> None:
        """Delete an endpoint. Its log goes too."""
        await endpoints.delete(tenant, await tenant.get(Endpoint, endpoint_id))

    @post("/{endpoint_id:uuid}/regenerate-secret", status_code=200)
    async def rotate(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> WebhookWithSecret:
        """Rotate an endpoint's secret. For 24 hours, `webhook-signature` also has the old one's signature."""
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        secret = endpoints.rotate_secret(tenant, endpoint)
        await tenant.db.flush()
        return WebhookWithSecret.from_endpoint(endpoint, secret=secret)
