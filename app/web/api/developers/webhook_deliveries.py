"""Webhook deliveries: their log, their statistics, replays and test calls."""

from datetime import datetime
from typing import Annotated, Any, Self, TypeAlias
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
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Listing, Resource
from app.web.request_context import CurrentTenant
from app.webhooks import deliveries, messages, replay
from app.webhooks.deliveries import Filter, Stats

EventFilter: TypeAlias = Annotated[FromQuery[str], Filter.limits()["event_type"]]
Days: TypeAlias = Annotated[int, QueryParameter(ge=1, le=3_660, description="How many days back to count.")]


class Delivery(Resource):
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

    @classmethod
    def from_delivery(cls, row: webhooks.Delivery, **more: Any) -> Self:
        response = {"response_status_code": row.status_code, "error_message": row.error}
        return cls.from_row(row, endpoint_id=row.webhook_endpoint_id, **response, **more)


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
        return _serialize_result(await replay.send_test(tenant, await tenant.get(Endpoint, endpoint_id)))

    @get("/{endpoint_id:uuid}/deliveries")
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        endpoint_id: FromPath[UUID],
        event_type: EventFilter = "",
        status: FromQuery[DeliveryStatus | None] = None,
    ) -> Listing[Delivery]:
        """List an endpoint's deliveries."""
        endpoint = await tenant.get(Endpoint, endpoint_id)
        return await _list(tenant, Filter(endpoint_id=endpoint.id, event_type=event_type, status=status), window)

    @get("/deliveries/all")
    async def index_all(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        event_type: EventFilter = "",
        status: FromQuery[DeliveryStatus | None] = None,
    ) -> Listing[Delivery]:
        """List the deliveries of all endpoints."""
        return await _list(tenant, Filter(event_type=event_type, status=status), window)

    @get("/{endpoint_id:uuid}/deliveries/{delivery_id:uuid}")
    async def show(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> DeliveryDetail:
        """Get a delivery. It has the payload, and the start of the last answer."""
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        payload = messages.render_payload(await tenant.get(Event, delivery.event_id))
        return DeliveryDetail.from_delivery(delivery, payload=payload)

    @post("/{endpoint_id:uuid}/deliveries/{delivery_id:uuid}/retry", status_code=200)
    async def replay(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> CallResult:
        """Replay a delivery. It keeps its `webhook-id`. Waits for the receiver's answer."""
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        return _serialize_result(await replay.replay(tenant, await tenant.get(Endpoint, endpoint_id), delivery))

    @get("/{endpoint_id:uuid}/stats")
    async def stats(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], days: Days = 30) -> DeliveryStats:
        """Count an endpoint's deliveries. `success_rate` is a percentage of those that were tried."""
        return _serialize_stats(await deliveries.get_stats(tenant, await tenant.get(Endpoint, endpoint_id), days))

    @get("/stats/all")
    async def stats_all(self, tenant: CurrentTenant, days: Days = 30) -> DeliveryStats:
        """Count the deliveries of all endpoints."""
        return _serialize_stats(await deliveries.get_stats(tenant, None, days))


async def _list(tenant: Tenant, wanted: Filter, window: Window) -> Listing[Delivery]:
    found = await deliveries.list_slice(tenant, wanted, window)
    return Listing([Delivery.from_delivery(delivery) for delivery in found.rows], found.total, found.cursor)


def _serialize_result(row: webhooks.Delivery) -> CallResult:
    return CallResult(not row.error, row.status_code, row.response_time_ms or 0, row.error)


def _serialize_stats(stats: Stats) -> DeliveryStats:
    success_rate = stats.success_rate or 0.0
    return DeliveryStats(stats.total, stats.delivered, stats.failed, stats.waiting, success_rate, stats.milliseconds)
