from typing import Any
from uuid import UUID

from sqlalchemy import Index, String, select, text
from sqlalchemy.dialects.postgresql import INET
from sqlalchemy.orm import Mapped, column_property, mapped_column

from app.models.accounts import User
from app.models.base import Created, TenantRow, linkable


class Event(Created, TenantRow):
    __tablename__ = "events"
    __table_args__ = (
        linkable(),
        Index("ix_events_pending", "organization_id", "id", postgresql_where=text("is_pending")),
    )

    type: Mapped[str] = mapped_column(String(64))
    subject: Mapped[UUID]
    payload: Mapped[dict[str, Any]]
    # Until it has been handed to the webhooks and triggers that wait for it.
    is_pending: Mapped[bool] = mapped_column(server_default="false")
    fires_triggers: Mapped[bool] = mapped_column(server_default="false")


class AuditEntry(Created, TenantRow):
    __tablename__ = "audit_logs"
    __table_args__ = (Index("ix_audit_logs_newest", "organization_id", "created_at", "id"),)

    actor: Mapped[str] = mapped_column(String(255))
    user_id: Mapped[UUID | None] = mapped_column(index=True)
    action: Mapped[str] = mapped_column(String(64))
    entity_type: Mapped[str] = mapped_column(String(64))
    entity_id: Mapped[UUID]
    changes: Mapped[dict[str, Any]]
    ip_address: Mapped[str | None] = mapped_column(INET)

    # Read from the account, so it goes when that is deleted. A key or Postwren itself has none.
    actor_email: Mapped[str | None] = column_property(
        select(User.email).where(User.id == user_id, User.deleted_at.is_(None)).correlate_except(User).scalar_subquery()
    )
