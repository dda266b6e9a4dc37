"""The set-based form of `consent`, under the same rules. Each function returns how many people it changed."""

from typing import Any
from uuid import UUID

from app import events
from app.audience import consent, suppressions
from app.events import EventType
from app.models.audience import Tag
from app.models.handles import Tenant

_BY_ACTOR = "CAST(:source AS text), :actor, CAST(:ip AS inet), :agent"
_CHOSEN = "SELECT * FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[]))"
_TAG_DETAILS = "CAST(:tag AS uuid) AS tag_id, CAST(:name AS text) AS tag_name"


async def add_tag(tenant: Tenant, ids: list[UUID], tag: Tag) -> int:
    """A reader who left the topic is not put back."""
    adding = f"""
        WITH changed AS (
            INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
            SELECT :org, s.id, s.created_at, :tag, CAST(:source AS text) FROM ({_CHOSEN} FOR KEY SHARE) s
            WHERE lower(:name) <> ALL({consent.left_topics_sql("s.id")})
            ON CONFLICT DO NOTHING
            RETURNING subscriber_id AS id, {_TAG_DETAILS}
        ),
        {tag_records_sql("changed", EventType.TAG_SUBSCRIBED)}
    """
    return await _count_changed(tenant, adding, ids=ids, tag=tag.id, name=tag.name)


async def remove_tag(tenant: Tenant, ids: list[UUID], tag: Tag) -> int:
    removing = f"""
        WITH changed AS (
            DELETE FROM subscriber_tags
            WHERE organization_id = :org AND tag_id = :tag AND subscriber_id = ANY(CAST(:ids AS uuid[]))
            RETURNING subscriber_id AS id, {_TAG_DETAILS}
        ),
        {tag_records_sql("changed", EventType.TAG_UNSUBSCRIBED)}
    """
    return await _count_changed(tenant, removing, ids=ids, tag=tag.id, name=tag.name)


async def unsubscribe(tenant: Tenant, ids: list[UUID]) -> int:
    stopping = f"""
        WITH changed AS (
            UPDATE subscribers SET status = 'unsubscribed', status_changed_at = now(), updated_at = now()
            WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[])) AND status IN ('active', 'pending')
            RETURNING id, email, status
        ),
        history AS ({status_history_sql("changed")}),
        event AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, "changed", email="email")})
    """
    return await _count_changed(tenant, stopping, ids=ids)


async def delete(tenant: Tenant, ids: list[UUID]) -> int:
    """Their opt-outs stay with their addresses."""
    # Locked first, so that the next statement sees an opt-out that was being made just now.
    await tenant.sql(f"SELECT count(*) FROM ({_CHOSEN} FOR UPDATE) s", ids=ids)
    deleting = f"""
        WITH changed AS (
            DELETE FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[])) RETURNING *
        ),
        suppressed AS (
            INSERT INTO email_suppressions AS x (organization_id, email, email_hash, reason, evidence)
            SELECT :org, email, {suppressions.hash_sql("c.email")},
                   {consent.stricter_sql("status", "'unsubscribed'")}, '{consent.LEFT_EARLIER}'
            FROM changed c WHERE status NOT IN ('active', 'pending') OR paused_until > now()
            ON CONFLICT (organization_id, email_hash) DO UPDATE
            SET reason = excluded.reason, evidence = excluded.evidence
            WHERE x.reason <> {consent.stricter_sql("x.reason", "excluded.reason")}
        ),
        topics AS (
            INSERT INTO topic_opt_outs (organization_id, email_hash, tag_name)
            SELECT :org, {suppressions.hash_sql("c.email")}, unnest({consent.left_topics_sql("c.id")}) FROM changed c
            ON CONFLICT DO NOTHING
        ),
        contacts AS (
            INSERT INTO contact_changes (organization_id, stale_contact_id)
            SELECT :org, resend_contact_id FROM changed WHERE resend_contact_id IS NOT NULL
        ),
        event AS ({events.emit_each_sql(EventType.SUBSCRIBER_DELETED, "changed", email="email")})
    """
    return await _count_changed(tenant, deleting, ids=ids)


def parameters(tenant: Tenant) -> dict[str, Any]:
    """For a statement with any of the SQL below in it."""
    actor = tenant.actor
    return events.parameters(tenant) | {"actor": actor.name, "ip": actor.ip_address, "agent": actor.user_agent}


def status_history_sql(rows: str, by: str = _BY_ACTOR) -> str:
    action = "CASE WHEN status IN ('active', 'pending') THEN 'subscribe' ELSE 'unsubscribe' END"
    return _history_sql(rows, f"{action}, status, NULL, NULL, {by}")


def tag_records_sql(rows: str, kind: EventType) -> str:
    """For a WITH clause: the history and the event for each `id`, `tag_id` and `tag_name`."""
    action = "subscribe" if kind is EventType.TAG_SUBSCRIBED else "unsubscribe"
    return f"""
        history AS ({_history_sql(rows, f"'{action}', NULL, tag_id, tag_name, {_BY_ACTOR}")}),
        event AS ({events.emit_each_sql(kind, rows, tag_id="tag_id", tag_name="tag_name")})
    """


def _history_sql(rows: str, values: str) -> str:
    return f"""
        INSERT INTO subscription_history
            (organization_id, subscriber_id, action, status, tag_id, tag_name, source, actor, ip_address, user_agent)
        SELECT :org, id, {values} FROM {rows}
    """


async def _count_changed(tenant: Tenant, with_clause: str, **given: Any) -> int:
    counted = await tenant.sql(f"{with_clause} SELECT count(*) FROM changed", **parameters(tenant), **given)
    number: int = counted.scalar_one()
    return number
