"""The rows that say which event is to go to which endpoint, and the log that they become."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import ColumnElement, Select, func, select, update

from app.audience.tags import expressions
from app.core import clock
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.db.queue import Job
from app.core.db.sql import insert_from, is_among
from app.core.errors import NotFound
from app.core.inputs import Input, line, one_of
from app.models.audience import Subscriber
from app.models.events import Event
from app.models.handles import ORGANIZATION_ID, Handle, Tenant
from app.models.webhooks import Delivery, DeliveryStatus, Endpoint

_SUBSCRIBER_DETAILS = func.jsonb_build_object(
    *("email", Subscriber.email, "first_name", Subscriber.first_name, "last_name", Subscriber.last_name),
    *("status", Subscriber.status, "metadata", Subscriber.fields, "tags", expressions.held_names(Subscriber.id)),
)


class Filter(Input):
    endpoint_id: UUID | None = None
    event_type: Annotated[str, line(64)] = ""
    status: Annotated[DeliveryStatus | None, one_of(DeliveryStatus, required=False)] = None

    def query(self) -> Select[Delivery]:
        wanted = {"webhook_endpoint_id": self.endpoint_id, "event_type": self.event_type, "status": self.status}
        return select(Delivery).filter_by(**{name: value for name, value in wanted.items() if value})


@dataclass(frozen=True)
class Stats:
    """The numbers of recent deliveries, and the mean time that an answer took."""

    total: int
    delivered: int
    failed: int
    retrying: int
    milliseconds: float | None

    @property
    def waiting(self) -> int:
        return self.total - self.delivered - self.failed

    @property
    def success_rate(self) -> float | None:
        """The delivered ones, in per cent of those that were tried."""
        tried = self.delivered + self.failed + self.retrying
        return round(100 * self.delivered / tried, 1) if tried else None


async def handle_events(tenant: Tenant, event_ids: list[UUID]) -> None:
    """Creates a delivery for each event and each endpoint that waits for it."""
    is_own = Event.organization_id == ORGANIZATION_ID
    pairs = (
        select(Event.id)
        .join(Endpoint, (Endpoint.organization_id == ORGANIZATION_ID) & Endpoint.events.has_key(Event.type))
        .where(is_own, is_among(Event.id, event_ids), Endpoint.is_active)
        .order_by(Event.id)
        .with_for_update(of=Endpoint, read=True, key_share=True)
    )
    columns = {"webhook_endpoint_id": Endpoint.id, "event_id": Event.id, "event_type": Event.type}
    adding = insert_from(Delivery, pairs, organization_id=ORGANIZATION_ID, next_retry_at=func.now(), **columns)
    queued = adding.on_conflict_do_nothing().returning(Delivery.webhook_endpoint_id, Delivery.event_id).cte()
    # The subscriber is copied into the event here, so that every attempt sends the same body.
    describing = (
        update(Event)
        .where(is_own, Event.id.in_(select(queued.c.event_id)))
        .where(Subscriber.organization_id == ORGANIZATION_ID, Subscriber.id == Event.subject)
        .values(payload=Event.payload.concat(_SUBSCRIBER_DETAILS))
    )
    endpoint_ids = select(queued.c.webhook_endpoint_id).distinct().add_cte(describing.cte())
    for endpoint_id in (await tenant.execute(endpoint_ids)).scalars():
        enqueue_delivery(tenant, tenant.organization.id, endpoint_id)


def enqueue_delivery(handle: Handle, organization_id: UUID, endpoint_id: UUID) -> None:
    handle.transaction.enqueue(Job.DELIVER_WEBHOOKS, organization_id=organization_id, endpoint_id=endpoint_id)


async def get(tenant: Tenant, endpoint_id: UUID, delivery_id: UUID) -> Delivery:
    delivery = await tenant.get(Delivery, delivery_id)
    if delivery.webhook_endpoint_id != endpoint_id:
        raise NotFound
    return delivery


async def list_page(tenant: Tenant, wanted: Filter, cursor: str | None) -> Page[Delivery]:
    return await fetch_page(tenant.db, wanted.query(), cursor, size=25)


async def list_slice(tenant: Tenant, wanted: Filter, window: Window) -> Slice[Delivery]:
    return await fetch_slice(tenant.db, wanted.query(), window)


async def get_stats(tenant: Tenant, endpoint: Endpoint | None, days: int = 30) -> Stats:
    def count_with(status: DeliveryStatus) -> ColumnElement[int]:
        return func.count(Delivery.id).filter(Delivery.status == status)

    query = select(
        func.count(Delivery.id),
        count_with(DeliveryStatus.DELIVERED),
        count_with(DeliveryStatus.FAILED),
        count_with(DeliveryStatus.RETRYING),
        func.avg(Delivery.response_time_ms).filter(Delivery.status_code.is_not(None)),
    )
    query = query.where(Delivery.created_at > clock.now() - timedelta(days=days))
    if endpoint:
        query = query.where(Delivery.webhook_endpoint_id == endpoint.id)
    total, delivered, failed, retrying, mean = (await tenant.db.execute(query)).one()
    return Stats(total, delivered, failed, retrying, None if mean is None else round(float(mean), 1))
