"""Events say what happened, for programs. Audit entries say who did it, for people.

Both are rows in the transaction of the change itself, so neither can outlive a rollback.
"""

from enum import StrEnum
from typing import Any
from uuid import UUID

import msgspec

from app.core.db.queue import Job
from app.core.inputs import Change
from app.models.base import Base
from app.models.events import AuditEntry, Event
from app.models.handles import Tenant

_LONGEST_TEXT = 5_000
# Only triggers and sequences hear of it, so it is no `EventType`. See `emit_missed`.
ACTIVATED = "subscriber.activated"
# SQL for the events among `:events` that may start a trigger or a sequence: those that have just happened, and those
# that someone missed while they were pending. A tag that they have lost again since starts nothing.
STARTING_SQL = "SELECT * FROM events WHERE organization_id = :org AND id = ANY(:events) AND fires_triggers"
MISSED_SQL = f"""
    SELECT v.id, v.subject, missed.type, missed.payload
    FROM ({STARTING_SQL} AND type = '{ACTIVATED}') v,
        jsonb_to_recordset(v.payload -> 'missed') AS missed (type text, payload jsonb)
    WHERE missed.payload ->> 'tag_id' IS NULL OR EXISTS (
        SELECT FROM subscriber_tags
        WHERE subscriber_id = v.subject AND tag_id = CAST(missed.payload ->> 'tag_id' AS uuid)
    )
"""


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


DESCRIPTIONS = {
    EventType.SUBSCRIBER_CREATED: "A subscriber is added",
    EventType.SUBSCRIBER_CONFIRMED: "A signup through a form is complete",
    EventType.SUBSCRIBER_UPDATED: "A subscriber's details change",
    EventType.SUBSCRIBER_DELETED: "A subscriber is deleted",
    EventType.SUBSCRIBER_UNSUBSCRIBED: "A subscriber leaves the list",
    EventType.NOTE_ADDED: "A note is added to a subscriber",
    EventType.TAG_SUBSCRIBED: "A subscriber joins a tag",
    EventType.TAG_UNSUBSCRIBED: "A subscriber leaves a tag",
    EventType.EMAIL_OPENED: "A subscriber opens a campaign",
    EventType.EMAIL_CLICKED: "A subscriber clicks a link in a campaign",
    EventType.EMAIL_BOUNCED: "A subscriber's address bounces",
    EventType.EMAIL_COMPLAINED: "A subscriber marks a mail as spam",
    EventType.CAMPAIGN_SENT: "A campaign is finished",
    EventType.IMPORT_COMPLETED: "An import is finished",
}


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


def emit_missed(tenant: Tenant, subject: UUID, missed: list[dict[str, Any]]) -> None:
    """Offers earlier events again, each a `type` and a `payload`, to triggers and sequences but not to webhooks."""
    awaited = [each for each in missed if each["type"] in tenant.organization.awaited_events]
    if awaited and tenant.actor.fires_triggers:
        payload = _json({"missed": awaited})
        tenant.db.add(Event(type=ACTIVATED, subject=subject, payload=payload, is_pending=True, fires_triggers=True))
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
    tenant.transaction.enqueue(Job.DISPATCH_EVENTS, organization_id=str(tenant.organization.id))


def _json(value: dict[str, Any]) -> Any:
    # The hook is for asyncpg's own subclass of UUID.
    return msgspec.to_builtins(value, enc_hook=str)
