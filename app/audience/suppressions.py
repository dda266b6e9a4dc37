"""Opt-outs that outlive their subscriber. They are found by a keyed hash, so the address can be erased."""

from datetime import datetime

from app.models.audience import Status
from app.models.handles import Tenant


def reason_sql(email: str, organization_id: str = ":org") -> str:
    """An SQL expression: why the address is suppressed, or NULL. The arguments are SQL too."""
    return f"""(
        SELECT x.reason FROM email_suppressions x
        WHERE x.organization_id = {organization_id} AND x.email_hash = {hash_sql(email, organization_id)}
    )"""


def is_erased_sql(email: str) -> str:
    return f"""EXISTS (
        SELECT FROM email_suppressions x
        WHERE x.organization_id = :org AND x.email_hash = {hash_sql(email)} AND x.email = '' OFFSET 0
    )"""


async def reason_for(tenant: Tenant, email: str) -> Status | None:
    reason = (await tenant.sql(f"SELECT {reason_sql(':email')}", email=email)).scalar()
    return Status(reason) if reason else None


async def since(tenant: Tenant, email: str) -> datetime | None:
    finding = (
        f"SELECT created_at FROM email_suppressions WHERE organization_id = :org AND email_hash = {hash_sql(':email')}"
    )
    return (await tenant.sql(finding, email=email)).scalar()


async def add(tenant: Tenant, email: str, reason: Status, evidence: str) -> None:
    if (before := await reason_for(tenant, email)) and before.strictness >= reason.strictness:
        return
    await tenant.sql(
        f"""
        INSERT INTO email_suppressions (organization_id, email, email_hash, reason, evidence)
        VALUES (:org, CAST(:email AS text), {hash_sql(":email")}, :reason, :evidence)
        ON CONFLICT (organization_id, email_hash) DO UPDATE SET reason = excluded.reason, evidence = excluded.evidence
        """,
        email=email,
        reason=reason,
        evidence=evidence,
    )


async def hide_address(tenant: Tenant, email: str) -> None:
    hiding = "UPDATE email_suppressions SET email = '', evidence = 'Erased.'"
    await tenant.sql(f"{hiding} WHERE organization_id = :org AND email_hash = {hash_sql(':email')}", email=email)


async def lift(tenant: Tenant, email: str) -> None:
    await tenant.sql(
        f"DELETE FROM email_suppressions WHERE organization_id = :org AND email_hash = {hash_sql(':email')}",
        email=email,
    )


def hash_sql(email: str, organization_id: str = ":org") -> str:
    key = f"(SELECT suppression_key FROM organizations WHERE id = {organization_id})"
    return f"sha256({key} || convert_to({email}, 'UTF8'))"
