"""Queries for the events that may start a trigger or a sequence. Each gives `id`, `subject`, `type` and `payload`."""

from uuid import UUID

from sqlalchemy import ColumnElement, Text, Uuid, cast, column, exists, func, select, true
from sqlalchemy.dialects.postgresql import JSONB

from app.core.db.sql import Expression, Query, is_among
from app.events import EventType
from app.models.audience import SubscriberTag
from app.models.events import Event
from app.models.handles import ORGANIZATION_ID


def select_new(event_ids: list[UUID]) -> Query:
    """Selects those of the events that may start something, which an import's do only on request."""
    query = select(Event.id, Event.subject, Event.type, Event.payload)
    return query.where(Event.organization_id == ORGANIZATION_ID, is_among(Event.id, event_ids), Event.fires_triggers)


def select_missed(event_ids: list[UUID]) -> Query:
    """Selects what the newly active missed while they were pending. A tag that they have lost since starts nothing."""
    records = func.jsonb_to_recordset(Event.payload["missed"])
    missed = records.table_valued(column("type", Text), column("payload", JSONB)).render_derived(with_types=True)
    tag_id = tag_id_in(missed.c.payload)
    is_own = SubscriberTag.organization_id == ORGANIZATION_ID
    has_tag = exists().where(is_own, SubscriberTag.subscriber_id == Event.subject, SubscriberTag.tag_id == tag_id)
    activations = select_new(event_ids).where(Event.type == EventType.SUBSCRIBER_ACTIVATED)
    query = activations.with_only_columns(Event.id, Event.subject, *missed.c).join_from(Event, missed, true())
    return query.where(tag_id.is_(None) | has_tag)


def tag_id_in(payload: Expression) -> ColumnElement[UUID]:
    return cast(payload["tag_id"].astext, Uuid)
