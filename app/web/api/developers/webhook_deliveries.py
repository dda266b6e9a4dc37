from datetime import datetime
from typing import Annotated, Any, TypeAlias
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Struct

from app.accounts.permissions import Scope
from app.core.db.paging import Window
from app.models import webhooks
from app.models.events import Event
from app.models.handles import Tenant
from app.models.webhooks import DeliveryStatus, Endpoint
from app.web.access import needs
from app.web.api.parameters import CurrentWindow, Listing
from app.web.request_context import CurrentTenant
from app.webhooks import deliveries, messages, replay
from app.webhooks.deliveries import Filter, Stats

Days: TypeAlias = Annotated[int, QueryParameter(ge=1, le=3_660, description="How many days back to count.")]


class Delivery(Struct):
    id: str
    endpoint_id: str
    event_id: str
    event_type: str
    status: DeliveryStatus
    attempt_count: int
    response_status_code: int | None
    response_time_ms: int | None
    error_message: str | None
    created_at: datetime
    delivered_at: datetime | None
    next_retry_at: datetime | None


class DeliveryDetail(Delivery):
    payload: dict[str, Any]
    response_body: str | None


class DeliveryStats(Struct):
    total_deliveries: int
    successful_deliveries: int
    failed_deliveries: int
    pending_deliveries: int
    success_rate: float
    avg_response_time_ms: float | None


class CallResult(Struct):
    success: bool
    status_code: int | None
    response_time_ms: int
    error: str | None


class WebhookDeliveriesController(Controller):
    path = "/webhooks"
    tags = ("Webhook deliveries",)
    opt = needs(Scope.MANAGE_WEBHOOKS)

    @post("/{endpoint_id:uuid}/test", status_code=200)
    async def test(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> CallResult:
        """Send a test event. Waits for the receiver's answer."""
        return _result(await replay.send_test(tenant, await tenant.get(Endpoint, endpoint_id)))

    @get("/{endpoint_id:uuid}/deliveries")
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        endpoint_id: FromPath[UUID],
        event_type: FromQuery[str] = "",
        status: FromQuery[DeliveryStatus | None] = None,
    ) -> Listing[Delivery]:
        """List an endpoint's deliveries."""
        endpoint = await tenant.get(Endpoint, endpoint_id)
        return await _listing(tenant, Filter(endpoint_id=endpoint.id, event_type=event_type, status=status), window)

    @get("/deliveries/all")
    async def index_all(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        event_type: FromQuery[str] = "",
        status: FromQuery[DeliveryStatus | None] = None,
    ) -> Listing[Delivery]:
        """List the deliveries of all endpoints."""
        return await _listing(tenant, Filter(event_type=event_type, status=status), window)

    @get("/{endpoint_id:uuid}/deliveries/{delivery_id:uuid}")
    async def show(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> DeliveryDetail:
        """Get a delivery. It has the payload, and the start of the last answer."""
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        payload = messages.render_payload(await tenant.get(Event, delivery.event_id))
        return DeliveryDetail(payload=payload, response_body=delivery.response_body, **_shown(delivery))

    @post("/{endpoint_id:uuid}/deliveries/{delivery_id:uuid}/retry", status_code=200)
    async def replay(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> CallResult:
        """Replay a delivery. It keeps its `webhook-id`. Waits for the receiver's answer."""
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        return _result(await replay.replay(tenant, await tenant.get(Endpoint, endpoint_id), delivery))

    @get("/{endpoint_id:uuid}/stats")
    async def stats(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], days: Days = 30) -> DeliveryStats:
        """Count an endpoint's deliveries. `success_rate` is a percentage of those that were tried."""
        return _stats(await deliveries.get_stats(tenant, await tenant.get(Endpoint, endpoint_id), days))

    @get("/stats/all")
    async def stats_all(self, tenant: CurrentTenant, days: Days = 30) -> DeliveryStats:
        """Count the deliveries of all endpoints."""
        return _stats(await deliveries.get_stats(tenant, None, days))


async def _listing(tenant: Tenant, wanted: Filter, window: Window) -> Listing[Delivery]:
    found = await deliveries.list_slice(tenant, wanted, window)
    return Listing([Delivery(**_shown(delivery)) for delivery in found.rows], found.total, found.cursor)


def _shown(delivery: webhooks.Delivery) -> dict[str, Any]:
    same = ("event_type", "status", "attempt_count", "response_time_ms", "created_at", "delivered_at", "next_retry_at")
    return {name: getattr(delivery, name) for name in same} | {
        "id": str(delivery.id),
        "endpoint_id": str(delivery.webhook_endpoint_id),
        "event_id": str(delivery.event_id),
        "response_status_code": delivery.status_code,
        "error_message": delivery.error,
    }


def _result(made: webhooks.Delivery) -> CallResult:
    return CallResult(not made.error, made.status_code, made.response_time_ms or 0, made.error)


def _stats(of: Stats) -> DeliveryStats:
    return DeliveryStats(of.total, of.delivered, of.failed, of.waiting, of.success_rate or 0.0, of.milliseconds)
