"""The job that makes an endpoint's due calls. Each endpoint has its own, so a slow one delays no other.

No database connection is held during a call.
"""

import asyncio
from contextlib import aclosing
from datetime import timedelta
from uuid import UUID, uuid4

from sqlalchemy import ColumnElement, and_, exists, func, or_, select
from sqlalchemy.orm import aliased

from app.core import clock
from app.core.db.database import Database
from app.models.events import Event
from app.models.handles import Platform, Tenant, as_tenant
from app.models.webhooks import Delivery, Endpoint
from app.webhooks import deliveries, endpoints, messages, retries
from app.webhooks.http_client import TIMEOUT_SECONDS, Client

# How many of one organization's endpoints are served at once. A worker has room for several times as many.
ENDPOINTS_AT_ONCE = 50
_CALLS_AT_ONCE = 8
_LEASE = timedelta(seconds=TIMEOUT_SECONDS + 10)

_Call = tuple[UUID, bytes, dict[str, str]]  # The delivery's id, the body and the headers.


async def serve(database: Database, organization_id: UUID, endpoint_id: UUID) -> None:
    """Makes the endpoint's due calls. It is safe to repeat, as it leaves an endpoint that another job has leased."""
    holder = uuid4()
    async with as_tenant(database, organization_id) as tenant:
        free = select(Endpoint).where(Endpoint.id == endpoint_id, _is_ready()).with_for_update(key_share=True)
        endpoint = await tenant.db.scalar(free)
        if not endpoint:
            return None
        url, calls = endpoint.url, await _claim_calls(tenant, endpoint, holder)
    async with aclosing(Client(database.settings, url)) as client:
        while calls:
            results = await asyncio.gather(*(client.post(body, headers) for _, body, headers in calls))
            async with as_tenant(database, organization_id) as tenant:
                endpoint = await tenant.get(Endpoint, endpoint_id, lock=True)
                made = await tenant.list_rows(Delivery, Delivery.id.in_([call[0] for call in calls]))
                by_id = {delivery.id: delivery for delivery in made}
                for (delivery_id, _, _), result in zip(calls, results, strict=True):
                    await retries.record(tenant, endpoint, by_id[delivery_id], result)
                if endpoint.leased_by != holder:
                    return None
                backoff = max(retries.backoff_seconds(endpoint, result) for result in results)
                if backoff or not endpoint.is_active or endpoint.url != url:
                    return _lease(endpoint, None, timedelta(seconds=backoff))
                calls = await _claim_calls(tenant, endpoint, holder)


async def enqueue_due(platform: Platform) -> None:
    due = exists().where(Delivery.webhook_endpoint_id == Endpoint.id, Delivery.next_retry_at <= clock.now())
    ready = select(Endpoint.organization_id, Endpoint.id).where(_is_ready(), due)
    for organization_id, endpoint_id in await platform.db.execute(ready):
        deliveries.enqueue_delivery(platform, organization_id, endpoint_id)


def _is_ready() -> ColumnElement[bool]:
    now, other = clock.now(), aliased(Endpoint)
    busy = select(func.count(other.id)).where(
        other.organization_id == Endpoint.organization_id, other.leased_by.is_not(None), other.leased_until > now
    )
    is_free = or_(Endpoint.leased_until.is_(None), Endpoint.leased_until <= now)
    return and_(Endpoint.is_active, is_free, busy.scalar_subquery() < ENDPOINTS_AT_ONCE)


async def _claim_calls(tenant: Tenant, endpoint: Endpoint, holder: UUID) -> list[_Call]:
    """Renews the lease and signs the next calls. No two have one subject, so that first attempts arrive in order."""
    due = (
        select(Delivery.id, Event)
        .join(Event, Event.id == Delivery.event_id)
        .where(Delivery.webhook_endpoint_id == endpoint.id, Delivery.next_retry_at <= clock.now())
        .order_by(Delivery.next_retry_at, Delivery.event_id)
    )
    first_by_subject: dict[UUID, tuple[UUID, Event]] = {}
    for delivery_id, event in await tenant.db.execute(due.limit(4 * _CALLS_AT_ONCE)):
        first_by_subject.setdefault(event.subject, (delivery_id, event))
    chosen, secrets = list(first_by_subject.values())[:_CALLS_AT_ONCE], endpoints.list_secrets(tenant, endpoint)
    _lease(endpoint, holder if chosen else None, _LEASE if chosen else timedelta())
    return [(delivery_id, *messages.sign(event, secrets)) for delivery_id, event in chosen]


def _lease(endpoint: Endpoint, holder: UUID | None, duration: timedelta) -> None:
    endpoint.leased_by, endpoint.leased_until = holder, clock.now() + duration if duration else None
