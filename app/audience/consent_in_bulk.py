"""The set-based form of `consent`: many people at once, by COPY and a merge, under the same rules."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID

from app import events
from app.audience import consent, suppressions, tags
from app.events import EventType
from app.models.audience import Status
from app.models.handles import Source, Tenant


@dataclass(slots=True)
class Person:
    """Checked values. An empty one leaves what is stored alone."""

    email: str
    first_name: str = ""
    last_name: str = ""
    status: Status = Status.ACTIVE
    tags: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    created_at: datetime | None = None

    def absorb(self, later: "Person") -> None:
        self.first_name = later.first_name or self.first_name
        self.last_name = later.last_name or self.last_name
        self.status = max(self.status, later.status, key=lambda status: status.strictness)
        self.tags = [*self.tags, *later.tags]
        self.fields |= later.fields
        self.created_at = self.created_at or later.created_at


async def merge(tenant: Tenant, people: list[Person]) -> tuple[set[UUID], set[UUID]]:
    """Returns who was created and who else changed. Addresses are distinct, and the tags exist.

    A status only ever gets stricter, and a reader who left a topic is not put back.
    """
    await tags.lock_names(tenant)  # Two merges would otherwise deadlock on each other's rows.
    await _stage(tenant, people)
    actor = tenant.actor
    by = events.parameters(tenant) | {"actor": actor.name, "ip": actor.ip_address, "agent": actor.user_agent}
    created = set((await tenant.sql(_CREATE, **by)).scalars())
    changed = set((await tenant.sql(_UPDATE, **by)).scalars()) if len(created) < len(people) else set()
    if any(person.tags for person in people):
        changed |= set((await tenant.sql(_TAG, **by)).scalars())
    return created, changed - created


async def _stage(tenant: Tenant, people: list[Person]) -> None:
    driver = await tenant.transaction.driver()
    await driver.execute("""
        CREATE TEMPORARY TABLE IF NOT EXISTS incoming (
            email text, first_name text, last_name text, status text, tags text[], fields text, created_at timestamptz
        ) ON COMMIT DROP;
        TRUNCATE incoming
    """)
    records = [
        (p.email, p.first_name, p.last_name, p.status.value, p.tags, json.dumps(p.fields), p.created_at) for p in people
    ]
    await driver.copy_records_to_table("incoming", records=records)


_BY = "CAST(:source AS text), :actor, CAST(:ip AS inet), :agent"
_BY_CARRIER = f"'{Source.SYSTEM}', '{consent.CARRIED_OVER}', NULL, NULL"


def _stricter(one: str, other: str) -> str:
    ranks = f"ARRAY[{', '.join(repr(status.value) for status in Status)}]"
    return f"({ranks})[greatest(array_position({ranks}, {one}::text), array_position({ranks}, {other}::text))]"


def _history(rows: str, *, tagged: bool = False, by: str = _BY) -> str:
    action = "CASE WHEN status IN ('active', 'pending') THEN 'subscribe' ELSE 'unsubscribe' END"
    what = "'subscribe', NULL, tag_id, tag_name" if tagged else f"{action}, status, NULL, NULL"
    return f"""
        INSERT INTO subscription_history
            (organization_id, subscriber_id, action, status, tag_id, tag_name, source, actor, ip_address, user_agent)
        SELECT :org, id, {what}, {by} FROM {rows}
    """


# LATERAL with LIMIT makes each a lookup by index, whatever the statistics of a growing table say.
_STORED = """
    CROSS JOIN LATERAL (
        SELECT id, first_name, last_name, status, metadata FROM subscribers
        WHERE organization_id = :org AND email = i.email LIMIT 1 {lock}
    ) s
"""

_CREATE = f"""
    WITH created AS (
        INSERT INTO subscribers
            (organization_id, email, first_name, last_name, status, metadata, created_at, status_changed_at)
        SELECT :org, email, first_name, last_name, {_stricter("status", suppressions.reason_sql("i.email"))},
               fields::jsonb, least(created_at, now()), least(created_at, now())
        FROM incoming i
        ON CONFLICT (organization_id, email) DO NOTHING
        RETURNING id, email, status
    ),
    known AS (
        SELECT *, status <> 'active' AND status = {suppressions.reason_sql("c.email")} AS was_known FROM created c
    ),
    history AS ({_history("known WHERE was_known IS NOT true")}),
    old_history AS ({_history("known WHERE was_known", by=_BY_CARRIER)}),
    {consent.carry_over_topics_sql("created")},
    event AS ({events.emit_each_sql(EventType.SUBSCRIBER_CREATED, "created", email="email")})
    SELECT id FROM created
"""

_LEFT = "changed WHERE was IN ('active', 'pending') AND status NOT IN ('active', 'pending')"
_UPDATE = f"""
    WITH merged AS MATERIALIZED (
        SELECT s.id, s.status AS was, {_stricter("s.status", "i.status")} AS status,
               coalesce(nullif(i.first_name, ''), s.first_name) AS first_name,
               coalesce(nullif(i.last_name, ''), s.last_name) AS last_name,
               s.metadata || i.fields::jsonb AS metadata
        FROM incoming i {_STORED.format(lock="FOR NO KEY UPDATE")}
    ),
    changed AS (
        UPDATE subscribers s
        SET first_name = m.first_name, last_name = m.last_name, metadata = m.metadata, status = m.status,
            status_changed_at = CASE WHEN m.status = m.was THEN s.status_changed_at ELSE now() END, updated_at = now()
        FROM merged m
        WHERE s.id = m.id
          AND (s.first_name, s.last_name, s.metadata, s.status) <> (m.first_name, m.last_name, m.metadata, m.status)
        RETURNING s.id, s.email, s.status, m.was
    ),
    history AS ({_history("changed WHERE status <> was")}),
    updated AS ({events.emit_each_sql(EventType.SUBSCRIBER_UPDATED, "changed", email="email")}),
    stopped AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, _LEFT, email="email")})
    SELECT id FROM changed
"""

_TAG = f"""
    WITH added AS (
        INSERT INTO subscriber_tags (organization_id, subscriber_id, tag_id, source)
        SELECT :org, s.id, t.id, CAST(:source AS text)
        FROM incoming i {_STORED.format(lock="FOR KEY SHARE")}
        CROSS JOIN unnest(i.tags) AS wanted
        JOIN tags t ON t.organization_id = :org AND lower(t.name) = lower(wanted)
        WHERE NOT EXISTS (
            SELECT FROM ({consent.last_tag_changes_sql("s.id")}) last
            WHERE last.name = lower(t.name) AND last.left_by_reader
        )
        ON CONFLICT DO NOTHING
        RETURNING subscriber_id AS id, tag_id
    ),
    named AS (SELECT added.*, t.name AS tag_name FROM added JOIN tags t ON t.id = added.tag_id),
    history AS ({_history("named", tagged=True)}),
    event AS ({events.emit_each_sql(EventType.TAG_SUBSCRIBED, "named", tag_id="tag_id", tag_name="tag_name")})
    SELECT DISTINCT id FROM added
"""
