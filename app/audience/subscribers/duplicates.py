"""Subscribers who are on a list twice, because an earlier version stored their address in two spellings.

The duplicate keeps the wrong spelling, and has the right one in `meant_email`. Another subscriber always has the right
one, so a lookup by address need not know of duplicates. An opt-out of either holds for both.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Text,
    any_,
    bindparam,
    func,
    literal,
    null,
    or_,
    select,
    true,
    union_all,
)
from sqlalchemy.orm import aliased

from app.audience.subscribers import old_domains
from app.audience.tables import SUBSCRIBERS
from app.core.db.sql import TEXT_ARRAY, Expression, Query, array_of, subselect, unnest
from app.models.audience import Subscriber
from app.models.handles import ORGANIZATION_ID, Tenant


def sharing_ids(
    email: Expression, meant_email: Expression, organization_id: Expression = ORGANIZATION_ID
) -> ColumnElement[Any]:
    """An array of the other subscribers for whom this one's opt-outs hold: duplicates, and those of `old_domains`."""
    return array_of(_select_sharing("id", email, meant_email, organization_id))


async def list_sharing_opt_outs(tenant: Tenant, subscriber: Subscriber) -> list[Subscriber]:
    found = await tenant.execute(_sharing_query(), address=subscriber.email, meant=subscriber.meant_email)
    return list(found.scalars())


async def list_sharing_addresses(tenant: Tenant, emails: list[str]) -> Sequence[Any]:
    """Pairs of one of these addresses, and that of a subscriber who shares its opt-outs."""
    given = unnest(literal(emails, TEXT_ARRAY))
    others = _select_sharing("email", given.c.value, null(), ORGANIZATION_ID).lateral()
    return (await tenant.execute(select(given.c.value, others.c.email).join_from(given, others, true()))).all()


async def list_duplicates(tenant: Tenant, subscriber: Subscriber) -> list[Subscriber]:
    """The other subscribers who are the same person."""
    email = subscriber.meant_email or subscriber.email
    is_same = or_(Subscriber.email == email, Subscriber.meant_email == email)
    return await tenant.list_rows(Subscriber, is_same, Subscriber.id != subscriber.id, order_by=Subscriber.id)


async def list_orphans(tenant: Tenant) -> list[Subscriber]:
    """One duplicate for each right spelling that no subscriber has any more."""
    main = aliased(Subscriber)
    is_held = select(main.id).where(main.email == Subscriber.meant_email).exists()
    orphans = await tenant.list_rows(Subscriber, Subscriber.meant_email.is_not(None), ~is_held)
    return list({each.meant_email: each for each in orphans}.values())


@cache
def _sharing_query() -> Query:
    is_sharing = Subscriber.id == any_(sharing_ids(bindparam("address", type_=Text), bindparam("meant", type_=Text)))
    return select(Subscriber).where(Subscriber.organization_id == ORGANIZATION_ID, is_sharing).order_by(Subscriber.id)


def _select_sharing(
    column: str, email: Expression, meant_email: Expression, organization_id: Expression
) -> CompoundSelect[Any]:
    """Selects a column of those who share the opt-outs. It is a union, so that each branch uses its own index."""
    other, right_spelling = SUBSCRIBERS.alias(), func.coalesce(meant_email, email)
    others = subselect(other, other.c[column]).where(other.c.organization_id == organization_id)
    return union_all(
        others.where(other.c.email == meant_email),
        others.where(other.c.meant_email == right_spelling, other.c.email != email),
        others.where(old_domains.is_at_exact_spelling(other, right_spelling, organization_id)),
    )
