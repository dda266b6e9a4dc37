"""Many people at once into the list, by COPY and a merge, under the rules of `consent`.

Reasons for getting no mail are only ever added, a pause only gets longer, a reader who left a topic is not put back,
and nobody who was erased returns.
"""

from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID

import msgspec

from app import events
from app.audience.consent import carry_over, consent_in_bulk, left_topics, reasons, suppressions
from app.audience.consent.consent_in_bulk import BY_ACTOR, status_history_sql, tag_records_sql
from app.audience.subscribers import duplicates
from app.audience.subscribers.people import Person
from app.audience.tags import tag_references, tags
from app.events import EventType
from app.models.audience import Status
from app.models.handles import Source, Tenant


@dataclass(frozen=True)
class MergeResult:
    created: set[UUID]
    updated: set[UUID]


class Prediction(NamedTuple):
    email: str
    is_new: bool
    is_erased: bool
    is_active: bool
    is_opted_out: bool
    would_change: bool
    stored_status: Status | None  # The subscriber's now, or else the reason why the address is suppressed.
    is_paused: bool  # After the merge.


async def merge(tenant: Tenant, people: list[Person]) -> MergeResult:
    """Addresses are distinct, and the tags exist."""
    await tags.lock_names(tenant)  # Two merges would otherwise deadlock on each other's rows.
    await _stage(tenant, people)
    by = consent_in_bulk.parameters(tenant)
    created = set((await tenant.sql(_CREATE, **by)).scalars())
    await carry_over.apply(tenant, created, (person.email for person in people))
    changed = set((await tenant.sql(_UPDATE, **by)).scalars()) if len(created) < len(people) else set()
    if any(person.left_topics for person in people):
        changed |= set((await tenant.sql(_LEAVE_TOPICS, **by)).scalars())
    if any(person.tags for person in people):
        changed |= set((await tenant.sql(_TAG, **by)).scalars())
    if any(person.proof for person in people):
        changed |= set((await tenant.sql(_PROVE)).scalars())
    if others := await duplicates.opt_outs_of(tenant, people):
        await merge(tenant, others)
    return MergeResult(created, changed - created)


async def preview(tenant: Tenant, people: list[Person]) -> dict[str, Prediction]:
    """What `merge` would do to each. It writes and locks nothing, so a preview holds up no opt-out."""
    await _stage(tenant, people)
    prospects = (Prediction(*row) for row in await tenant.sql(_FORESEE))
    return {
        each.email: each._replace(stored_status=Status(each.stored_status)) if each.stored_status else each
        for each in prospects
    }


async def _stage(tenant: Tenant, people: list[Person]) -> None:
    def as_json(value: object) -> str:
        return msgspec.json.encode(value).decode()

    def given(references: list[str]) -> list[str]:
        return [names[0] for each in references if len(names := meant.get(each, [each])) == 1] if meant else references

    def left(references: list[str]) -> list[str]:
        return [name for each in references for name in meant.get(each, [each])] if meant else references

    # Only the references that are not a tag's own name. An ambiguous one gives no tag, and leaves each that it fits.
    found = await tag_references.find_matches(tenant, {each for p in people for each in (*p.tags, *p.left_topics)})
    meant = {each: names for each, matched in found.items() if (names := [tag.name for tag in matched]) != [each]}
    driver = await tenant.transaction.driver()
    await driver.execute("""
        CREATE TEMPORARY TABLE IF NOT EXISTS incoming (
            email text, first_name text, last_name text, status text, tags text[], created_at timestamptz,
            locale text, fields text, filled_fields text, proof text,
            reasons_beneath text[], left_topics text[], paused_until timestamptz, is_untracked boolean
        ) ON COMMIT DROP;
        TRUNCATE incoming
    """)
    records = [
        (p.email, p.first_name, p.last_name, p.status.value, given(p.tags), p.created_at, p.locale)  # noqa: RUF005
        + (as_json(p.fields), as_json(p.filled_fields), as_json(p.proof))
        + (p.reasons_beneath, left(p.left_topics), p.paused_until, p.is_untracked)
        for p in people
    ]
    await driver.copy_records_to_table("incoming", records=records)


_MERGED = "first_name, last_name, locale, metadata, status, reasons_beneath, paused_until, is_untracked"


def _merged_columns(row: str) -> str:
    return ", ".join(f"{row}.{column}" for column in _MERGED.split(", "))


def _stored(lock: str = "") -> str:
    # LATERAL with LIMIT makes each a lookup by index, whatever the statistics of a growing table say.
    return f"""LATERAL (
        SELECT id, created_at, {_MERGED} FROM subscribers
        WHERE organization_id = :org AND email = i.email LIMIT 1 {lock}
    ) s"""


_BY_CARRIER = f"'{Source.SYSTEM}', '{carry_over.ACTOR_NAME}', NULL, NULL"
_AFTER = f"""
    coalesce(nullif(i.first_name, ''), s.first_name), coalesce(nullif(i.last_name, ''), s.last_name),
    coalesce(i.locale, s.locale), i.fields::jsonb || s.metadata || i.filled_fields::jsonb,
    {reasons.columns_sql(f"{reasons.all_sql('s')} || {reasons.all_sql('i')}")},
    greatest(s.paused_until, i.paused_until), s.is_untracked OR i.is_untracked
"""
_BEFORE = _merged_columns("s")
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

_ARRIVING = f"{reasons.all_sql('a')} || a.suppressed"
_CREATE = f"""
    WITH arriving AS MATERIALIZED (SELECT *, {suppressions.reasons_sql("i.email")} AS suppressed FROM incoming i),
    created AS (
        INSERT INTO subscribers (organization_id, email, {_MERGED}, source, created_at, status_changed_at)
        SELECT :org, email, first_name, last_name, locale, fields::jsonb, {reasons.columns_sql(_ARRIVING)},
               paused_until, is_untracked, CAST(:source AS text), least(created_at, now()), least(created_at, now())
        FROM arriving a WHERE suppressed IS NULL OR NOT {suppressions.is_erased_sql("a.email")}
        ON CONFLICT (organization_id, email) DO NOTHING
        RETURNING id, email, status, reasons_beneath
    ),
    known AS (
        SELECT id, reason, reason <> 'active' AND ARRAY[reason] <@ {suppressions.reasons_sql("c.email")} AS was_known
        FROM {reasons.each_sql("created c", reasons.all_sql("c"))}
    ),
    history AS ({status_history_sql("known WHERE was_known IS NOT true")}),
    old_history AS ({status_history_sql("known WHERE was_known", by=_BY_CARRIER)}),
    event AS ({events.emit_each_sql(EventType.SUBSCRIBER_CREATED, "created", email="email")})
    SELECT id FROM created
"""

_LEFT = "changed WHERE was IN ('active', 'pending') AND status NOT IN ('active', 'pending')"
_GAINED = f"{reasons.each_sql('changed c', reasons.all_sql('c'))} WHERE reason <> ALL(c.had)"
_UPDATE = f"""
    WITH merged (id, was, had, {_MERGED}) AS MATERIALIZED (
        SELECT s.id, s.status, {reasons.all_sql("s")}, {_AFTER} FROM incoming i, {_stored("FOR NO KEY UPDATE")}
    ),
    changed AS (
        UPDATE subscribers s
        SET ({_MERGED}) = ({_merged_columns("m")}),
            status_changed_at = CASE WHEN m.status = m.was THEN s.status_changed_at ELSE now() END, updated_at = now()
        FROM merged m WHERE s.id = m.id AND ({_BEFORE}) IS DISTINCT FROM ({_merged_columns("m")})
        RETURNING s.id, s.email, s.status, s.reasons_beneath, m.was, m.had
    ),
    history AS ({status_history_sql(_GAINED)}),
    updated AS ({events.emit_each_sql(EventType.SUBSCRIBER_UPDATED, "changed", email="email")}),
    stopped AS ({events.emit_each_sql(EventType.SUBSCRIBER_UNSUBSCRIBED, _LEFT, email="email")})
    SELECT id FROM changed
"""

_LEAVING = f"""(
    SELECT s.id, i.email, unnest(i.left_topics) AS name FROM incoming i, {_stored()} WHERE i.left_topics <> '{{}}'
)"""
_LEAVE_TOPICS = f"""
    WITH recorded AS ({left_topics.record_sql(_LEAVING)}),
    history AS ({left_topics.history_sql("recorded", by=BY_ACTOR)}),
    removed AS (
        DELETE FROM subscriber_tags held USING recorded o, tags t
        WHERE t.organization_id = :org AND lower(t.name) = o.tag_name
          AND held.subscriber_id = o.subscriber_id AND held.tag_id = t.id
        RETURNING held.subscriber_id AS id, held.tag_id, t.name
    ),
    event AS ({events.emit_each_sql(EventType.TAG_UNSUBSCRIBED, "removed", tag_id="tag_id", tag_name="name")})
    SELECT DISTINCT subscriber_id FROM recorded
"""

_TAG = f"""
    WITH wanting AS MATERIALIZED (
        SELECT s.id, s.created_at, i.tags, {left_topics.names_sql("s.id")} AS left_names
        FROM incoming i, {_stored("FOR KEY SHARE")} WHERE i.tags <> '{{}}'
    ),
    added AS (
        INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
        SELECT :org, w.id, w.created_at, t.id, CAST(:source AS text)
        FROM wanting w CROSS JOIN unnest(w.tags) AS wanted
        JOIN tags t ON t.organization_id = :org AND lower(t.name) = lower(wanted)
        WHERE lower(wanted) <> ALL(w.left_names)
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
        coalesce(stored.status, 'active') NOT IN ('active', 'pending'),
        s.id IS NOT NULL AND (
            ({_BEFORE}) IS DISTINCT FROM ({_AFTER})
            OR EXISTS ({_NEW_PROOF})
            OR NOT ARRAY(SELECT lower(unnest(i.left_topics)))
                <@ ARRAY(SELECT tag_name FROM topic_opt_outs WHERE subscriber_id = s.id AND i.left_topics <> '{{}}')
            OR NOT ARRAY(SELECT lower(unnest(i.tags))) <@ ({left_topics.names_sql("s.id")} || ARRAY(
                SELECT lower(unnest({tags.names_sql("s.id")}))
            ))
        ),
        stored.status,
        greatest(s.paused_until, i.paused_until) > now() IS true
            OR s.id IS NULL AND {carry_over.is_paused_sql("i.email")}
    FROM incoming i LEFT JOIN {_stored()} ON true,
        LATERAL (SELECT coalesce(s.status, {suppressions.reason_sql("i.email")}) AS status OFFSET 0) stored
"""
