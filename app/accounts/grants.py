"""Derives an organization's tier and limits from its entitlements: payments, trials and operators' grants alike."""

from datetime import datetime
from typing import Any
from uuid import UUID

import msgspec
from sqlalchemy import or_, select, update

from app.accounts import sandboxes
from app.core import clock
from app.models.accounts import Tier
from app.models.billing import BillingChange, Subscription
from app.models.handles import Handle, Tenant
from app.models.plans import Entitlement, Feature, GrantType, Plan

_WATCHED = ("subscription_tier", *Feature)


async def plans_by_tier(handle: Handle) -> dict[Tier, Plan]:
    return {plan.tier: plan for plan in await handle.db.scalars(select(Plan).order_by(Plan.display_order))}


async def list_active(tenant: Tenant) -> list[tuple[Entitlement, Plan]]:
    """The entitlements in force, with their plans. The one that counts, of the highest tier, comes first."""
    lasting = or_(Entitlement.expires_at.is_(None), Entitlement.expires_at > clock.now())
    query = select(Entitlement, Plan).join(Plan).where(Entitlement.revoked_at.is_(None), lasting)
    found = [(entitlement, plan) for entitlement, plan in await tenant.db.execute(query)]
    return sorted(found, key=lambda each: (list(Tier).index(each[1].tier), each[0].expires_at is None), reverse=True)


async def grant(
    tenant: Tenant, tier: Tier | None, expires_at: datetime | None = None, note: str = "", *, is_unlimited: bool = False
) -> None:
    """Replaces an operator's earlier grant, or with no tier only ends it. What the organization pays for stays."""
    organization = await tenant.lock_organization()
    earlier = update(Entitlement).filter_by(grant_type=GrantType.ADMIN, revoked_at=None)
    await tenant.db.execute(earlier.values(revoked_at=clock.now()))
    if tier:
        plan, actor = (await plans_by_tier(tenant))[tier], tenant.actor
        by = {"granted_by": actor.name or actor.source, "granted_by_id": actor.user_id}
        tenant.db.add(Entitlement(plan_id=plan.id, grant_type=GrantType.ADMIN, expires_at=expires_at, **by))
    organization.is_unlimited = is_unlimited
    action = "granted" if tier else "limits_lifted" if is_unlimited else "grant_revoked"
    record_change(tenant, organization.id, action, {}, {"tier": tier, "expires_at": expires_at}, note)
    await refresh(tenant)


async def refresh(tenant: Tenant) -> None:
    """Writes the tier, status and limit columns, as nothing else does. Lower limits only stop growth."""
    organization = await tenant.lock_organization()
    before, held = {name: getattr(organization, name) for name in _WATCHED}, await list_active(tenant)
    plan = held[0][1] if held else (await plans_by_tier(tenant))[Tier.FREE]
    limits: dict[str, int | None] = dict.fromkeys(Feature) if organization.is_unlimited else plan.limits
    organization.subscription_tier = Tier.PROFESSIONAL if organization.is_unlimited else plan.tier
    for name, value in (limits | organization.limit_overrides).items():
        setattr(organization, name, value != 0 if name == Feature.OWN_DOMAIN else value)
    paid = await find_subscription(tenant)
    organization.subscription_status = paid.status if paid else None
    organization.stripe_subscription_id = paid.stripe_subscription_id if paid else None
    organization.current_period_end = paid.current_period_end if paid else None
    organization.grace_ends_at = paid.grace_ends_at if paid and paid.status.is_live else None
    if not organization.is_unlimited or organization.limit_overrides:
        organization.review_at = clock.now()
    changed = {name: getattr(organization, name) for name in _WATCHED if getattr(organization, name) != before[name]}
    if changed:
        record_change(tenant, organization.id, "limits_changed", {name: before[name] for name in changed}, changed)
    await sandboxes.refresh(tenant)


async def find_subscription(tenant: Tenant) -> Subscription | None:
    """The live subscription, or else the latest."""
    newest = select(Subscription).order_by(Subscription.created_at.desc(), Subscription.stripe_subscription_id.desc())
    found = list(await tenant.db.scalars(newest))
    return next((each for each in found if each.status.is_live), next(iter(found), None))


def record_change(
    handle: Handle, organization_id: UUID, action: str, before: dict[str, Any], after: dict[str, Any], note: str = ""
) -> None:
    """Adds an entry to the billing history."""
    before, after = msgspec.to_builtins([before, after], enc_hook=str)
    by = {"actor": handle.actor.name or handle.actor.source, "user_id": handle.actor.user_id}
    handle.db.add(
        BillingChange(organization_id=organization_id, action=action, before=before, after=after, note=note, **by)
    )
