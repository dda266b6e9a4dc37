"""Events say what happened, for programs. Audit entries say who did it, for people.

Both are rows in the transaction of the change itself, so neither can outlive a rollback.
"""

from enum import StrEnum
from typing import Any
from uuid import UUID

import msgspec

from app.core.inputs import Change
from app.core.queue import Job
from app.models.base import Base
from app.models.handles import Tenant
from app.models.journal import AuditEntry, Event

_LONGEST_TEXT = 5_000


class EventType(StrEnum):
    SUBSCRIBER_CREATED = "subscriber.created"
    SUBSCRIBER_CONFIRMED = "subscriber.confirmed"
    SUBSCRIBER_UPDATED = "subscriber.updated"
    SUBSCRIBER_DELETED = "subscriber.deleted"
    SUBSCRIBER_UNSUBSCRIBED = "subscriber.unsubscribed"
    NOTE_ADDED = "subscriber.note_added"
    TAG_SUBSCRIBED = "tag.subscribed"
    TAG_UNSUBSCRIBED = "tag.unsubscribed"
    EMAIL_OPENED = "email.opened"
    EMAIL_CLICKED = "email.clicked"
    EMAIL_BOUNCED = "email.bounced"
    EMAIL_COMPLAINED = "email.complained"
    CAMPAIGN_SENT = "campaign.sent"
    IMPORT_COMPLETED = "import.completed"


def emit(tenant: Tenant, kind: EventType, subject: UUID, **payload: Any) -> None:
    emit_bare(tenant, kind, subject, {**payload, "source": tenant.actor.source})


def emit_bare(tenant: Tenant, kind: EventType, subject: UUID, payload: dict[str, Any]) -> None:
    """Without its source."""
    tenant.db.add(
        Event(
            type=kind,
            subject=subject,
            payload=_json(payload),
            is_pending=kind in tenant.organization.awaited_events,
            fires_triggers=tenant.actor.fires_triggers,
        )
    )
    if kind in tenant.organization.awaited_events:
        _wake_dispatcher(tenant)


def emit_each_sql(kind: EventType, rows: str, subject: str = "id", **payload: str) -> str:
    """The set-based `emit`: an INSERT for use in a WITH clause. Arguments are SQL. Run it with `parameters`."""
    pairs = "".join(f", '{key}', {value}" for key, value in payload.items())
    return f"""
        INSERT INTO events (organization_id, type, subject, payload, is_pending, fires_triggers)
        SELECT :org, '{kind}', {subject}, jsonb_build_object('source', CAST(:source AS text){pairs}),
               '{kind}' = ANY(CAST(:awaited AS text[])), :fires_triggers
        FROM {rows}
    """


def parameters(tenant: Tenant) -> dict[str, Any]:
    if awaited := tenant.organization.awaited_events:
        _wake_dispatcher(tenant)
    return {"source": tenant.actor.source, "awaited": awaited, "fires_triggers": tenant.actor.fires_triggers}


def audit(tenant: Tenant, action: str, entity: Base, /, **changes: Any) -> None:
    """`action` reads `noun.verb`, and the noun is the entity's type. A value that changed is given as `Change`."""
    actor = tenant.actor
    tenant.db.add(
        AuditEntry(
            actor=actor.name or actor.source,
            user_id=actor.user_id,
            action=action,
            entity_type=action.partition(".")[0],
            entity_id=entity.id,
            changes=_json({name: _in_short(value) for name, value in changes.items()}),
            ip_address=actor.ip_address,
        )
    )


def _in_short(value: Any) -> Any:
    if isinstance(value, Change):
        return {"before": _in_short(value.before), "after": _in_short(value.after)}
    return f"{value[:_LONGEST_TEXT]}…" if isinstance(value, str) and len(value) > _LONGEST_TEXT else value


def _wake_dispatcher(tenant: Tenant) -> None:
    tenant.transaction.wake(Job.DISPATCH_EVENTS, organization_id=str(tenant.organization.id))


def _json(value: dict[str, Any]) -> Any:
    # The hook is for asyncpg's own subclass of UUID.
    return msgspec.to_builtins(value, enc_hook=str)
