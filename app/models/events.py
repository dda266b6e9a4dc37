"""Events, which webhooks and automations wait for, and the audit log."""

from typing import Any
from uuid import UUID

from sqlalchemy import Index, String, Text, any_, case, cast, or_, select, text, update
from sqlalchemy.dialects.postgresql import ARRAY, INET
from sqlalchemy.orm import Mapped, column_property, mapped_column

from app.models import person
from app.models.accounts import User
from app.models.audience import Note
from app.models.base import Created, TenantRow, linkable
from app.models.person import Export, PersonalData


class Event(Created, TenantRow):
    __tablename__ = "events"
    __table_args__ = (
        linkable(),
        Index("ix_events_pending", "organization_id", "id", postgresql_where=text("is_pending")),
        Index("ix_events_deletions", "organization_id", postgresql_where=text("type = 'subscriber.deleted'")),
    )

    # Ids give the order of delivery, so all come from one clock: the database's.
    id: Mapped[UUID] = mapped_column(primary_key=True, server_default=text("uuid_v7()"), sort_order=-2)
    type: Mapped[str] = mapped_column(String(64))
    subject: Mapped[UUID] = mapped_column(index=True)
    payload: Mapped[dict[str, Any]]
    # True until it has been handed to the webhooks and triggers that wait for it.
    is_pending: Mapped[bool] = mapped_column(server_default="false")
    fires_triggers: Mapped[bool] = mapped_column(server_default="false")

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.has_id(cls.subject),
            export=Export("events", select(cls.type, cls.payload, cls.created_at).order_by(cls.id)),
            erase=update(cls).values(payload={}),
        )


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

    @classmethod
    def personal_data(cls) -> PersonalData:
        is_about_them = person.has_id(cls.entity_id)
        names_them = or_(
            is_about_them,
            cls.entity_id.in_(select(Note.id).where(person.has_id(Note.subscriber_id))),
            cls.changes["subscriber_id"].astext == any_(cast(person.IDS, ARRAY(Text))),
            person.was_mentioned(cls.changes, cls.created_at),
        )
        entries = select(cls.action, cls.changes, cls.created_at).order_by(cls.created_at)
        is_to_them = person.had_address(cls.changes["to"].astext, cls.created_at)
        members_ip_address = case((cls.actor.not_in(("form", "preference_center")), cls.ip_address))
        return PersonalData(
            rows=names_them,
            export=Export("audit_log", entries, rows=is_about_them | is_to_them),
            erase=update(cls).values(changes={}, ip_address=members_ip_address),
        )
