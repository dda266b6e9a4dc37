from datetime import datetime
from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import asdict

from app.accounts.permissions import Scope
from app.events import WEBHOOK_EVENTS
from app.models.webhooks import Endpoint
from app.web.access import needs
from app.web.api.parameters import Body, CurrentWindow, Expanded, Listing
from app.web.request_context import CurrentTenant
from app.webhooks import endpoints
from app.webhooks.endpoints import EndpointDetails


class Webhook(Struct, kw_only=True):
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


class WebhookWithSecret(Webhook):
    secret: str


class NewWebhook(Body):
    url: str
    events: list[str]
    description: str | None = None
    is_active: bool = True


class WebhookChange(Body):
    url: str | None = None
    events: list[str] | None = None
    description: str | None = None
    is_active: bool | None = None


class WebhooksController(Controller):
    path = "/webhooks"
    tags = ("Webhooks",)
    opt = needs(Scope.MANAGE_WEBHOOKS)

    @get()
    async def index(self, tenant: CurrentTenant, window: CurrentWindow, expanded: Expanded) -> Listing[Webhook]:
        """List webhook endpoints."""
        found = await endpoints.list_slice(tenant, window)
        return expanded.listing(Webhook, (Webhook(**_shown(endpoint)) for endpoint in found.rows), found)

    @post()
    async def create(self, tenant: CurrentTenant, expanded: Expanded, data: JSONBody[NewWebhook]) -> WebhookWithSecret:
        """Create an endpoint. This answer alone has its secret."""
        details = EndpointDetails(
            url=data.url, events=data.events, description=data.description or "", is_active=data.is_active
        )
        endpoint, secret = await endpoints.create(tenant, details)
        return expanded(WebhookWithSecret(secret=secret, **_shown(endpoint)))

    @get("/event-types")
    async def event_types(self) -> dict[str, str]:
        """List the event types. Each comes with what it means."""
        return {str(kind): text for kind, text in WEBHOOK_EVENTS.items()}

    @get("/{endpoint_id:uuid}")
    async def show(self, tenant: CurrentTenant, expanded: Expanded, endpoint_id: FromPath[UUID]) -> Webhook:
        """Get an endpoint."""
        return expanded(Webhook(**_shown(await tenant.get(Endpoint, endpoint_id))))

    @route("/{endpoint_id:uuid}", http_method=["PUT", "PATCH"])
    async def update(
        self, tenant: CurrentTenant, expanded: Expanded, endpoint_id: FromPath[UUID], data: JSONBody[WebhookChange]
    ) -> Webhook:
        """Change an endpoint. Switching it on again resumes the calls that were waiting."""
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        await endpoints.update(tenant, endpoint, EndpointDetails.from_row(endpoint, **asdict(data)))
        return expanded(Webhook(**_shown(endpoint)))

    @delete("/{endpoint_id:uuid}")
    async def destroy(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> None:
        """Delete an endpoint. Its log goes too."""
        await endpoints.delete(tenant, await tenant.get(Endpoint, endpoint_id))

    @post("/{endpoint_id:uuid}/regenerate-secret", status_code=200)
    async def rotate(self, tenant: CurrentTenant, expanded: Expanded, endpoint_id: FromPath[UUID]) -> WebhookWithSecret:
        """Rotate an endpoint's secret. For 24 hours, `webhook-signature` also has the old one's signature."""
        endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
        secret = endpoints.rotate_secret(tenant, endpoint)
        await tenant.db.flush()
        return expanded(WebhookWithSecret(secret=secret, **_shown(endpoint)))


def _shown(endpoint: Endpoint) -> dict[str, Any]:
    same = {name: getattr(endpoint, name) for name in Webhook.__struct_fields__}
    return same | {"id": str(endpoint.id), "description": endpoint.description or None}
