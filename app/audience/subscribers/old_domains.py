"""Addresses at a domain with ß or ς, which Chromium sent with ss or a plain sigma from an earlier version's forms.

`lu@strasse.example` may so be the person at `lu@straße.example`. The two are different domains, so they stay two
subscribers. But in an organization from that time, an opt-out at the old spelling holds for the exact one too.
"""

import re

from sqlalchemy import select, text

from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

_AFFECTED = "@.*[ßς]"


def affects(email: str) -> bool:
    """False for an ordinary address, for which nothing here needs a query."""
    return not email.isascii() and bool(re.search(_AFFECTED, email))


def affects_sql(email: str, organization_id: str = ":org") -> str:
    """The index `ix_subscribers_not_ascii` finds the subscribers for whom this can be true."""
    is_from_then = f"(SELECT has_old_domains FROM organizations WHERE id = {organization_id})"
    is_not_ascii = f"octet_length({email}) <> length({email})"  # Much quicker than the pattern.
    return f"({is_not_ascii} AND {email} ~ '{_AFFECTED}' AND {is_from_then})"


def at_old_spelling_sql(email: str, organization_id: str = ":org") -> str:
    """For after FROM: the subscriber at the address's old spelling, as `earlier`."""
    return f"""
        subscribers earlier WHERE {affects_sql(email, organization_id)}
          AND earlier.organization_id = {organization_id} AND earlier.email = with_old_domain({email})
    """


def stand_in_sql(email: str, organization_id: str = ":org") -> str:
    """The same, but only while nobody has the exact address. A subscriber there has their own copy of the opt-outs."""
    return f"""{at_old_spelling_sql(email, organization_id)} AND NOT EXISTS (
        SELECT FROM subscribers exact
        WHERE exact.organization_id = {organization_id} AND exact.email = {email} OFFSET 0
    )"""


def at_exact_spellings_sql(emails: str, organization_id: str = ":org") -> str:
    """For after FROM: the subscribers whose address has its old spelling in the array, as `exact`."""
    return f"""
        subscribers exact WHERE exact.organization_id = {organization_id}
          AND {affects_sql("exact.email", organization_id)} AND with_old_domain(exact.email) = ANY({emails})
    """


async def find_stand_in(tenant: Tenant, email: str) -> Subscriber | None:
    """The subscriber at the old spelling, while nobody has the exact address."""
    found = await _subscribers(tenant, f"earlier.id FROM {stand_in_sql(':email')}", email) if affects(email) else []
    return next(iter(found), None)


async def reasons_at_old_spelling(tenant: Tenant, email: str) -> list[Status]:
    """Its subscriber's unsubscribe or complaint. A bounce there says nothing about this domain."""
    if not affects(email):
        return []
    found = await _subscribers(tenant, f"earlier.id FROM {at_old_spelling_sql(':email')}", email)
    return [reason for earlier in found for reason in earlier.reasons if reason.is_opt_out]


async def at_exact_spellings(tenant: Tenant, email: str) -> list[Subscriber]:
    """The subscribers for whom an opt-out of this address holds too."""
    if not re.search("@.*(ss|\N{GREEK SMALL LETTER SIGMA})", email):
        return []
    return await _subscribers(tenant, f"exact.id FROM {at_exact_spellings_sql('ARRAY[CAST(:email AS text)]')}", email)


async def _subscribers(tenant: Tenant, ids: str, email: str) -> list[Subscriber]:
    is_one = text(f"subscribers.id = ANY(ARRAY(SELECT {ids}))").bindparams(email=email, org=tenant.organization.id)
    return list(await tenant.db.scalars(select(Subscriber).where(is_one).order_by(Subscriber.id)))
