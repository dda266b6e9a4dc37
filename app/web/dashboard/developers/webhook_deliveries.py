"""A webhook endpoint's deliveries: statistics, tests and replays."""

from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.models.events import Event
from app.models.handles import Tenant
from app.models.webhooks import Delivery, Endpoint
from app.web.access import needs
from app.web.request_context import CurrentTenant
from app.web.responses import AnyResponse, Redirect, View, path_in
from app.webhooks import deliveries, messages, replay


class WebhookDeliveriesController(Controller):
    path = "/webhooks/{endpoint_id:uuid}"
    opt = needs(Permission.MANAGE_INTEGRATIONS)

    @get("/stats")
    async def stats(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        stats = await deliveries.get_stats(tenant, await tenant.get(Endpoint, endpoint_id))
        return View("developers/webhooks/_stats.html", stats=stats)

    @post("/tests")
    async def test(self, tenant: CurrentTenant, endpoint_id: FromPath[UUID]) -> AnyResponse:
        return _redirect_to(tenant, await replay.send_test(tenant, await tenant.get(Endpoint, endpoint_id)))

    @get("/deliveries/{delivery_id:uuid}")
    async def show(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> AnyResponse:
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        payload = messages.render_payload(await tenant.get(Event, delivery.event_id))
        endpoint = await tenant.get(Endpoint, endpoint_id)
        return View("developers/webhooks/delivery.html", endpoint=endpoint, delivery=delivery, payload=payload)

    @post("/deliveries/{delivery_id:uuid}/replays")
    async def replay(
        self, tenant: CurrentTenant, endpoint_id: FromPath[UUID], delivery_id: FromPath[UUID]
    ) -> AnyResponse:
        delivery = await deliveries.get(tenant, endpoint_id, delivery_id)
        return _redirect_to(tenant, await replay.replay(tenant, await tenant.get(Endpoint, endpoint_id), delivery))


def _redirect_to(tenant: Tenant, delivery: Delivery) -> Redirect:
    path = path_in(tenant, "webhooks", delivery.webhook_endpoint_id, "deliveries", delivery.id)
    return Redirect(path, "" if delivery.error else "It was delivered.")
