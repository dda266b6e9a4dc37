"""Adding subscribers. An address that opted out comes back as it left, unless its owner confirms a signup."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import Any

from sqlalchemy import CTE, ColumnElement, FromClause, Insert, bindparam, cast, false, func, null, select
from sqlalchemy.orm import aliased

from app import events
from app.accounts import entitlements
from app.audience.consent import carry_over, choices, history, reactivation, reasons, statements, suppressions, tagging
from app.audience.consent.statements import ACTOR, NOW, is_own
from app.audience.tables import SUBSCRIBERS
from app.core.db.sql import TEXT_ARRAY, Expression, Query, constant, constants, insert_from, probe, subselect
from app.events import EventType
from app.models.audience import Status, Subscriber, Tag
from app.models.consent import Eraser
from app.models.handles import ORGANIZATION_ID, Tenant

_DETAILS = ("email", "first_name", "last_name", "locale", "metadata")


async def create(
    tenant: Tenant,
    email: str,
    status: Status = Status.ACTIVE,
    *,
    fields: dict[str, Any],
    first_name: str,
    last_name: str,
    locale: str | None,
) -> Subscriber | None:
    """Adds one subscriber, or returns None if the address is taken. Refuses a reader who erased themselves."""
    is_limited = status is Status.ACTIVE and tenant.organization.max_subscribers is not None
    if is_limited and await list_needing_room(tenant, [email]):
        await entitlements.require_room_for_one(tenant)
    details = zip(_DETAILS, (email, first_name, last_name, locale, fields), strict=True)
    parameters = {f"new_{name}": value for name, value in details}
    row = (await statements.execute(tenant, _create_statement(status), **parameters)).first()
    if not row:
        if not await tenant.exists(Subscriber, email=email):
            await reactivation.refuse_if_erased_by_reader(tenant, email)
        return None
    subscriber: Subscriber = row[0]
    if row.may_inherit and await carry_over.apply(tenant, [subscriber.id], [email]):
        await tenant.db.refresh(subscriber)
    return subscriber


async def confirm(tenant: Tenant, email: str, wanted: Collection[Tag], **details: Any) -> Subscriber:
    """The address's owner has asked for mail, which lifts whatever stood against it. `details` are for `create`.

    Someone who had left everything is back for the `wanted` topics alone.
    """
    finding = select(Subscriber).filter_by(email=email).with_for_update(key_share=True)
    subscriber = await tenant.db.scalar(finding.execution_options(populate_existing=True))
    had_left = await has_left_everything(tenant, email)
    if not subscriber or subscriber.reasons:
        await entitlements.require_room_for_one(tenant)
    await suppressions.lift(tenant, email, list(Status))
    while not subscriber:
        subscriber = await create(tenant, email, **details) or await tenant.db.scalar(finding)
    await reactivation.lift(tenant, subscriber, list(Status))
    await choices.pause(tenant, subscriber, None)
    if had_left:
        others = [tag for tag in await tenant.list_rows(Tag, is_public=True) if tag not in wanted]
        quiet = replace(tenant, actor=replace(tenant.actor, fires_triggers=False))
        await tagging.leave_topics(quiet, subscriber, others)
    await tagging.join(tenant, subscriber, wanted)
    return subscriber


async def has_left_everything(tenant: Tenant, email: str) -> bool:
    """Whether the address unsubscribed, complained or was erased. A bounce is nobody's choice."""
    subscriber = await tenant.find(Subscriber, email=email)
    standing = [*(subscriber.reasons if subscriber else ()), *await suppressions.list_reasons(tenant, email)]
    return any(reason.is_opt_out for reason in standing)


async def list_needing_room(tenant: Tenant, emails: list[str]) -> list[str]:
    """Those that would count against the plan's limit if added as active: neither on the list nor suppressed."""
    return list((await tenant.execute(_needing_room_query(), addresses=emails)).scalars())


def build_insert(people: FromClause, erased_by: Eraser | None = None) -> tuple[CTE, list[Insert]]:
    """Inserts those of the people, in columns like a subscriber's, whose address is free. Also their history and event.

    It leaves out the erased: all of them, or those `erased_by` one side. `carry_over.apply` must follow.
    """
    suppressed = suppressions.all_reasons(people.c.email).label("suppressed")
    # ON CONFLICT alone would wait for a deletion that is under way, and then miss the opt-out that it leaves behind.
    arriving = select(people, suppressed).where(~_is_taken(people.c.email)).cte().prefix_with("MATERIALIZED")
    new, created_at = arriving.c, func.least(arriving.c.created_at, NOW)
    adding = insert_from(
        SUBSCRIBERS,
        select(arriving).where(new.suppressed.is_(None) | ~suppressions.is_erased(new.email, erased_by)),
        organization_id=ORGANIZATION_ID,
        **{name: new[name] for name in (*_DETAILS, "paused_until", "is_untracked")},
        **reasons.to_columns(reasons.union(reasons.from_row(arriving), new.suppressed)),
        source=ACTOR["source"],
        created_at=created_at,
        status_changed_at=created_at,
        updated_at=NOW,
    ).on_conflict_do_nothing(index_elements=["organization_id", "email"])
    created = adding.returning(*(column for column in SUBSCRIBERS.c if not column.computed)).cte()
    return created, [
        history.build_for_reasons(created, inherited=cast(suppressions.all_reasons(created.c.email), TEXT_ARRAY)),
        events.insert_each(EventType.SUBSCRIBER_CREATED, select(*created.c["organization_id", "id", "email"])),
    ]


@cache
def _create_statement(status: Status) -> Query:
    person = select(
        *(bindparam(f"new_{name}", type_=SUBSCRIBERS.c[name].type).label(name) for name in _DETAILS),
        constant(status).label("status"),
        constants([]).label("reasons_beneath"),
        cast(null(), NOW.type).label("paused_until"),
        false().label("is_untracked"),
        NOW.label("created_at"),
    )
    created, records = build_insert(person.subquery(), erased_by=Eraser.READER)
    may_inherit = carry_over.may_have_any(created.c.email).label("may_inherit")
    return statements.combine(select(aliased(Subscriber, created), may_inherit), *records)


@cache
def _needing_room_query() -> Query:
    addresses = func.unnest(bindparam("addresses", type_=TEXT_ARRAY))
    given = addresses.table_valued("email", with_ordinality="position").render_derived()
    is_suppressed = suppressions.strictest_reason(given.c.email).is_not(None)
    return select(given.c.email).where(~_is_taken(given.c.email), ~is_suppressed).order_by(given.c.position)


def _is_taken(email: Expression) -> ColumnElement[bool]:
    holder = SUBSCRIBERS.alias()
    return probe(subselect(holder).where(is_own(holder), holder.c.email == email))
