"""What stays with an address when its subscriber is deleted, erased or moved, and applies to whoever gets it next.

Reasons for getting no mail stay as a suppression, topics in `topic_opt_outs`, and the rest in `kept_choices`.
"""

from collections.abc import Collection, Iterable
from datetime import datetime
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    FromClause,
    Insert,
    Table,
    Text,
    Uuid,
    any_,
    case,
    cast,
    delete,
    func,
    literal,
    null,
    select,
    true,
    union_all,
    update,
)

from app.audience.consent import address_hashes, history, left_topics, reasons, statements, suppressions
from app.audience.consent.statements import ADDRESS, NOW, TAG_IDS, is_chosen, is_own
from app.audience.subscribers import old_domains
from app.audience.tables import KEPT_CHOICES, SUBSCRIBERS, TOPIC_OPT_OUTS
from app.core.db.sql import Columns, Expression, Query, constant, constants, insert_from, probe, subselect
from app.models.audience import Status, Subscriber, Tag
from app.models.consent import LEFT_EARLIER
from app.models.handles import ORGANIZATION_ID, Source, Tenant

_CHOICES = ("paused_until", "is_untracked")


def build_keep(*, is_deleted: bool) -> list[Insert]:
    """Stores the opt-outs of the subscribers in `ids` by address. A deletion in a pause counts as an unsubscribe."""
    person = SUBSCRIBERS.alias()
    people, row = select(person).where(is_chosen(person)), person.c
    kept, is_paused = reasons.from_row(person), row.paused_until > func.now()
    if is_deleted:
        kept = reasons.union(kept, case((is_paused, constants([Status.UNSUBSCRIBED]))))
    stopped = people.where(reasons.is_stopped(reasons.strictest(kept)))
    return [
        suppressions.build_insert(stopped, row.email, kept, constant(LEFT_EARLIER)),
        _build_keep_choices(people.where(row.is_untracked | is_paused), row.email, row.paused_until, row.is_untracked),
    ]


async def keep_for(
    tenant: Tenant, email: str, *, paused_until: datetime | None = None, is_untracked: bool = False
) -> None:
    """Stores a pause or a refusal of tracking for an address that no subscriber has."""
    pause = literal(paused_until, NOW.type)
    await tenant.execute(_build_keep_choices(select(), literal(email, Text), pause, literal(is_untracked)))


async def apply(tenant: Tenant, ids: Collection[UUID], emails: Iterable[str]) -> bool:
    """Gives subscribers the left topics and the choices that wait at their new addresses, which are among `emails`.

    Returns whether their own rows changed. The reasons for getting no mail are the caller's to add.
    """
    if any(map(old_domains.may_be_affected, emails)):
        await statements.execute(tenant, _copy_from_old_domains_statement(), ids=list(ids))
    return bool((await statements.execute(tenant, _apply_statement(), ids=list(ids))).scalar())


async def copy_topics(tenant: Tenant, subscriber: Subscriber) -> None:
    """Call after a subscriber has moved: the topics that they left are left at both addresses."""
    theirs = is_own(TOPIC_OPT_OUTS) & (TOPIC_OPT_OUTS.c.subscriber_id == subscriber.id)
    released = update(TOPIC_OPT_OUTS).where(theirs).values(subscriber_id=null()).returning(TOPIC_OPT_OUTS).cte()
    copying = left_topics.build_copy(select(released), released, literal(subscriber.id), ADDRESS)
    await tenant.execute(copying, address=subscriber.email)


def stricter_choices(first: FromClause, second: FromClause) -> Columns:
    """Where two rows about one person meet, the longer pause and any refusal of tracking hold."""
    return {
        "paused_until": func.greatest(first.c.paused_until, second.c.paused_until),
        "is_untracked": first.c.is_untracked | second.c.is_untracked,
    }


def may_have_any(email: Expression) -> ColumnElement[bool]:
    """False if `apply` would find nothing at the address."""
    opt_out, kept, hashes = TOPIC_OPT_OUTS.alias(), KEPT_CHOICES.alias(), address_hashes.for_lookup(email)
    stored = union_all(*(subselect(each, each.c.email_hash).where(is_own(each)) for each in (opt_out, kept))).subquery()
    return probe(subselect(stored).where(stored.c.email_hash == any_(hashes))) | old_domains.is_affected(email)


def is_paused(email: Expression, organization_id: Expression = ORGANIZATION_ID) -> ColumnElement[bool]:
    """Whether a pause holds at an address that no subscriber has."""
    kept, stand_in = KEPT_CHOICES.alias(), SUBSCRIBERS.alias()
    kept_pause = subselect(kept).where(
        kept.c.organization_id == organization_id,
        kept.c.email_hash == any_(address_hashes.for_lookup(email, organization_id)),
        kept.c.paused_until > func.now(),
    )
    inherited_pause = subselect(stand_in).where(
        old_domains.is_stand_in(stand_in, email, organization_id), stand_in.c.paused_until > func.now()
    )
    return (_has_rows(KEPT_CHOICES, organization_id) & probe(kept_pause)) | probe(inherited_pause)


async def would_hold_back(tenant: Tenant, email: str, wanted: Collection[Tag]) -> bool:
    """Whether a new subscriber at this address would be stopped, paused or kept out of one of these tags."""
    return bool((await tenant.execute(_hold_back_query(), address=email, tag_ids=[tag.id for tag in wanted])).scalar())


@cache
def _hold_back_query() -> Query:
    opt_out = TOPIC_OPT_OUTS.alias()
    left = subselect(opt_out).where(
        is_own(opt_out),
        opt_out.c.email_hash == any_(address_hashes.for_lookup(ADDRESS)),
        TAG_IDS.overlap(left_topics.covered_ids(opt_out)),
    )
    return select(suppressions.strictest_reason(ADDRESS).is_not(None) | is_paused(ADDRESS) | left.exists())


@cache
def _apply_statement() -> Query:
    person, opt_out, kept = SUBSCRIBERS.alias(), TOPIC_OPT_OUTS, KEPT_CHOICES
    hashes = address_hashes.without_old_domain(person.c.email).label("hashes")
    arrived = select(person.c.id, hashes).where(is_chosen(person)).cte().prefix_with("MATERIALIZED")

    def is_waiting(table: Table) -> ColumnElement[bool]:
        return _has_rows(table) & is_own(table) & (table.c.email_hash == any_(arrived.c.hashes))

    # One that was made under another spelling stays with the subscriber who has that spelling.
    is_free = (opt_out.c.email_hash == arrived.c.hashes[1]) | opt_out.c.subscriber_id.is_(None)
    adopting = update(opt_out).values(subscriber_id=arrived.c.id)
    adopting = adopting.where(is_waiting(opt_out), opt_out.c.subscriber_id.is_distinct_from(arrived.c.id), is_free)
    adopted = adopting.returning(*left_topics.RETURNED).cte()
    taken = delete(kept).where(is_waiting(kept)).returning(arrived.c.id, kept.c.paused_until, kept.c.is_untracked).cte()
    choices = select(taken.c.id, *_strictest_choices(taken)).group_by(taken.c.id).subquery()
    return statements.combine(
        select(select(taken).exists()),
        left_topics.build_history(adopted, history.carried_over_columns(Source.PREFERENCE_CENTER)),
        update(SUBSCRIBERS)
        .where(is_own(SUBSCRIBERS), SUBSCRIBERS.c.id == choices.c.id)
        .values({**stricter_choices(SUBSCRIBERS, choices), "updated_at": SUBSCRIBERS.c.updated_at}),
    )


@cache
def _copy_from_old_domains_statement() -> Query:
    """Copies the topics and choices from each address's old spelling, where they still hold too."""
    person, earlier = SUBSCRIBERS.alias(), SUBSCRIBERS.alias()
    opt_out, kept = TOPIC_OPT_OUTS.alias(), KEPT_CHOICES.alias()
    old_hash = address_hashes.for_writing(func.with_old_domain(person.c.email)).label("old_hash")
    affected = select(person.c.email, old_hash).where(is_chosen(person), old_domains.is_affected(person.c.email))
    arrived = affected.cte().prefix_with("MATERIALIZED")
    email = arrived.c.email
    left = select(arrived).join(opt_out, is_own(opt_out) & (opt_out.c.email_hash == arrived.c.old_hash))
    choices = union_all(
        subselect(earlier, *earlier.c[_CHOICES]).where(old_domains.is_at_old_spelling(earlier, email)),
        subselect(kept, *kept.c[_CHOICES]).where(is_own(kept), kept.c.email_hash == arrived.c.old_hash),
    ).lateral()
    chosen = select(arrived).join(choices, true()).where(choices.c.is_untracked | (choices.c.paused_until > func.now()))
    return statements.combine(
        select(),
        left_topics.build_copy(left, opt_out, cast(null(), Uuid), email),
        _build_keep_choices(chosen.group_by(email), email, *_strictest_choices(choices)),
    )


def _build_keep_choices(rows: Query, email: Expression, paused_until: Expression, is_untracked: Expression) -> Insert:
    adding = insert_from(
        KEPT_CHOICES,
        rows,
        organization_id=ORGANIZATION_ID,
        email_hash=address_hashes.for_writing(email),
        paused_until=paused_until,
        is_untracked=is_untracked,
    )
    stricter = stricter_choices(KEPT_CHOICES, KEPT_CHOICES.alias("excluded"))
    return adding.on_conflict_do_update(index_elements=["organization_id", "email_hash"], set_=stricter)


def _strictest_choices(rows: FromClause) -> tuple[ColumnElement[Any], ColumnElement[Any]]:
    """`stricter_choices` as aggregates."""
    return func.max(rows.c.paused_until).label("paused_until"), func.bool_or(rows.c.is_untracked).label("is_untracked")


def _has_rows(table: Table, organization_id: Expression = ORGANIZATION_ID) -> ColumnElement[bool]:
    """Most organizations have no such rows, and with this asked first no address is hashed for them."""
    row = table.alias()
    return subselect(row).where(row.c.organization_id == organization_id).exists()
