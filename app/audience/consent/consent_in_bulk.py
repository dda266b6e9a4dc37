"""The set-based form of `consent`, under the same rules. Each function returns how many people it changed."""

from typing import Any
from uuid import UUID

from app import events
from app.audience.consent import carry_over, consent, left_topics, reasons
from app.audience.subscribers import duplicates
from app.events import EventType
from app.models.audience import Status, Tag
from app.models.handles import Tenant

BY_ACTOR = "CAST(:source AS text), :actor, CAST(:ip AS inet), :agent"
_CHOSEN = "SELECT * FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[]))"
_TAG_DETAILS = "CAST(:tag AS uuid) AS tag_id, CAST(:name AS text) AS tag_name"


async def add_tag(tenant: Tenant, ids: list[UUID], tag: Tag) -> int:
    """A reader who left the topic is not put back."""
    # Those who have it are passed over. ON CONFLICT would wait for one who is leaving just now, and then add them.
    adding = f"""
        WITH changed AS (
            INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
            SELECT :org, s.id, s.created_at, :tag, CAST(:source AS text) FROM ({_CHOSEN} FOR KEY SHARE) s
            WHERE lower(:name) <> ALL({left_topics.names_sql("s.id")})
              AND NOT EXISTS (SELECT FROM subscriber_tags WHERE subscriber_id = s.id AND tag_id = :tag OFFSET 0)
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
    """Beneath a bounce or a complaint too."""
    newly_stopped = "changed WHERE status = 'unsubscribed'"
    stopping = f"""
        WITH changed AS (
            UPDATE subscribers s SET {reasons.add_sql("s", Status.UNSUBSCRIBED)}, updated_at = now(),
                status_changed_at = CASE WHEN status IN ('active', 'pending') THEN now() ELSE status_changed_at END
            WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[]))
              AND 'unsubscribed' <> ALL({reasons.all_sql("s")})
            RETURNING id, email, status, 'unsubscribed' AS reason
        ),
        history AS ({status_history_sql("changed")}),
        event AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, newly_stopped, email="email")})
    """
    if others := await duplicates.ids_sharing_opt_outs(tenant, ids):
        await _count_changed(tenant, stopping, ids=others)
    return await _count_changed(tenant, stopping, ids=ids)


async def delete(tenant: Tenant, ids: list[UUID]) -> int:
    """Their opt-outs stay with their addresses."""
    # Locked first, so that the next statement sees an opt-out that was being made just now.
    await tenant.sql(f"SELECT count(*) FROM ({_CHOSEN} FOR UPDATE) s", ids=ids)
    await carry_over.keep(tenant, ids, is_deleted=True)
    deleting = f"""
        WITH changed AS (
            DELETE FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[])) RETURNING *
        ),
        contacts AS (
            INSERT INTO contact_changes (organization_id, stale_contact_id)
            SELECT :org, resend_contact_id FROM changed WHERE resend_contact_id IS NOT NULL
        ),
        event AS ({events.emit_each_sql(EventType.SUBSCRIBER_DELETED, "changed", email="email")})
    """
    deleted = await _count_changed(tenant, deleting, ids=ids)
    await consent.settle_duplicates(tenant)
    return deleted


def parameters(tenant: Tenant) -> dict[str, Any]:
    """For a statement with any of the SQL below in it."""
    actor = tenant.actor
    return events.parameters(tenant) | {"actor": actor.name, "ip": actor.ip_address, "agent": actor.user_agent}


def status_history_sql(rows: str, by: str = BY_ACTOR) -> str:
    """The history for each `id` and the `reason` that it has gained."""
    action = "CASE WHEN reason IN ('active', 'pending') THEN 'subscribe' ELSE 'unsubscribe' END"
    return _history_sql(rows, f"{action}, reason, NULL, NULL, {by}")


def tag_records_sql(rows: str, kind: EventType) -> str:
    """For a WITH clause: the history and the event for each `id`, `tag_id` and `tag_name`."""
    action = "subscribe" if kind is EventType.TAG_SUBSCRIBED else "unsubscribe"
    return f"""
        history AS ({_history_sql(rows, f"'{action}', NULL, tag_id, tag_name, {BY_ACTOR}")}),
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
