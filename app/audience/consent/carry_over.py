"""What stays with an address when its subscriber is deleted, erased or moved, and applies to whoever gets it next.

Reasons for getting no mail stay as a suppression, topics in `topic_opt_outs`, and the rest in `kept_choices`.
"""

from collections.abc import Collection, Iterable
from datetime import datetime
from uuid import UUID

from app.audience.consent import left_topics, reasons, suppressions
from app.audience.subscribers import old_domains
from app.models.audience import Subscriber, Tag
from app.models.handles import Source, Tenant

ACTOR_NAME = "Carried over from an earlier record of this address"
LEFT_EARLIER = "Left before being removed or renamed."

_CHOSEN = "(SELECT * FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[])))"
_WITH_PAUSE = "CASE WHEN :is_deleted AND s.paused_until > now() THEN ARRAY['unsubscribed'] END"
_STOPPED = f"""(
    SELECT email, {reasons.all_sql("s")} || {_WITH_PAUSE} AS reasons FROM {_CHOSEN} s
    WHERE status NOT IN ('active', 'pending') OR {_WITH_PAUSE} IS NOT NULL
)"""
_ADDING_TO_KEPT = """
    ON CONFLICT (organization_id, email_hash) DO UPDATE
    SET paused_until = greatest(k.paused_until, excluded.paused_until),
        is_untracked = k.is_untracked OR excluded.is_untracked
"""
_KEEP = f"""
    WITH suppressed AS ({suppressions.add_sql(_STOPPED, f"'{LEFT_EARLIER}'")})
    INSERT INTO kept_choices AS k (organization_id, email_hash, paused_until, is_untracked)
    SELECT :org, {suppressions.hash_sql("s.email")}, paused_until, is_untracked FROM {_CHOSEN} s
    WHERE is_untracked OR paused_until > now()
    {_ADDING_TO_KEPT}
"""
_AS_THE_READERS_OWN = f"'{Source.PREFERENCE_CENTER}', '{ACTOR_NAME}', NULL, NULL"
# Most organizations have no such rows, and then no address is hashed.
_APPLY = f"""
    WITH arrived AS MATERIALIZED (SELECT id, {suppressions.own_hashes_sql("s.email")} AS hashes FROM {_CHOSEN} s),
    topics AS (
        UPDATE topic_opt_outs o SET subscriber_id = a.id FROM arrived a
        WHERE EXISTS (SELECT FROM topic_opt_outs WHERE organization_id = :org)
          AND o.organization_id = :org AND o.email_hash = ANY(a.hashes) AND o.subscriber_id IS DISTINCT FROM a.id
          AND (o.email_hash = a.hashes[1] OR o.subscriber_id IS NULL)
        RETURNING o.id, o.subscriber_id, o.tag_name
    ),
    history AS ({left_topics.history_sql("topics", by=_AS_THE_READERS_OWN)}),
    kept AS (
        DELETE FROM kept_choices k USING arrived a
        WHERE EXISTS (SELECT FROM kept_choices WHERE organization_id = :org)
          AND k.organization_id = :org AND k.email_hash = ANY(a.hashes)
        RETURNING a.id, k.paused_until, k.is_untracked
    ),
    changed AS (
        UPDATE subscribers s
        SET paused_until = greatest(s.paused_until, k.paused_until), is_untracked = s.is_untracked OR k.is_untracked
        FROM (SELECT id, max(paused_until), bool_or(is_untracked) FROM kept GROUP BY 1)
            AS k (id, paused_until, is_untracked)
        WHERE s.id = k.id
    )
    SELECT EXISTS (SELECT FROM kept)
"""
# Copied and not taken over, as they still hold at the old spelling too.
_TOPICS_AT_OLD_SPELLING = """(
    SELECT o.*, a.email FROM arrived a JOIN topic_opt_outs o ON o.organization_id = :org AND o.email_hash = a.old_hash
) o"""
_COPY_FROM_OLD_DOMAINS = f"""
    WITH arrived AS MATERIALIZED (
        SELECT email, {suppressions.hash_sql("with_old_domain(s.email)")} AS old_hash FROM {_CHOSEN} s
        WHERE {old_domains.affects_sql("s.email")}
    ),
    topics AS ({left_topics.copy_sql(_TOPICS_AT_OLD_SPELLING, "CAST(NULL AS uuid)", "o.email")})
    INSERT INTO kept_choices AS k (organization_id, email_hash, paused_until, is_untracked)
    SELECT :org, {suppressions.hash_sql("a.email")}, max(paused_until), bool_or(is_untracked) FROM arrived a, LATERAL (
        SELECT paused_until, is_untracked FROM {old_domains.at_old_spelling_sql("a.email")}
        UNION ALL
        SELECT paused_until, is_untracked FROM kept_choices WHERE organization_id = :org AND email_hash = a.old_hash
    ) chosen
    WHERE is_untracked OR paused_until > now() GROUP BY a.email
    {_ADDING_TO_KEPT}
"""


async def keep(tenant: Tenant, ids: Collection[UUID], *, is_deleted: bool) -> None:
    """Before these locked subscribers lose their addresses. Deleted during a pause, they count as unsubscribed."""
    await tenant.sql(_KEEP, ids=list(ids), is_deleted=is_deleted)


async def keep_for(
    tenant: Tenant, email: str, *, paused_until: datetime | None = None, is_untracked: bool = False
) -> None:
    """For an address that no subscriber has."""
    await tenant.sql(
        f"""
        INSERT INTO kept_choices AS k (organization_id, email_hash, paused_until, is_untracked)
        VALUES (:org, {suppressions.hash_sql(":email")}, :paused_until, :is_untracked) {_ADDING_TO_KEPT}
        """,
        email=email,
        paused_until=paused_until,
        is_untracked=is_untracked,
    )


async def apply(tenant: Tenant, ids: Collection[UUID], emails: Iterable[str]) -> bool:
    """After these subscribers got their addresses, which are among `emails`. Returns whether their rows changed.

    The status is the caller's.
    """
    if any(map(old_domains.affects, emails)):
        await tenant.sql(_COPY_FROM_OLD_DOMAINS, ids=list(ids))
    return bool((await tenant.sql(_APPLY, ids=list(ids))).scalar())


async def copy_topics(tenant: Tenant, subscriber: Subscriber) -> None:
    """After a move: the topics that they left are left at both addresses."""
    await tenant.sql(
        f"""
        WITH released AS (
            UPDATE topic_opt_outs SET subscriber_id = NULL
            WHERE organization_id = :org AND subscriber_id = :subscriber RETURNING *
        )
        {left_topics.copy_sql("released", "CAST(:subscriber AS uuid)", "CAST(:email AS text)")}
        """,
        subscriber=subscriber.id,
        email=subscriber.email,
    )


def is_paused_sql(email: str, organization_id: str = ":org") -> str:
    """For an address that no subscriber has."""
    return f"""(EXISTS (SELECT FROM kept_choices WHERE organization_id = {organization_id}) AND EXISTS (
        SELECT FROM kept_choices k WHERE k.organization_id = {organization_id}
          AND k.email_hash = ANY({suppressions.hashes_sql(email, organization_id)}) AND k.paused_until > now() OFFSET 0
    ) OR EXISTS (
        SELECT FROM {old_domains.stand_in_sql(email, organization_id)} AND earlier.paused_until > now() OFFSET 0
    ))"""


async def would_hold_back(tenant: Tenant, email: str, wanted: Collection[Tag]) -> bool:
    """Whether a new subscriber at this address would be stopped, paused or kept out of one of these tags."""
    found = await tenant.sql(
        f"""
        SELECT {suppressions.reason_sql(":email")} IS NOT NULL OR {is_paused_sql(":email")} OR EXISTS (
            SELECT FROM topic_opt_outs o
            WHERE organization_id = :org AND email_hash = ANY({suppressions.hashes_sql(":email")})
              AND {left_topics.COVERED} && ARRAY(SELECT lower(unnest(CAST(:names AS text[]))))
        )
        """,
        email=email,
        names=[tag.name for tag in wanted],
    )
    return bool(found.scalar())
