"""Many people at once into the list, by COPY and a merge, under the rules of `consent`.

A status only ever gets stricter, a reader who left a topic is not put back, and nobody who was erased returns.
"""

from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID

import msgspec

from app import events
from app.audience import consent, consent_in_bulk, suppressions, tags
from app.audience.consent_in_bulk import status_history_sql, tag_records_sql
from app.audience.people import Person
from app.events import EventType
from app.models.handles import Source, Tenant


@dataclass(frozen=True)
class Merged:
    created: set[UUID]
    updated: set[UUID]


class Prospect(NamedTuple):
    email: str
    is_new: bool
    is_erased: bool
    is_active: bool
    is_opted_out: bool
    would_change: bool


async def merge(tenant: Tenant, people: list[Person]) -> Merged:
    """Addresses are distinct, and the tags exist."""
    await tags.lock_names(tenant)  # Two merges would otherwise deadlock on each other's rows.
    await _stage(tenant, people)
    by = consent_in_bulk.parameters(tenant)
    created = set((await tenant.sql(_CREATE, **by)).scalars())
    changed = set((await tenant.sql(_UPDATE, **by)).scalars()) if len(created) < len(people) else set()
    if any(person.tags for person in people):
        changed |= set((await tenant.sql(_TAG, **by)).scalars())
    if any(person.proof for person in people):
        changed |= set((await tenant.sql(_PROVE)).scalars())
    return Merged(created, changed - created)


async def foresee(tenant: Tenant, people: list[Person]) -> dict[str, Prospect]:
    """What `merge` would do to each. It writes and locks nothing, so a preview holds up no opt-out."""
    await _stage(tenant, people)
    return {row[0]: Prospect(*row) for row in await tenant.sql(_FORESEE)}


async def _stage(tenant: Tenant, people: list[Person]) -> None:
    def as_json(value: object) -> str:
        return msgspec.json.encode(value).decode()

    driver = await tenant.transaction.driver()
    await driver.execute("""
        CREATE TEMPORARY TABLE IF NOT EXISTS incoming (
            email text, first_name text, last_name text, status text, tags text[], created_at timestamptz,
            locale text, fields text, filled_fields text, proof text
        ) ON COMMIT DROP;
        TRUNCATE incoming
    """)
    records = [
        (p.email, p.first_name, p.last_name, p.status.value, p.tags, p.created_at, p.locale)  # noqa: RUF005
        + (as_json(p.fields), as_json(p.filled_fields), as_json(p.proof))
        for p in people
    ]
    await driver.copy_records_to_table("incoming", records=records)


def _stored(lock: str = "") -> str:
    # LATERAL with LIMIT makes each a lookup by index, whatever the statistics of a growing table say.
    return f"""LATERAL (
        SELECT id, first_name, last_name, status, locale, metadata, created_at FROM subscribers
        WHERE organization_id = :org AND email = i.email LIMIT 1 {lock}
    ) s"""


_BY_CARRIER = f"'{Source.SYSTEM}', '{consent.CARRIED_OVER}', NULL, NULL"
_AFTER = f"""
    coalesce(nullif(i.first_name, ''), s.first_name), coalesce(nullif(i.last_name, ''), s.last_name),
    coalesce(i.locale, s.locale), i.fields::jsonb || s.metadata || i.filled_fields::jsonb,
    {consent.stricter_sql("s.status", "i.status")}
"""
_BEFORE = "s.first_name, s.last_name, s.locale, s.metadata, s.status"
_PROOF = "wording, consented_at, ip_address, confirmed_at, confirmed_ip_address"
_NEW_PROOF = f"""
    SELECT * FROM (
        SELECT channel, wording_version, coalesce(wording, '') AS {_PROOF}
        FROM jsonb_populate_recordset(NULL::consent_records, i.proof::jsonb)
    ) p
    WHERE NOT EXISTS (
        SELECT FROM consent_records WHERE subscriber_id = s.id AND ({_PROOF}) IS NOT DISTINCT FROM
            (p.wording, p.consented_at, p.ip_address, p.confirmed_at, p.confirmed_ip_address)
        OFFSET 0
    )
"""

_CREATE = f"""
    WITH arriving AS MATERIALIZED (SELECT *, {suppressions.reason_sql("i.email")} AS reason FROM incoming i),
    created AS (
        INSERT INTO subscribers (
            organization_id, email, first_name, last_name, status, metadata, locale, source, created_at,
            status_changed_at
        )
        SELECT :org, email, first_name, last_name, {consent.stricter_sql("status", "reason")}, fields::jsonb,
               locale, CAST(:source AS text), least(created_at, now()), least(created_at, now())
        FROM arriving a WHERE reason IS NULL OR NOT {suppressions.is_erased_sql("a.email")}
        ON CONFLICT (organization_id, email) DO NOTHING
        RETURNING id, email, status
    ),
    known AS (
        SELECT *, status <> 'active' AND status = {suppressions.reason_sql("c.email")} AS was_known FROM created c
    ),
    history AS ({status_history_sql("known WHERE was_known IS NOT true")}),
    old_history AS ({status_history_sql("known WHERE was_known", by=_BY_CARRIER)}),
    {consent.carry_over_topics_sql("created")},
    event AS ({events.emit_each_sql(EventType.SUBSCRIBER_CREATED, "created", email="email")})
    SELECT id FROM created
"""

_LEFT = "changed WHERE was IN ('active', 'pending') AND status NOT IN ('active', 'pending')"
_UPDATE = f"""
    WITH merged (id, was, first_name, last_name, locale, metadata, status) AS MATERIALIZED (
        SELECT s.id, s.status, {_AFTER} FROM incoming i, {_stored("FOR NO KEY UPDATE")}
    ),
    changed AS (
        UPDATE subscribers s
        SET first_name = m.first_name, last_name = m.last_name, locale = m.locale, metadata = m.metadata,
            status = m.status,
            status_changed_at = CASE WHEN m.status = m.was THEN s.status_changed_at ELSE now() END, updated_at = now()
        FROM merged m
        WHERE s.id = m.id AND ({_BEFORE}) IS DISTINCT FROM (m.first_name, m.last_name, m.locale, m.metadata, m.status)
        RETURNING s.id, s.email, s.status, m.was
    ),
    history AS ({status_history_sql("changed WHERE status <> was")}),
    updated AS ({events.emit_each_sql(EventType.SUBSCRIBER_UPDATED, "changed", email="email")}),
    stopped AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, _LEFT, email="email")})
    SELECT id FROM changed
"""

_TAG = f"""
    WITH wanting AS MATERIALIZED (
        SELECT s.id, s.created_at, i.tags, {consent.left_topics_sql("s.id")} AS left_topics
        FROM incoming i, {_stored("FOR KEY SHARE")} WHERE i.tags <> '{{}}'
    ),
    added AS (
        INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
        SELECT :org, w.id, w.created_at, t.id, CAST(:source AS text)
        FROM wanting w CROSS JOIN unnest(w.tags) AS wanted
        JOIN tags t ON t.organization_id = :org AND lower(t.name) = lower(wanted)
        WHERE lower(wanted) <> ALL(w.left_topics)
        ON CONFLICT DO NOTHING
        RETURNING subscriber_id AS id, tag_id
    ),
    named AS (SELECT added.*, t.name AS tag_name FROM added JOIN tags t ON t.id = added.tag_id),
    {tag_records_sql("named", EventType.TAG_SUBSCRIBED)}
    SELECT DISTINCT id FROM added
"""

_PROVE = f"""
    INSERT INTO consent_records (organization_id, subscriber_id, channel, wording_version, {_PROOF})
    SELECT :org, s.id, coalesce(channel, '{Source.IMPORT}'), wording_version, {_PROOF}
    FROM incoming i, {_stored("FOR KEY SHARE")}, LATERAL ({_NEW_PROOF}) new WHERE i.proof <> '[]'
    RETURNING subscriber_id
"""

_FORESEE = f"""
    SELECT i.email, s.id IS NULL, s.id IS NULL AND {suppressions.is_erased_sql("i.email")}, s.status = 'active' IS true,
        coalesce(s.status, {suppressions.reason_sql("i.email")}, 'active') NOT IN ('active', 'pending'),
        s.id IS NOT NULL AND (
            ({_BEFORE}) IS DISTINCT FROM ({_AFTER})
            OR EXISTS ({_NEW_PROOF})
            OR NOT ARRAY(SELECT lower(unnest(i.tags))) <@ ({consent.left_topics_sql("s.id")} || ARRAY(
                SELECT lower(unnest({tags.names_sql("s.id")}))
            ))
        )
    FROM incoming i LEFT JOIN {_stored()} ON true
"""
