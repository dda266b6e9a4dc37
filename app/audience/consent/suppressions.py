"""Reasons for getting no mail that outlive their subscriber. A keyed hash finds them, so the address can be erased."""

from collections.abc import Collection
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, FromClause, Insert, Text, any_, bindparam, case, func, select, union_all, update

from app.audience.consent import address_hashes, reasons
from app.audience.consent.statements import ADDRESS, is_own
from app.audience.subscribers import old_domains
from app.audience.tables import SUBSCRIBERS, SUPPRESSIONS
from app.core.db.sql import ONE, TEXT_ARRAY, TRUE, Expression, Query, constant, constants, insert_from, probe, subselect
from app.models.audience import Status
from app.models.consent import Eraser, Suppression
from app.models.handles import ORGANIZATION_ID, Tenant

_UNCOVERED = "It stood beneath a stricter reason, which was lifted."


def strictest_reason(
    email: Expression, organization_id: Expression = ORGANIZATION_ID, any_spelling: ColumnElement[bool] = TRUE
) -> ColumnElement[Any]:
    """The strictest reason why the address is suppressed, or NULL."""
    standing = _standing_reasons(email, organization_id, any_spelling)
    ranked = subselect(standing, standing.c.reason).order_by(reasons.strictness(standing.c.reason).desc())
    return ranked.limit(ONE).scalar_subquery()


def all_reasons(email: Expression) -> ColumnElement[Any]:
    """An array of the reasons why the address is suppressed, or NULL."""
    standing = _standing_reasons(email, ORGANIZATION_ID, TRUE)
    return subselect(standing, func.array_agg(standing.c.reason, type_=TEXT_ARRAY)).scalar_subquery()


def is_erased(email: Expression, by: Eraser | None = None) -> ColumnElement[bool]:
    entry = SUPPRESSIONS.alias()
    is_erasure = entry.c.erased_by == constant(by) if by else entry.c.email == constant("")
    return probe(subselect(entry).where(is_own(entry), is_for(email, entry), is_erasure))


def is_for(email: Expression, entry: FromClause = SUPPRESSIONS) -> ColumnElement[bool]:
    """Whether the entry is that of the address, erased or not, or one that an earlier version spelt differently."""
    return entry.c.email_hash == any_(address_hashes.for_lookup(email))


def build_insert(rows: Query, email: Expression, added: Expression, evidence: Expression) -> Insert:
    """For each row, adds reasons to those of an address. An entry keeps the evidence of its strictest reason."""
    adding = insert_from(
        SUPPRESSIONS,
        rows,
        organization_id=ORGANIZATION_ID,
        email=email,
        email_hash=address_hashes.for_writing(email),
        evidence=evidence,
        **reasons.to_columns(added, "reason"),
    )
    old, new = SUPPRESSIONS, SUPPRESSIONS.alias("excluded")
    both = reasons.union(reasons.from_row(old, "reason"), reasons.from_row(new, "reason"))
    keeps_evidence = (old.c.email == constant("")) | (old.c.reason == reasons.strictest(both))
    kept_evidence = case((keeps_evidence, old.c.evidence), else_=new.c.evidence)
    return adding.on_conflict_do_update(
        index_elements=["organization_id", "email_hash"],
        set_={**reasons.to_columns(both, "reason"), "evidence": kept_evidence},
    )


async def list_entries(tenant: Tenant, email: str) -> list[Suppression]:
    return list((await tenant.execute(_entries_query(), address=email)).scalars())


async def list_reasons(tenant: Tenant, email: str) -> list[Status]:
    """Why the address is suppressed, the strictest first."""
    found = (await tenant.execute(_reasons_query(), address=email)).scalar() or ()
    return [status for status in reversed(Status) if status in found]


async def find_reason(tenant: Tenant, email: str) -> Status | None:
    return next(iter(await list_reasons(tenant, email)), None)


async def is_erased_by_reader(tenant: Tenant, email: str) -> bool:
    return any(entry.erased_by is Eraser.READER for entry in await list_entries(tenant, email))


async def add(tenant: Tenant, email: str, reason: Status, evidence: str) -> None:
    await tenant.execute(_add_statement(reason), address=email, why=evidence)


async def mark_erased(tenant: Tenant, email: str, by: Eraser) -> None:
    """Suppresses the address and keeps only its hash. That a reader erased it is never overwritten."""
    await add(tenant, email, Status.UNSUBSCRIBED, "")
    entry = SUPPRESSIONS.c
    eraser = case((entry.erased_by == Eraser.READER, entry.erased_by), else_=constant(by))
    erasing = update(SUPPRESSIONS).values(email="", evidence="Erased.", erased_by=eraser)
    theirs = entry.email_hash == address_hashes.for_writing(ADDRESS)
    await tenant.execute(erasing.where(is_own(SUPPRESSIONS), theirs), address=email)


async def lift(tenant: Tenant, email: str, lifted: Collection[Status]) -> None:
    """Takes these reasons off the address. Its entry stays while another reason stands."""
    query = _entries_query().add_columns(_holding_reasons(SUPPRESSIONS, ADDRESS)).with_for_update(of=Suppression)
    for entry, holding in await tenant.execute(query, address=email):
        reason, beneath = Status.stack(each for each in entry.reasons if each not in lifted or each not in holding)
        if not reason.is_stopped:
            await tenant.db.delete(entry)
            continue
        if entry.email and reason is not entry.reason:
            entry.evidence = _UNCOVERED
        entry.reason, entry.reasons_beneath = reason, beneath


@cache
def _add_statement(reason: Status) -> Insert:
    return build_insert(select(), ADDRESS, constants([reason]), bindparam("why", type_=Text))


@cache
def _entries_query() -> Query:
    query = select(Suppression).where(is_own(SUPPRESSIONS), is_for(ADDRESS)).order_by(Suppression.id)
    return query.execution_options(populate_existing=True)


@cache
def _reasons_query() -> Query:
    return select(all_reasons(ADDRESS))


def _holding_reasons(entry: FromClause, email: Expression) -> ColumnElement[Any]:
    """Those of the entry's reasons that hold for the address. That another spelling bounced says nothing about it."""
    stored = reasons.from_row(entry, "reason")
    return case((entry.c.email.in_([constant(""), email]), stored), else_=reasons.only_opt_outs(stored))


def _standing_reasons(email: Expression, organization_id: Expression, any_spelling: ColumnElement[bool]) -> FromClause:
    """A row for each `reason` against the address: those of its entries, and the opt-outs of its stand-in."""
    entry, stand_in = SUPPRESSIONS.alias(), SUBSCRIBERS.alias()
    listed = subselect(entry, func.unnest(_holding_reasons(entry, email), type_=Text).label("reason")).where(
        entry.c.organization_id == organization_id,
        entry.c.email_hash == any_(address_hashes.for_lookup(email, organization_id, any_spelling)),
    )
    inherited = subselect(stand_in, func.unnest(reasons.only_opt_outs(reasons.from_row(stand_in)))).where(
        old_domains.is_stand_in(stand_in, email, organization_id), any_spelling
    )
    return union_all(listed, inherited).subquery()
