"""Reasons for getting no mail that outlive their subscriber. A keyed hash finds them, so the address can be erased."""

from collections.abc import Collection

from sqlalchemy import TextClause, select, text

from app.audience.consent import reasons
from app.audience.subscribers import old_domains
from app.models.audience import Eraser, Status, Suppression
from app.models.handles import Tenant

_UNCOVERED = "It stood beneath a stricter reason, which was lifted."


def reason_sql(email: str, organization_id: str = ":org", any_spelling: str = "true") -> str:
    """An SQL expression: the strictest reason why the address is suppressed, or NULL. The arguments are SQL too."""
    standing = _standing_sql(email, organization_id, any_spelling)
    return f"(SELECT why FROM {standing} ORDER BY {reasons.rank_sql('why')} LIMIT 1)"


def reasons_sql(email: str) -> str:
    """An array of all its reasons, or NULL."""
    return f"(SELECT array_agg(why) FROM {_standing_sql(email, ':org', 'true')})"


def is_erased_sql(email: str) -> str:
    return f"""EXISTS (
        SELECT FROM email_suppressions x
        WHERE x.organization_id = :org AND x.email_hash = ANY({hashes_sql(email)}) AND x.email = '' OFFSET 0
    )"""


def add_sql(rows: str, evidence: str) -> str:
    """An INSERT that adds each row's `reasons` to those of its `email`. The evidence is that of the strictest."""
    both = f"{reasons.all_sql('x', 'reason')} || {reasons.all_sql('excluded', 'reason')}"
    return f"""
        INSERT INTO email_suppressions AS x (organization_id, email, email_hash, reason, reasons_beneath, evidence)
        SELECT :org, r.email, {hash_sql("r.email")}, {reasons.columns_sql("r.reasons")}, {evidence} FROM {rows} r
        ON CONFLICT (organization_id, email_hash) DO UPDATE
        SET (reason, reasons_beneath) = ({reasons.columns_sql(both)}),
            evidence = CASE
                WHEN x.email = '' OR x.reason = {reasons.strictest_sql(both)} THEN x.evidence ELSE excluded.evidence
            END
    """


def has_address(tenant: Tenant, email: str) -> TextClause:
    """A condition that also finds the entry of an erased person."""
    return text(f"email_hash = ANY({hashes_sql(':email')})").bindparams(email=email, org=tenant.organization.id)


async def list_entries(tenant: Tenant, email: str, *, lock: bool = False) -> list[Suppression]:
    """The address's entry, and those that an earlier version made for other spellings of it."""
    query = select(Suppression).where(has_address(tenant, email)).order_by(Suppression.id)
    query = query.execution_options(populate_existing=True)
    return list(await tenant.db.scalars(query.with_for_update() if lock else query))


def reasons_in(found: list[Suppression], email: str) -> list[Status]:
    """The reasons in an address's `entries`, the strictest first."""
    strictest, beneath = Status.stack(each for entry in found for each in entry.reasons if _holds(entry, each, email))
    return [strictest, *beneath] if strictest.is_stopped else []


async def list_reasons(tenant: Tenant, email: str) -> list[Status]:
    """Also the opt-outs of a subscriber who stands in for the address, as in `_standing_sql`."""
    found = reasons_in(await list_entries(tenant, email), email)
    if earlier := await old_domains.find_stand_in(tenant, email):
        found += [each for each in earlier.reasons if each.is_opt_out and each not in found]
    return sorted(found, key=lambda reason: reason.strictness, reverse=True)


async def find_reason(tenant: Tenant, email: str) -> Status | None:
    return next(iter(await list_reasons(tenant, email)), None)


async def add(tenant: Tenant, email: str, reason: Status, evidence: str) -> None:
    one = "(SELECT CAST(:email AS text) AS email, ARRAY[CAST(:reason AS text)] AS reasons)"
    await tenant.sql(add_sql(one, ":evidence"), email=email, reason=reason, evidence=evidence)


async def mark_erased(tenant: Tenant, email: str, by: Eraser) -> None:
    """Suppresses the address and keeps only its hash. That a reader erased it is never overwritten."""
    await add(tenant, email, Status.UNSUBSCRIBED, "")
    await tenant.sql(
        f"""
        UPDATE email_suppressions
        SET email = '', evidence = 'Erased.', erased_by = CASE WHEN erased_by = 'reader' THEN erased_by ELSE :by END
        WHERE organization_id = :org AND email_hash = {hash_sql(":email")}
        """,
        email=email,
        by=by,
    )


async def lift(tenant: Tenant, email: str, lifted: Collection[Status]) -> None:
    """The entry stays while another reason stops the address."""
    for entry in await list_entries(tenant, email, lock=True):
        staying = (each for each in entry.reasons if each not in lifted or not _holds(entry, each, email))
        reason, beneath = Status.stack(staying)
        if not reason.is_stopped:
            await tenant.db.delete(entry)
            continue
        if entry.email and reason is not entry.reason:
            entry.evidence = _UNCOVERED
        entry.reason, entry.reasons_beneath = reason, beneath


def hash_sql(email: str, organization_id: str = ":org") -> str:
    """The hash under which a row about the address is written."""
    key = f"(SELECT suppression_key FROM organizations WHERE id = {organization_id})"
    return f"sha256({key} || convert_to({email}, 'UTF8'))"


def hashes_sql(email: str, organization_id: str = ":org", any_spelling: str = "true") -> str:
    """An array of the hashes under which rows about the address are looked for, that of `hash_sql` first.

    Earlier versions stored a curly apostrophe and the like as typed. Where only the hash of such an address is left,
    it cannot be corrected, so the likely spellings are tried too, unless the condition `any_spelling` is false.
    """
    has_others = f"has_old_hashes OR {old_domains.affects_sql(email, organization_id)}"
    return f"""CAST((
        SELECT CASE WHEN {any_spelling} AND ({has_others}) THEN ARRAY(
            SELECT sha256(suppression_key || convert_to(unnest(spellings_of({email})), 'UTF8'))
        ) ELSE ARRAY[sha256(suppression_key || convert_to({email}, 'UTF8'))] END
        FROM organizations WHERE id = {organization_id}
    ) AS bytea[])"""


def own_hashes_sql(email: str) -> str:
    """`hashes_sql` without the address's old domain, where the rows may be someone else's."""
    other = f"CASE WHEN {old_domains.affects_sql(email)} THEN {hash_sql(f'with_old_domain({email})')} END"
    return f"array_remove({hashes_sql(email)}, {other})"


def _holds(entry: Suppression, reason: Status, email: str) -> bool:
    """That another spelling bounced says nothing about this one. `_standing_sql` has the same rule."""
    return reason.is_opt_out or entry.email in ("", email)


def _standing_sql(email: str, organization_id: str, any_spelling: str) -> str:
    """For after FROM: each reason that stands against the address, as `why`."""
    hashes = hashes_sql(email, organization_id, any_spelling)
    return f"""(
        SELECT why FROM email_suppressions x, unnest({reasons.all_sql("x", "reason")}) AS why
        WHERE x.organization_id = {organization_id} AND x.email_hash = ANY({hashes})
          AND (why IN ('unsubscribed', 'complained') OR x.email IN ('', {email}))
        UNION ALL
        SELECT why FROM (
            SELECT unnest({reasons.all_sql("earlier")}) AS why
            FROM {old_domains.stand_in_sql(email, organization_id)} AND {any_spelling}
        ) theirs WHERE why IN ('unsubscribed', 'complained')
    ) standing"""
