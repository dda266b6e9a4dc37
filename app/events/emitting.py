"""Writes events: one at a time, or one for each row of a query."""

from collections.abc import Iterable
from typing import Any
from uuid import UUID

import msgspec
from sqlalchemy import ARRAY, Boolean, ColumnElement, Insert, Text, any_, bindparam, func

from app.core.db.queue import Job
from app.core.db.sql import Query, constant, insert_from
from app.events.types import EventType
from app.models.events import Event
from app.models.handles import Actor, Tenant

# No parameter is named like a column: SQLAlchemy would SET that column in an UPDATE of the same statement.
_SOURCE = bindparam("event_source", type_=Text)
_AWAITED = bindparam("event_awaited", type_=ARRAY(Text))
_FIRES_TRIGGERS = bindparam("event_fires_triggers", type_=Boolean)


def emit(tenant: Tenant, kind: EventType, subject: UUID, **payload: Any) -> None:
    """Records that something happened to `subject`, and where the change was made."""
    kind.validate_payload(payload)
    is_pending = kind in tenant.organization.awaited_events
    _add(tenant, kind, subject, {**payload, "source": tenant.actor.source}, is_pending=is_pending)


def emit_bare(tenant: Tenant, kind: EventType, subject: UUID) -> None:
    """Records an event with an empty payload, which lacks even its source. An erasure must tell nothing more."""
    _add(tenant, kind, subject, {}, is_pending=kind in tenant.organization.awaited_events)


def emit_missed(tenant: Tenant, subject: UUID, missed: list[dict[str, Any]]) -> None:
    """Offers earlier events again, each a `type` and a `payload`, to triggers and sequences but not to webhooks."""
    awaited = [each for each in missed if each["type"] in tenant.organization.awaited_events]
    if awaited and tenant.actor.fires_triggers:
        _add(tenant, EventType.SUBSCRIBER_ACTIVATED, subject, {"missed": awaited}, is_pending=True)


def insert_each(kind: EventType, rows: Query, awaited: ColumnElement[Any] = _AWAITED) -> Insert:
    """Builds the set-based `emit`: an INSERT of one event for each row, which can be a CTE.

    The columns of `rows` are the organization's id, the subject's id, and then the payload under its keys' names:

        insert_each(EventType.TAG_SUBSCRIBED, select(new.c.organization_id, new.c.id, new.c.tag_id, new.c.tag_name))

    It holds no value of a tenant, so build it once and run it with `insert_parameters`. A statement that finds the
    organization itself gives its awaited types as `awaited`, an array of text.
    """
    organization_id, subject, *columns = rows.selected_columns
    payload = {column.name: column for column in columns}
    kind.validate_payload(payload)
    pairs = [part for key, value in {"source": _SOURCE, **payload}.items() for part in (constant(key), value)]
    adding = insert_from(
        Event.__table__,
        rows,
        organization_id=organization_id,
        type=constant(kind),
        subject=subject,
        payload=func.jsonb_build_object(*pairs),
        is_pending=is_awaited(kind, awaited),
        fires_triggers=_FIRES_TRIGGERS,
    )
    return adding.execution_options(event_type=kind)


def is_awaited(kind: EventType, awaited: ColumnElement[Any] = _AWAITED) -> ColumnElement[bool]:
    """A condition for the rows of `insert_each`: whether a webhook, a trigger or a sequence waits for this type."""
    return constant(kind) == any_(awaited)


def insert_parameters(tenant: Tenant, kinds: Iterable[EventType] = EventType) -> dict[str, Any]:
    """Returns the values that `insert_each` needs. If any of `kinds` is awaited, the commit wakes the dispatcher."""
    awaited = tenant.organization.awaited_events
    if any(kind in awaited for kind in kinds):
        _wake_dispatcher(tenant)
    return {**actor_parameters(tenant.actor), _AWAITED.key: awaited}


def actor_parameters(actor: Actor) -> dict[str, Any]:
    """Returns the values that `insert_each` needs if it was given `awaited`."""
    return {_SOURCE.key: actor.source, _FIRES_TRIGGERS.key: actor.fires_triggers}


def to_json(value: dict[str, Any]) -> Any:
    # The hook is for asyncpg's own subclass of UUID.
    return msgspec.to_builtins(value, enc_hook=str)


def _add(tenant: Tenant, kind: EventType, subject: UUID, payload: dict[str, Any], *, is_pending: bool) -> None:
    event = Event(type=kind, subject=subject, payload=to_json(payload))
    event.is_pending, event.fires_triggers = is_pending, tenant.actor.fires_triggers
    tenant.db.add(event)
    if is_pending:
        _wake_dispatcher(tenant)


def _wake_dispatcher(tenant: Tenant) -> None:
    tenant.transaction.enqueue(Job.DISPATCH_EVENTS, organization_id=tenant.organization.id)
