"""Addresses at a domain with ß or ς, which Chromium sent with ss or a plain sigma from an earlier version's forms.

`lu@strasse.example` may so be the person at `lu@straße.example`. The two are different domains, so they stay two
subscribers. But in an organization from that time, an opt-out at the old spelling holds for the exact one too.
"""

import re
from uuid import UUID

from sqlalchemy import ColumnElement, FromClause, Text, and_, func, literal, select

from app.audience.tables import ORGANIZATIONS, SUBSCRIBERS
from app.core.db.sql import Expression, constant, probe, subselect
from app.models.audience import Status, Subscriber
from app.models.handles import ORGANIZATION_ID, Tenant

_EXACT_SPELLING = "@.*[ßς]"
_OLD_SPELLING = "@.*(ss|\N{GREEK SMALL LETTER SIGMA})"


def may_be_affected(email: str) -> bool:
    """False for an ordinary address, for which nothing here needs a query."""
    return not email.isascii() and bool(re.search(_EXACT_SPELLING, email))


def is_affected(email: Expression, organization_id: Expression = ORGANIZATION_ID) -> ColumnElement[bool]:
    """Whether the address has an old spelling. The index `ix_subscribers_not_ascii` finds such subscribers."""
    organization = ORGANIZATIONS.alias()
    is_from_then = subselect(organization, organization.c.has_old_domains).where(organization.c.id == organization_id)
    is_not_ascii = func.octet_length(email) != func.length(email)  # Much quicker than the pattern.
    return and_(is_not_ascii, email.regexp_match(constant(_EXACT_SPELLING)), is_from_then.scalar_subquery())


def is_at_old_spelling(
    subscriber: FromClause, email: Expression, organization_id: Expression = ORGANIZATION_ID
) -> ColumnElement[bool]:
    is_there = subscriber.c.email == func.with_old_domain(email)
    return and_(is_affected(email, organization_id), subscriber.c.organization_id == organization_id, is_there)


def is_stand_in(
    subscriber: FromClause, email: Expression, organization_id: Expression = ORGANIZATION_ID
) -> ColumnElement[bool]:
    """Whether they are at the old spelling while nobody has the exact one, who would have a copy of the opt-outs."""
    exact = SUBSCRIBERS.alias()
    is_taken = probe(subselect(exact).where(exact.c.organization_id == organization_id, exact.c.email == email))
    return is_at_old_spelling(subscriber, email, organization_id) & ~is_taken


def is_at_exact_spelling(
    subscriber: FromClause, email: Expression, organization_id: Expression = ORGANIZATION_ID
) -> ColumnElement[bool]:
    """Whether `email` is the old spelling of the subscriber's address."""
    return and_(
        email.regexp_match(constant(_OLD_SPELLING)),  # Postgres asks this first, and mostly need not search.
        subscriber.c.organization_id == organization_id,
        is_affected(subscriber.c.email, organization_id),
        func.with_old_domain(subscriber.c.email) == email,
    )


async def find_stand_in(tenant: Tenant, email: str) -> Subscriber | None:
    if not may_be_affected(email):
        return None
    return await tenant.find(Subscriber, is_stand_in(SUBSCRIBERS, literal(email, Text)))


async def list_opt_outs(tenant: Tenant, email: str) -> list[Status]:
    """The unsubscribe or complaint of the subscriber at the old spelling. A bounce says nothing about this domain."""
    if not may_be_affected(email):
        return []
    found = await tenant.list_rows(Subscriber, is_at_old_spelling(SUBSCRIBERS, literal(email, Text)))
    return [reason for earlier in found for reason in earlier.reasons if reason.is_opt_out]


async def list_ids_at_exact_spellings(tenant: Tenant, email: str) -> list[UUID]:
    """The subscribers for whom an opt-out of this address holds too."""
    if not re.search(_OLD_SPELLING, email):
        return []
    return list(
        await tenant.db.scalars(select(Subscriber.id).where(is_at_exact_spelling(SUBSCRIBERS, literal(email, Text))))
    )
