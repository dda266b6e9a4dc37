"""Giving and taking tags. A topic that the reader left is not given back, except by `join`."""

from collections.abc import Collection
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import CTE, ColumnElement, Insert, all_, any_, delete, select, true

from app import events
from app.audience.consent import history, left_topics, statements, undoing
from app.audience.consent.statements import ACTOR, IDS, TAG_IDS, is_own
from app.audience.subscribers import duplicates
from app.audience.tables import SUBSCRIBER_TAGS, SUBSCRIBERS, TAGS
from app.core.db.sql import Expression, Query, array_of, constant, insert_from, probe, subselect, unnest
from app.events import EventType
from app.models.audience import Subscriber, Tag
from app.models.consent import Action
from app.models.handles import ORGANIZATION_ID, Tenant

_EVENTS = {Action.SUBSCRIBE: EventType.TAG_SUBSCRIBED, Action.UNSUBSCRIBE: EventType.TAG_UNSUBSCRIBED}


async def add_to_many(tenant: Tenant, ids: Collection[UUID], tags: Collection[Tag]) -> int:
    """Returns how many tags were given. Unlike `add`, it does not wait for a reader's change that is under way."""
    return await _count_changes(tenant, _add_statement(len(ids) == 1), ids, tags)


async def remove_from_many(tenant: Tenant, ids: Collection[UUID], tags: Collection[Tag]) -> int:
    """Returns how many tags were taken. That is no opt-out, so an import can add them again."""
    return await _count_changes(tenant, _remove_statement(), ids, tags)


async def add(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> int:
    """Gives one subscriber tags. It locks them first, so as to see a topic that they are leaving just now."""
    if tags:
        await tenant.get(Subscriber, subscriber.id, lock=True)
    return await add_to_many(tenant, [subscriber.id], tags)


async def remove(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> None:
    await remove_from_many(tenant, [subscriber.id], tags)


async def join(tenant: Tenant, subscriber: Subscriber, tags: Collection[Tag]) -> None:
    """Adds the tags, and puts back topics that the reader left. Refuses that if the actor may not undo an opt-out."""
    if await add(tenant, subscriber, tags) == len(tags):
        return
    left = await left_topics.list_tag_ids(tenant, subscriber)
    rejoined = [tag for tag in tags if tag.id in left]
    for tag in rejoined:
        await undoing.authorize(tenant)
        await left_topics.withdraw(tenant, subscriber, tag)
    await add_to_many(tenant, [subscriber.id], rejoined)


async def leave_topics(tenant: Tenant, subscriber: Subscriber, topics: Collection[Tag]) -> None:
    """Records the reader's own choice to leave. It holds even if the team had taken them out already."""
    if not topics:
        return
    inheriting = history.as_carried_over(tenant, tenant.actor.source)
    for record in [subscriber, *await duplicates.list_sharing_opt_outs(tenant, subscriber)]:
        await tenant.get(Subscriber, record.id, lock=True)
        await left_topics.record(tenant, record.email, record.id, topics)
        await remove(tenant if record is subscriber else inheriting, record, topics)


def build_add(people: Query) -> Query:
    """Gives tags to people, whose columns are `id`, `created_at` and `tag_ids`. Returns an id for each tag given."""
    given = people.subquery()
    person = select(given, left_topics.tag_ids(given.c.id).label("left_ids")).cte().prefix_with("MATERIALIZED")
    wanted, tag = unnest(person.c.tag_ids), TAGS.alias()
    pairs = select(person).join(wanted, true()).join(tag, is_own(tag) & (tag.c.id == wanted.c.value))
    adding = insert_from(
        SUBSCRIBER_TAGS,
        pairs.where(wanted.c.value != all_(person.c.left_ids)),
        organization_id=ORGANIZATION_ID,
        subscriber_id=person.c.id,
        subscriber_created_at=person.c.created_at,
        tag_id=tag.c.id,
        source=ACTOR["source"],
    )
    added = adding.on_conflict_do_nothing().returning(*SUBSCRIBER_TAGS.c["subscriber_id", "tag_id"]).cte()
    return _build_records(added, Action.SUBSCRIBE)


def build_delete(*where: ColumnElement[bool]) -> CTE:
    """Deletes the rows of `SUBSCRIBER_TAGS` that match."""
    return delete(SUBSCRIBER_TAGS).where(*where).returning(*SUBSCRIBER_TAGS.c["subscriber_id", "tag_id"]).cte()


def build_event(changes: CTE, action: Action) -> Insert:
    """An event for each `subscriber_id` and `tag_id`."""
    return events.insert_each(_EVENTS[action], _with_tag_names(changes))


def missing_ids(subscriber_id: Expression, tag_ids: Expression) -> ColumnElement[Any]:
    """Those of the array's tags that the subscriber does not have."""
    wanted, held = unnest(tag_ids), SUBSCRIBER_TAGS.alias()
    is_held = probe(subselect(held).where(held.c.subscriber_id == subscriber_id, held.c.tag_id == wanted.c.value))
    return array_of(subselect(wanted, wanted.c.value).where(~is_held))


async def _count_changes(tenant: Tenant, statement: Query, ids: Collection[UUID], tags: Collection[Tag]) -> int:
    if not ids or not tags:
        return 0
    return len((await statements.execute(tenant, statement, ids=list(ids), tag_ids=[tag.id for tag in tags])).all())


@cache
def _add_statement(is_single: bool) -> Query:
    # Those who have a tag are passed over. ON CONFLICT would wait for one who is leaving just now, and then add them.
    person = SUBSCRIBERS.alias()
    people = select(person.c.id, person.c.created_at, missing_ids(person.c.id, TAG_IDS).label("tag_ids"))
    return build_add(people.where(statements.is_chosen(person, is_single)).with_for_update(read=True, key_share=True))


@cache
def _remove_statement() -> Query:
    held = SUBSCRIBER_TAGS.c
    removed = build_delete(is_own(SUBSCRIBER_TAGS), held.subscriber_id == any_(IDS), held.tag_id == any_(TAG_IDS))
    return _build_records(removed, Action.UNSUBSCRIBE)


def _build_records(changes: CTE, action: Action) -> Query:
    """The whole statement: the changes, and the history and the event of each."""
    named = _with_tag_names(changes).cte()
    entries = history.build_insert(select(named), constant(action), tag_id=named.c.tag_id, tag_name=named.c.tag_name)
    event = events.insert_each(_EVENTS[action], select(named))
    return statements.combine(select(changes.c.subscriber_id), entries, event)


def _with_tag_names(changes: CTE) -> Query:
    tag = TAGS.alias()
    named = select(tag.c.organization_id, changes.c.subscriber_id, changes.c.tag_id, tag.c.name.label("tag_name"))
    named = named.join_from(changes, tag, is_own(tag) & (tag.c.id == changes.c.tag_id))
    return named.order_by(changes.c.subscriber_id, tag.c.sort_order, tag.c.name)
