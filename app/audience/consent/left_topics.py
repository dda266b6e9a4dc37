"""The topics that readers have left.

An opt-out names an address and a tag's name. So it outlives the subscriber, and holds for a tag that is deleted and
made again. A rename takes it along.

It also covers each tag that has a name or display name which the topic ever had. It spares those that the reader could
tell from the topic when they left, and those that they have been put in since by a deliberate act. A twin is not among
the first: that is a private tag with one of these names, and no display name.
"""

from collections.abc import Collection
from uuid import UUID

from app.audience.consent import suppressions
from app.models.audience import Subscriber, Tag
from app.models.handles import Tenant

_COLUMNS = "organization_id, subscriber_id, email_hash, tag_name, plain_names, spared_tag_ids"
# About the opt-out `o` and the tag `t`.
_COVERS = "t.organization_id = o.organization_id AND t.plain_names && o.plain_names AND t.id <> ALL(o.spared_tag_ids)"
# The names, in lower case, of the tags that `o` covers.
COVERED = f"(o.tag_name || ARRAY(SELECT lower(t.name) FROM tags t WHERE {_COVERS}))"


def may_be_a_twin_sql(tag: str) -> str:
    return f"(NOT {tag}.is_public AND {tag}.display_name = '')"


def every_name_sql(tag: str) -> str:
    return f"({tag}.plain_names || {tag}.former_names)"


def names_sql(subscriber_id: str) -> str:
    """An array of the names, in lower case, of the tags that the subscriber must not be given."""
    return f"ARRAY(SELECT unnest({COVERED}) FROM topic_opt_outs o WHERE o.subscriber_id = {subscriber_id})"


def has_left_sql(subscriber_id: str, tag_id: str) -> str:
    """False if there is no such tag."""
    return f"coalesce((SELECT lower(name) FROM tags WHERE id = {tag_id}) = ANY({names_sql(subscriber_id)}), false)"


def not_only_by_a_twin_sql(subscriber_id: str, tag_ids: str) -> str:
    """For a subscriber who has one of the listed tags: false if all that they have are twins of topics they left.

    Postgres decides the first half once, so an audience without a twin pays nothing for the second. It counts, because
    for EXISTS it would read through the opt-outs and not use their index.
    """
    return f"""(
        NOT EXISTS (
            SELECT FROM tags t WHERE t.id IN ({tag_ids})
              AND CASE WHEN NOT t.is_public THEN (SELECT count(*) > 0 FROM topic_opt_outs o WHERE {_COVERS}) END
        ) OR EXISTS (
            SELECT FROM subscriber_tags held
            WHERE held.subscriber_id = {subscriber_id} AND held.tag_id IN ({tag_ids})
              AND NOT {has_left_sql("held.subscriber_id", "held.tag_id")}
        )
    )"""


def has_left_all_sql(subscriber_id: str) -> str:
    """Whether they left a topic that is still offered, and have no other."""
    is_topic = "t.organization_id = :org AND t.is_public AND t.is_active AND t.approval_status = 'approved'"
    return f"""{subscriber_id} IN (
        SELECT o.subscriber_id FROM topic_opt_outs o JOIN tags t ON {is_topic} AND lower(t.name) = o.tag_name
        WHERE o.organization_id = :org AND o.subscriber_id IS NOT NULL AND NOT EXISTS (
            SELECT FROM subscriber_tags held JOIN tags t ON t.id = held.tag_id AND {is_topic}
            WHERE held.subscriber_id = o.subscriber_id
        )
    )"""


def record_sql(rows: str) -> str:
    """An INSERT of an opt-out for each `id`, `email` and `name` in `rows`. It returns those that are new."""
    names = f"coalesce({every_name_sql('t')}, ARRAY[plain_name(n.name)])"
    return _insert_sql(f"""
        WITH leaving AS (SELECT DISTINCT r.id, r.email, lower(r.name) AS name FROM {rows} r),
        topics AS MATERIALIZED (
            SELECT n.name, {names} AS names, {_namesakes_sql(names, "t.id")} AS spared
            FROM (SELECT DISTINCT name FROM leaving) n
            LEFT JOIN tags t ON t.organization_id = :org AND lower(t.name) = n.name
        )
        SELECT CAST(:org AS uuid), r.id, {suppressions.hash_sql("r.email")}, name, names, spared
        FROM leaving r JOIN topics USING (name)
    """)


def copy_sql(opt_outs: str, subscriber_id: str, email: str) -> str:
    """An INSERT of these rows of `topic_opt_outs` for another address."""
    return _insert_sql(f"""
        SELECT DISTINCT ON ({email}, tag_name) organization_id, {subscriber_id}, {suppressions.hash_sql(email)},
               tag_name, plain_names, spared_tag_ids
        FROM {opt_outs}
    """)


def history_sql(opt_outs: str, by: str) -> str:
    """An INSERT of the history of these rows of `topic_opt_outs`. `by` is the source, actor, IP address and agent."""
    return f"""
        INSERT INTO subscription_history
            (organization_id, subscriber_id, action, tag_id, tag_name, source, actor, ip_address, user_agent)
        SELECT :org, o.subscriber_id, 'unsubscribe', coalesce(t.id, o.id), left(coalesce(t.name, o.tag_name), 100), {by}
        FROM {opt_outs} o LEFT JOIN tags t ON t.organization_id = :org AND lower(t.name) = o.tag_name
    """


async def list_tag_ids(tenant: Tenant, subscriber: Subscriber) -> set[UUID]:
    """The tags that the subscriber must not be given."""
    finding = f"SELECT id FROM tags WHERE organization_id = :org AND lower(name) = ANY({names_sql(':subscriber')})"
    return set((await tenant.sql(finding, subscriber=subscriber.id)).scalars())


async def record(tenant: Tenant, email: str, subscriber_id: UUID | None, topics: Collection[Tag]) -> None:
    # The lock makes a rename that is under way finish first, or wait and take the opt-out along.
    ids = [tag.id for tag in topics]
    theirs = "tags WHERE organization_id = :org AND id = ANY(CAST(:tags AS uuid[]))"
    await tenant.sql(f"SELECT FROM {theirs} FOR SHARE", tags=ids)
    named = f"(SELECT CAST(:subscriber AS uuid) AS id, CAST(:email AS text) AS email, name FROM {theirs})"
    await tenant.sql(record_sql(named), subscriber=subscriber_id, email=email, tags=ids)


async def withdraw(tenant: Tenant, subscriber: Subscriber, tag: Tag) -> None:
    """Ends the tag's own opt-out, under all its names. One from another topic only stops covering this tag."""
    await tenant.sql(
        f"""
        WITH ended AS (
            DELETE FROM topic_opt_outs
            WHERE organization_id = :org AND subscriber_id = :subscriber AND tag_name = lower(:name)
        )
        UPDATE topic_opt_outs o SET spared_tag_ids = o.spared_tag_ids || t.id FROM tags t
        WHERE o.organization_id = :org AND o.subscriber_id = :subscriber AND o.tag_name <> lower(:name)
          AND t.id = :tag AND {_COVERS}
        """,
        subscriber=subscriber.id,
        tag=tag.id,
        name=tag.name,
    )


async def follow_change(tenant: Tenant, tag: Tag, old_name: str, old_display_name: str) -> None:
    """After a tag got another name or display name. Who is in a topic stays, whichever had that name before."""
    await tenant.db.flush()
    former = "array_remove(ARRAY[plain_name(:old), plain_name(:old_shown)], '')"
    await tenant.sql(
        f"""
        WITH t AS (
            UPDATE tags SET former_names = {_union_sql("former_names", former)}
            WHERE organization_id = :org AND id = :tag RETURNING *
        )
        UPDATE topic_opt_outs o SET spared_tag_ids = o.spared_tag_ids || t.id FROM t
        WHERE {_COVERS} AND NOT o.plain_names && {former} AND NOT {may_be_a_twin_sql("t")}
          AND EXISTS (SELECT FROM subscriber_tags WHERE subscriber_id = o.subscriber_id AND tag_id = t.id)
        """,
        tag=tag.id,
        old=old_name,
        old_shown=old_display_name,
    )
    await _follow_rename(tenant, tag, old_name)
    await learn_names(tenant, tag)


async def learn_names(tenant: Tenant, tag: Tag) -> None:
    """Gives the opt-outs under this tag's name those of its names that they lack."""
    new = f"ARRAY(SELECT unnest({every_name_sql('t')}) EXCEPT SELECT unnest(o.plain_names))"
    await tenant.sql(
        f"""
        UPDATE topic_opt_outs o
        SET plain_names = o.plain_names || {new}, spared_tag_ids = o.spared_tag_ids || {_namesakes_sql(new, "t.id")}
        FROM tags t
        WHERE o.organization_id = :org AND t.id = :tag AND o.tag_name = lower(t.name)
          AND NOT o.plain_names @> {every_name_sql("t")}
        """,
        tag=tag.id,
    )


async def _follow_rename(tenant: Tenant, tag: Tag, old_name: str) -> None:
    """Opt-outs from a deleted tag that had the new name stay, except for those who are in this one."""
    await tenant.sql(
        """
        DELETE FROM topic_opt_outs o
        WHERE organization_id = :org AND tag_name = lower(:new) AND tag_name <> lower(:old)
          AND EXISTS (SELECT FROM subscriber_tags WHERE subscriber_id = o.subscriber_id AND tag_id = :tag)
        """,
        tag=tag.id,
        old=old_name,
        new=tag.name,
    )
    await tenant.sql(
        f"""
        WITH old AS (
            DELETE FROM topic_opt_outs
            WHERE organization_id = :org AND tag_name = lower(:old) AND tag_name <> lower(:new) RETURNING *
        )
        INSERT INTO topic_opt_outs AS o ({_COLUMNS}, created_at)
        SELECT organization_id, subscriber_id, email_hash, lower(:new), plain_names, spared_tag_ids, created_at FROM old
        {_on_conflict_sql()}
        """,
        old=old_name,
        new=tag.name,
    )


def _insert_sql(rows: str) -> str:
    return f"""
        INSERT INTO topic_opt_outs AS o ({_COLUMNS}) {rows}
        {_on_conflict_sql()} WHERE o.subscriber_id IS DISTINCT FROM excluded.subscriber_id
        RETURNING o.id, o.subscriber_id, o.tag_name
    """


def _on_conflict_sql() -> str:
    return f"""
        ON CONFLICT (organization_id, email_hash, tag_name) DO UPDATE SET subscriber_id = excluded.subscriber_id,
            plain_names = {_union_sql("o.plain_names", "excluded.plain_names")},
            spared_tag_ids = {_union_sql("o.spared_tag_ids", "excluded.spared_tag_ids")}
    """


def _namesakes_sql(names: str, tag_id: str) -> str:
    """An array of the other tags that have one of these names, and are no twins."""
    return f"""ARRAY(
        SELECT other.id FROM tags other
        WHERE other.organization_id = :org AND other.plain_names && {names} AND other.id IS DISTINCT FROM {tag_id}
          AND NOT {may_be_a_twin_sql("other")}
    )"""


def _union_sql(first: str, second: str) -> str:
    return f"ARRAY(SELECT DISTINCT unnest({first} || {second}))"
