"""The keyed hashes by which an address's opt-outs are found, so that they hold after the address is erased."""

from typing import Any

from sqlalchemy import ColumnElement, LargeBinary, case, cast, func, literal, select
from sqlalchemy.dialects.postgresql import ARRAY, array

from app.audience.subscribers import old_domains
from app.audience.tables import ORGANIZATIONS
from app.core.db.sql import TEXT_ARRAY, TRUE, Expression, array_of, constant, subselect, unnest
from app.models.handles import ORGANIZATION_ID, Tenant


def for_writing(email: Expression) -> ColumnElement[bytes]:
    """The hash under which a row about the address is written."""
    organization = ORGANIZATIONS.alias()
    key = subselect(organization, organization.c.suppression_key).where(organization.c.id == ORGANIZATION_ID)
    return _hash(key.scalar_subquery(), email)


def for_lookup(
    email: Expression, organization_id: Expression = ORGANIZATION_ID, any_spelling: ColumnElement[bool] = TRUE
) -> ColumnElement[Any]:
    """An array of the hashes under which rows about the address are looked for. That of `for_writing` comes first.

    Earlier versions stored a curly apostrophe and the like as typed. Where only the hash of such an address is left,
    it cannot be corrected, so the likely spellings are tried too, unless `any_spelling` is false.
    """
    organization, spelling = ORGANIZATIONS.alias(), unnest(func.spellings_of(email))
    key = organization.c.suppression_key
    has_others = organization.c.has_old_hashes | old_domains.is_affected(email, organization_id)
    hashes = case(
        (any_spelling & has_others, array_of(subselect(spelling, _hash(key, spelling.c.value)))),
        else_=array([_hash(key, email)]),
    )
    found = subselect(organization, hashes).where(organization.c.id == organization_id)
    return cast(found.scalar_subquery(), ARRAY(LargeBinary))  # Without the cast, ANY would read it as a set of rows.


def without_old_domain(email: Expression) -> ColumnElement[Any]:
    """`for_lookup` without the hash at the address's old domain, where the rows may be someone else's."""
    old = case((old_domains.is_affected(email), for_writing(func.with_old_domain(email))))
    return func.array_remove(for_lookup(email), old, type_=ARRAY(LargeBinary))


async def list_own(tenant: Tenant, emails: list[str]) -> list[bytes]:
    """The hashes of `without_old_domain`, for all of these addresses."""
    email = unnest(literal(emails, TEXT_ARRAY))
    hashes = select(func.unnest(without_old_domain(email.c.value))).select_from(email)
    return list((await tenant.execute(hashes)).scalars())


def _hash(key: Expression, email: Expression) -> ColumnElement[bytes]:
    return func.sha256(key.op("||")(func.convert_to(email, constant("UTF8"))), type_=LargeBinary)
