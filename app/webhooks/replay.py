"""Test calls and replays, which are made at once while the person who asked waits.

Both commit the caller's transaction first, so that a slow receiver holds no database connection.
"""

from contextlib import aclosing
from datetime import timedelta

from app import events
from app.accounts.rate_limits import Limit
from app.models.events import Event
from app.models.handles import Tenant
from app.models.webhooks import Delivery, DeliveryStatus, Endpoint
from app.webhooks import endpoints, messages, retries
from app.webhooks.http_client import Client

_RATE_LIMIT = Limit("webhook tests and replays", 120, timedelta(minutes=1))


async def send_test(tenant: Tenant, endpoint: Endpoint) -> Delivery:
    event = await tenant.add(Event(type=events.EventType.WEBHOOK_TEST, subject=endpoint.id, payload={}))
    delivery = Delivery(webhook_endpoint_id=endpoint.id, event_id=event.id, event_type=event.type)
    delivery.status = DeliveryStatus.PENDING
    events.audit(tenant, "webhook.tested", endpoint)
    return await _call(tenant, endpoint, await tenant.add(delivery), event)


async def replay(tenant: Tenant, endpoint: Endpoint, delivery: Delivery) -> Delivery:
    events.audit(tenant, "webhook.replayed", endpoint, delivery_id=delivery.id)
    return await _call(tenant, endpoint, delivery, await tenant.get(Event, delivery.event_id))


async def _call(tenant: Tenant, endpoint: Endpoint, delivery: Delivery, event: Event) -> Delivery:
    await _RATE_LIMIT.count(tenant, tenant.organization.id)
    body, headers = messages.sign(event, endpoints.list_secrets(tenant, endpoint))
    await tenant.transaction.commit()
    async with aclosing(Client(tenant.settings, endpoint.url)) as client:
        result = await client.post(body, headers)
    async with tenant.afresh() as after:
        endpoint = await after.get(Endpoint, endpoint.id, lock=True)
        delivery = await after.get(Delivery, delivery.id)
        retries.record_manual(endpoint, delivery, result)
    return delivery
