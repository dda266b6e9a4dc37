"""What an operator can do to an organization. Each action is in the audit logs of both organizations.

In an organization that runs the installation, an operator can do only what their own role allows.
"""

from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import select

from app import events
from app.accounts import deletion, grants, members, organizations, sandboxes, users
from app.accounts.invitations import NewMember
from app.core import clock
from app.core.errors import Conflict, Duplicate, Forbidden, Invalid, NotFound
from app.core.inputs import BadValue, Change, Input, line, one_of, optional_day, whole_number
from app.core.text.words import MAX_SLUG_LENGTH, slugify
from app.delivery import holds, notices
from app.models.accounts import Member, Organization, Role, Tier
from app.models.audience import Subscriber
from app.models.billing import BillingChange
from app.models.handles import Tenant
from app.models.plans import GrantType

NO_LIMIT = "unlimited"


class Grant(Input):
    """A tier that an operator gives. It lasts through its last day, in UTC."""

    tier: Annotated[Tier | None, one_of(Tier, required=False)] = None
    last_day: Annotated[date | None, optional_day] = None
    note: Annotated[str, line(500)] = ""


def _override(value: str) -> str:
    typed = value.strip().lower()
    try:
        return typed if typed in ("", NO_LIMIT) else str(whole_number(0, 10**9)(typed))
    except BadValue:
        raise BadValue(f"Enter a number or “{NO_LIMIT}”, or leave it empty for the plan's.") from None


class Overrides(Input):
    max_subscribers: Annotated[str, _override] = ""
    max_emails_per_month: Annotated[str, _override] = ""
    max_webhook_endpoints: Annotated[str, _override] = ""
    allows_own_domain: Annotated[str, _override] = ""


class Suspension(Input):
    reason: Annotated[str, line(500, required=True)]


class OrganizationIdentity(Input):
    name: Annotated[str, line(255, required=True)]
    slug: Annotated[str, line(100, required=True)]
    is_platform_admin: bool = False


async def get(operator: Tenant, organization_id: UUID) -> Tenant:
    platform = operator.across_tenants()
    query = select(Organization).filter_by(id=organization_id, sandbox_of_id=None, deleted_at=None)
    if not (organization := await platform.db.scalar(query)):
        raise NotFound
    return await platform.tenant(organization)


async def get_grant(tenant: Tenant) -> Grant:
    """The grant that is in force. It has no tier if there is none, or if the organization has no limits."""
    given = next((each for each in await grants.list_active(tenant) if each[0].grant_type is GrantType.ADMIN), None)
    if not given and not tenant.organization.is_unlimited:
        return Grant()
    notes = select(BillingChange.note).where(BillingChange.action.in_(("granted", "limits_lifted")))
    note = await tenant.db.scalar(notes.order_by(BillingChange.id.desc()).limit(1)) or ""
    if not given:
        return Grant(note=note)
    entitlement, plan = given
    return Grant(tier=plan.tier, last_day=entitlement.last_day, note=note)


async def grant(operator: Tenant, tenant: Tenant, given: Grant) -> None:
    """Grants a tier. That replaces an earlier grant or lifted limits, and neither comes back after its last day."""
    await _require_owner(operator, tenant, "plan")
    last_day = given.last_day if given.tier else None
    until = datetime.combine(last_day + timedelta(days=1), time(), UTC) if last_day else None
    if until and until <= clock.now():
        raise Invalid(last_day="Choose today or a later day.")
    before = tenant.organization.subscription_tier
    await grants.grant(tenant, given.tier, until, given.note)
    tier = Change(before, tenant.organization.subscription_tier)
    _audit(operator, tenant, "tier_granted", granted=given.tier, tier=tier, until=until, note=given.note)


async def lift_limits(operator: Tenant, tenant: Tenant, given: Grant) -> None:
    await _require_owner(operator, tenant, "plan")
    if given.last_day:
        raise Invalid(last_day="Only a plan can have a last day. Empty this field, or choose a plan.")
    await grants.grant(tenant, None, note=given.note, is_unlimited=True)
    _audit(operator, tenant, "limits_lifted", note=given.note)


async def override_limits(operator: Tenant, tenant: Tenant, given: Overrides) -> None:
    await _require_owner(operator, tenant, "limits")
    organization = await tenant.lock_organization()
    wanted = {name: None if value == NO_LIMIT else int(value) for name, value in vars(given).items() if value}
    _audit(operator, tenant, "limits_overridden", overrides=Change(organization.limit_overrides, wanted))
    organization.limit_overrides = wanted
    await grants.refresh(tenant)


async def suspend(operator: Tenant, tenant: Tenant, given: Suspension | None) -> None:
    """Suspends the organization, whose mail is held within about a second. Without `given`, ends the suspension."""
    await _require_owner(operator, tenant, "suspension")
    organization, reason = await tenant.lock_organization(), given.reason if given else None
    _audit(operator, tenant, "suspended" if given else "unsuspended", reason=Change(organization.suspension, reason))
    organization.suspension = reason
    await organizations.bump_sending_revision(tenant)
    if given:
        await notices.notify_owners(tenant, "suspended", reason=reason, effects=holds.SUSPENSION_EFFECTS)


async def update(operator: Tenant, tenant: Tenant, given: OrganizationIdentity) -> None:
    platform = operator.across_tenants()
    await platform.lock("platform admins")
    organization = await tenant.lock_organization()
    # Whoever could change this flag could clear it on their own organization, and then act there as an owner.
    changes_admin = given.is_platform_admin != organization.is_platform_admin
    if changes_admin and await members.get_actor_role(operator) is not Role.OWNER:
        raise Forbidden("Only an owner can change which organizations run the installation.")
    if given.slug != organization.slug:
        await _require_owner(operator, tenant, "slug")
        if slugify(given.slug, fallback="") != given.slug:
            raise Invalid(slug=f"Use up to {MAX_SLUG_LENGTH} small letters and digits, with single hyphens between.")
        if await organizations.unique_slug(platform, given.slug) != given.slug:
            raise Duplicate(slug="This slug is taken or reserved.")
        if sandbox := await sandboxes.find(tenant):
            sandbox.organization.slug = f"{given.slug}--sandbox"
    others = select(Organization.id).where(Organization.is_platform_admin, Organization.id != organization.id)
    if not given.is_platform_admin and not await platform.db.scalar(others.limit(1)):
        raise Conflict("One organization has to run the installation.")
    if changes := given.apply_to(organization):
        _audit(operator, tenant, "updated", **changes)
        await organizations.bump_sending_revision(tenant)
        await sandboxes.refresh(tenant)


async def delete_if_empty(operator: Tenant, tenant: Tenant) -> None:
    status = tenant.organization.subscription_status
    if await tenant.exists(Subscriber) or (status and status.is_live):
        raise Conflict("This organization has subscribers or a subscription, so only its owner can delete it.")
    _audit(operator, tenant, "deleted")
    await deletion.close(tenant)


async def add_member(operator: Tenant, tenant: Tenant, given: NewMember) -> Member:
    members.require_grantable(await get_operator_role(operator, tenant), given.role)
    user = await users.find_or_create(operator.across_tenants(), given.email)
    if await tenant.exists(Member, user_id=user.id):
        raise Duplicate(email=f"{given.email} is already on the team.")
    _audit_own(operator, tenant, "member_added", **vars(given))
    member = await members.join(tenant, user, given.role)
    await tenant.db.refresh(member)
    return member


async def remove_member(operator: Tenant, tenant: Tenant, user_id: UUID) -> None:
    if not (member := await tenant.find(Member, user_id=user_id)):
        raise NotFound
    _audit_own(operator, tenant, "member_removed", email=member.user.email)
    await members.remove(tenant, await get_operator_role(operator, tenant), member.id)


async def get_operator_role(operator: Tenant, tenant: Tenant) -> Role:
    """The role with which the operator acts on an organization."""
    return await members.get_actor_role(operator) if tenant.organization.is_platform_admin else Role.OWNER


async def _require_owner(operator: Tenant, tenant: Tenant, what: str) -> None:
    if await get_operator_role(operator, tenant) is not Role.OWNER:
        raise Forbidden(f"{tenant.organization.name} runs the installation, so only an owner can change its {what}.")


def _audit(operator: Tenant, tenant: Tenant, verb: str, **changes: Any) -> None:
    _audit_own(operator, tenant, verb, **changes)
    if tenant.organization.id != operator.organization.id:
        events.audit(tenant, f"platform.{verb}", tenant.organization, **changes)


def _audit_own(operator: Tenant, tenant: Tenant, verb: str, **changes: Any) -> None:
    events.audit(operator, f"platform.{verb}", tenant.organization, organization=tenant.organization.name, **changes)
