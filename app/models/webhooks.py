"""Webhook endpoints, and the delivery of each event to them."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import Index, String, UniqueConstraint, select, text, update
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Created, TenantRow, Timestamps, choice, link, linkable, sealed
from app.models.events import Event
from app.models.person import PersonalData


class DeliveryStatus(StrEnum):
    PENDING = "pending"
    RETRYING = "retrying"
    DELIVERED = "delivered"
    FAILED = "failed"


class Endpoint(Timestamps, TenantRow):
    __tablename__ = "webhook_endpoints"
    __table_args__ = (linkable(),)

    url: Mapped[str] = mapped_column(String(2000))
    description: Mapped[str] = mapped_column(String(500))
    events: Mapped[list[str]]
    is_active: Mapped[bool] = mapped_column(default=True)
    disabled_reason: Mapped[str | None]
    # Both are encrypted.
    secret: Mapped[bytes] = sealed()
    old_secret: Mapped[bytes | None] = sealed()
    old_secret_until: Mapped[datetime | None]

    failure_count: Mapped[int] = mapped_column(default=0)
    failing_since: Mapped[datetime | None]
    last_triggered_at: Mapped[datetime | None]
    # One job at a time works for an endpoint. A lease with no holder is a rest that the receiver asked for.
    leased_by: Mapped[UUID | None]
    leased_until: Mapped[datetime | None]


class Delivery(Created, TenantRow):
    """One event for one endpoint, with the result of the last attempt."""

    __tablename__ = "webhook_deliveries"
    __table_args__ = (
        link("webhook_endpoint_id", "webhook_endpoints"),
        link("event_id", "events"),
        UniqueConstraint("event_id", "webhook_endpoint_id"),
        Index("ix_webhook_deliveries_newest", "webhook_endpoint_id", "created_at", "id"),
        Index("ix_webhook_deliveries_organization", "organization_id", "created_at", "id"),
        Index(
            "ix_webhook_deliveries_due",
            "webhook_endpoint_id",
            "next_retry_at",
            "event_id",
            postgresql_where=text("next_retry_at IS NOT NULL"),
        ),
    )

    webhook_endpoint_id: Mapped[UUID]
    event_id: Mapped[UUID]
    event_type: Mapped[str] = mapped_column(String(64))
    status: Mapped[DeliveryStatus] = mapped_column(choice(DeliveryStatus, "status"), server_default="pending")
    attempt_count: Mapped[int] = mapped_column(server_default="0")
    # How many of those were tests or replays, which use up no retry.
    manual_count: Mapped[int] = mapped_column(server_default="0")
    # When the next attempt is due, the first one included.
    next_retry_at: Mapped[datetime | None]
    status_code: Mapped[int | None]
    response_time_ms: Mapped[int | None]
    response_body: Mapped[str | None]
    error: Mapped[str | None]
    # The latest calls, oldest first, each with `at`, `status_code`, `milliseconds` and `error`.
    attempts: Mapped[list[dict[str, Any]]] = mapped_column(JSONB, server_default=text("'[]'::jsonb"))
    delivered_at: Mapped[datetime | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=cls.event_id.in_(select(Event.id).where(person.has_id(Event.subject))),
            export="Its event is exported. The receiver's answer may only repeat that.",
            erase=update(cls).values(response_body=None),
        )
