"""Events say what happened, for programs. Audit entries say who did it, for people.

Both are rows in the transaction of the change itself, so neither can outlive a rollback.
"""

from enum import StrEnum
from typing import Any
from uuid import UUID

import msgspec

from app.models.base import Base
from app.models.handles import Tenant
from app.models.journal import AuditEntry, Event


class EventType(StrEnum):
    SUBSCRIBER_CREATED = "subscriber.created"
    SUBSCRIBER_UPDATED = "subscriber.updated"
    SUBSCRIBER_DELETED = "subscriber.deleted"
    SUBSCRIBER_UNSUBSCRIBED = "subscriber.unsubscribed"
    NOTE_ADDED = "subscriber.note_added"
    TAG_SUBSCRIBED = "tag.subscribed"
    TAG_UNSUBSCRIBED = "tag.unsubscribed"
    CAMPAIGN_SENT = "campaign.sent"
    IMPORT_COMPLETED = "import.completed"


def emit(tenant: Tenant, kind: EventType, subject: UUID, **payload: Any) -> None:
    tenant.db.add(Event(type=kind, subject=subject, payload=_json({**payload, "source": tenant.actor.source})))


def emit_each_sql(kind: EventType, rows: str, subject: str = "id", **payload: str) -> str:
    """The set-based `emit`: an INSERT for use in a WITH clause. Arguments are SQL; it reads `:source`."""
    pairs = "".join(f", '{key}', {value}" for key, value in payload.items())
    return f"""
        INSERT INTO events (organization_id, type, subject, payload)
        SELECT :org, '{kind}', {subject}, jsonb_build_object('source', CAST(:source AS text){pairs}) FROM {rows}
    """


def audit(tenant: Tenant, action: str, entity: Base, /, **changes: Any) -> None:
    """`action` reads `noun.verb`, and the noun is the entity's type."""
    actor = tenant.actor
    tenant.db.add(
        AuditEntry(
            actor=actor.name or actor.source,
            user_id=actor.user_id,
            action=action,
            entity_type=action.partition(".")[0],
            entity_id=entity.id,
            changes=_json(changes),
            ip_address=actor.ip_address,
        )
    )


def _json(value: dict[str, Any]) -> Any:
    # The hook is for asyncpg's own subclass of UUID.
    return msgspec.to_builtins(value, enc_hook=str)
