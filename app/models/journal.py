from typing import Any
from uuid import UUID

from sqlalchemy import Index, String
from sqlalchemy.dialects.postgresql import INET
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Created, TenantRow


class Event(Created, TenantRow):
    __tablename__ = "events"

    type: Mapped[str] = mapped_column(String(64))
    subject: Mapped[UUID]
    payload: Mapped[dict[str, Any]]


class AuditEntry(Created, TenantRow):
    __tablename__ = "audit_logs"
    __table_args__ = (Index("ix_audit_logs_newest", "organization_id", "created_at", "id"),)

    actor: Mapped[str] = mapped_column(String(255))
    user_id: Mapped[UUID | None]
    action: Mapped[str] = mapped_column(String(64))
    entity_type: Mapped[str] = mapped_column(String(64))
    entity_id: Mapped[UUID]
    changes: Mapped[dict[str, Any]]
    ip_address: Mapped[str | None] = mapped_column(INET)
