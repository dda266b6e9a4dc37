"""The topics that readers have left.

An opt-out names an address and a tag's name. So it outlives the subscriber, and holds for a tag that is deleted and
made again. A rename takes it along (`topic_renames.py`).

It also covers each tag that has a name or display name which the topic ever had. It spares those that the reader could
tell from the topic when they left, and those that they have been put in since by a deliberate act. A twin is not among
the first: that is a private tag with one of these names, and no display name.
"""

from collections.abc import Collection
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import (
    CTE,
    ColumnElement,
    FromClause,
    Text,
    Update,
    Uuid,
    all_,
    any_,
    bindparam,
    case,
    delete,
    false,
    func,
    literal_column,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import Insert, array, distinct_on

from app.audience.consent import address_hashes, history, statements
from app.audience.consent.statements import ACTOR, ADDRESS, TAG_IDS, is_own
from app.audience.tables import SUBSCRIBER_TAGS, SUBSCRIBERS, TAGS, TOPIC_OPT_OUTS
from app.audience.tags import expressions
from app.core.db.sql import ZERO, Expression, Query, array_of, constant, insert_from, subselect
from app.models.audience import Subscriber, Tag
from app.models.consent import Action
from app.models.handles import ORGANIZATION_ID, Tenant

_SUBSCRIBER_ID = bindparam("subscriber", type_=Uuid)
RETURNED = TOPIC_OPT_OUTS.c["id", "subscriber_id", "tag_name"]  # What `build_history` needs of an opt-out.


def tag_ids(subscriber_id: Expression) -> ColumnElement[Any]:
    """An array of the tags that the subscriber must not be given."""
    opt_out = TOPIC_OPT_OUTS.alias()
    covered = func.unnest(covered_ids(opt_out), type_=Uuid)
    return array_of(subselect(opt_out, covered).where(opt_out.c.subscriber_id == subscriber_id))


def has_left(subscriber_id: Expression, tag_id: Expression) -> ColumnElement[bool]:
    """Whether the subscriber must not be given the tag. It is false if there is no such tag."""
    return func.coalesce(tag_id == any_(tag_ids(subscriber_id)), false())


def covered_ids(opt_out: FromClause) -> ColumnElement[Any]:
    """An array of the tags that the opt-out holds for."""
    tag = TAGS.alias()
    is_covered = (func.lower(tag.c.name) == opt_out.c.tag_name) | covers_by_names(opt_out, tag)
    return array_of(subselect(tag, tag.c.id).where(tag.c.organization_id == opt_out.c.organization_id, is_covered))


def covers_by_names(opt_out: FromClause, tag: FromClause) -> ColumnElement[bool]:
    """Whether the tag has one of the left topic's names, and is not spared. Both must be of one organization."""
    return tag.c.plain_names.overlap(opt_out.c.plain_names) & (tag.c.id != all_(opt_out.c.spared_tag_ids))  # type: ignore[no-any-return]


def is_not_only_in_twins(subscriber_id: Expression, ids: Collection[UUID]) -> ColumnElement[bool]:
    """For a subscriber who has one of these tags: false if all that they have are twins of topics that they left.

    Postgres decides the first half once, so an audience without a twin pays nothing for the second. It counts, because
    for EXISTS it would read through the opt-outs and not use their index.
    """
    tag, opt_out, held = TAGS.alias(), TOPIC_OPT_OUTS.alias(), SUBSCRIBER_TAGS.alias()
    listed = [constant(str(each)) for each in ids]
    is_covered = subselect(opt_out, func.count() > ZERO).where(
        opt_out.c.organization_id == tag.c.organization_id, covers_by_names(opt_out, tag)
    )
    twins = subselect(tag).where(tag.c.id.in_(listed), case((~tag.c.is_public, is_covered.scalar_subquery())))
    not_left = subselect(held).where(
        held.c.subscriber_id == subscriber_id, held.c.tag_id.in_(listed), ~has_left(held.c.subscriber_id, held.c.tag_id)
    )
    return ~twins.exists() | not_left.exists()


def has_left_all(subscriber_id: Expression, organization_id: Expression) -> ColumnElement[bool]:
    """Whether they left a topic that is still offered, and have no other."""
    opt_out, left, held, topic = TOPIC_OPT_OUTS.alias(), TAGS.alias(), SUBSCRIBER_TAGS.alias(), TAGS.alias()
    topics_held = subselect(held.join(topic, topic.c.id == held.c.tag_id)).where(
        held.c.subscriber_id == opt_out.c.subscriber_id, expressions.is_topic(topic)
    )
    leavers = select(opt_out.c.subscriber_id).join(left, func.lower(left.c.name) == opt_out.c.tag_name)
    return subscriber_id.in_(
        leavers.where(
            *(each.c.organization_id == organization_id for each in (opt_out, left)),
            opt_out.c.subscriber_id.is_not(None),
            expressions.is_topic(left),
            ~topics_held.exists(),
        )
    )


def namesake_ids(names: Expression, tag_id: Expression) -> ColumnElement[Any]:
    """An array of the other tags that have one of these names and are no twins, which an opt-out therefore spares."""
    other = TAGS.alias()
    is_namesake = other.c.plain_names.overlap(names) & other.c.id.is_distinct_from(tag_id)
    return array_of(subselect(other, other.c.id).where(is_own(other), is_namesake, ~expressions.may_be_twin(other)))


def build_insert(rows: Query) -> Insert:
    """An opt-out for each row of a subscriber's `id`, an `email` and a tag's `name` in lower case."""
    leaving, tag = rows.distinct().cte(), TAGS.alias()
    left = select(leaving.c.name).distinct().subquery()
    names = func.coalesce(expressions.all_names(tag), array([func.plain_name(left.c.name)]))
    topic = (
        select(left.c.name, names.label("names"), namesake_ids(names, tag.c.id).label("spared"))
        .outerjoin(tag, is_own(tag) & (func.lower(tag.c.name) == left.c.name))
        .cte()
        .prefix_with("MATERIALIZED")
    )
    return build_upsert(
        select(leaving).join(topic, topic.c.name == leaving.c.name),
        subscriber_id=leaving.c.id,
        email_hash=address_hashes.for_writing(leaving.c.email),
        tag_name=leaving.c.name,
        plain_names=topic.c.names,
        spared_tag_ids=topic.c.spared,
    )


def build_copy(rows: Query, opt_out: FromClause, subscriber_id: Expression, email: Expression) -> Insert:
    """Copies each `opt_out` that the query finds to another address."""
    return build_upsert(
        rows.ext(distinct_on(email, opt_out.c.tag_name)),
        subscriber_id=subscriber_id,
        email_hash=address_hashes.for_writing(email),
        tag_name=opt_out.c.tag_name,
        plain_names=opt_out.c.plain_names,
        spared_tag_ids=opt_out.c.spared_tag_ids,
    )


def build_upsert(rows: Query, always: bool = False, **values: Expression) -> Insert:
    """Inserts opt-outs. One that is there already is merged with the new one if its subscriber differs, or `always`."""

    def union(column: str) -> ColumnElement[Any]:
        both: Expression = literal_column(f"{TOPIC_OPT_OUTS.name}.{column} || excluded.{column}")
        return array_of(select(func.unnest(both)).distinct())

    adding = insert_from(TOPIC_OPT_OUTS, rows, organization_id=ORGANIZATION_ID, **values)
    new_subscriber = adding.excluded.subscriber_id
    return adding.on_conflict_do_update(
        index_elements=["organization_id", "email_hash", "tag_name"],
        set_={"subscriber_id": new_subscriber, **{name: union(name) for name in ("plain_names", "spared_tag_ids")}},
        where=None if always else TOPIC_OPT_OUTS.c.subscriber_id.is_distinct_from(new_subscriber),
    )


def build_history(opt_outs: CTE, actor: history.ActorColumns = ACTOR) -> Insert:
    """An entry for each opt-out. Its own id and name stand in for those of a tag that no longer exists."""
    tag = TAGS.alias()
    named = opt_outs.outerjoin(tag, is_own(tag) & (func.lower(tag.c.name) == opt_outs.c.tag_name))
    return history.build_insert(
        select(ORGANIZATION_ID, opt_outs.c.subscriber_id).select_from(named),
        constant(Action.UNSUBSCRIBE),
        actor,
        tag_id=func.coalesce(tag.c.id, opt_outs.c.id),
        tag_name=func.left(func.coalesce(tag.c.name, opt_outs.c.tag_name), 100),
    )


async def list_tag_ids(tenant: Tenant, subscriber: Subscriber) -> set[UUID]:
    """The tags that the subscriber must not be given."""
    return set((await tenant.execute(_tag_ids_query(), ids=[subscriber.id])).scalar() or ())


async def record(tenant: Tenant, email: str, subscriber_id: UUID | None, topics: Collection[Tag]) -> None:
    ids = [tag.id for tag in topics]
    # The lock makes a rename that is under way finish first, or wait and take the opt-out along.
    await tenant.db.execute(select(Tag.id).where(Tag.id.in_(ids)).with_for_update(read=True))
    await tenant.execute(_record_statement(), subscriber=subscriber_id, address=email, tag_ids=ids)


async def withdraw(tenant: Tenant, subscriber: Subscriber, tag: Tag) -> None:
    """Ends the tag's own opt-out, under all its names. One from another topic only stops covering this tag."""
    opt_out = TOPIC_OPT_OUTS
    theirs = is_own(opt_out) & (opt_out.c.subscriber_id == subscriber.id)
    await tenant.execute(delete(opt_out).where(theirs, opt_out.c.tag_name == func.lower(tag.name)))
    await tenant.execute(build_spare(tag).where(theirs))


def build_spare(tag: Tag) -> Update:
    """An UPDATE that has the opt-outs which cover this tag by its names spare it."""
    opt_out = TOPIC_OPT_OUTS
    sparing = update(opt_out).values(spared_tag_ids=func.array_append(opt_out.c.spared_tag_ids, TAGS.c.id))
    return sparing.where(is_own(opt_out), is_own(TAGS), TAGS.c.id == tag.id, covers_by_names(opt_out, TAGS))


@cache
def _tag_ids_query() -> Query:
    return select(tag_ids(SUBSCRIBERS.c.id)).where(statements.is_chosen(SUBSCRIBERS))


@cache
def _record_statement() -> Insert:
    named = select(
        _SUBSCRIBER_ID.label("id"), ADDRESS.label("email"), func.lower(TAGS.c.name, type_=Text).label("name")
    )
    return build_insert(named.where(is_own(TAGS), TAGS.c.id == any_(TAG_IDS)))
