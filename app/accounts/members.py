from typing import Annotated
from uuid import UUID

from sqlalchemy import delete, func, select

from app import events
from app.accounts import api_keys
from app.accounts.permissions import grantable_by, scopes_of
from app.core.errors import Conflict, Forbidden
from app.core.inputs import Change, Input, one_of
from app.core.queue import Job
from app.models.accounts import Invitation, Member, Organization, Role, User
from app.models.billing import StripeEvent
from app.models.handles import Handle, Platform, Tenant


class RoleChoice(Input):
    role: Annotated[Role, one_of(Role)]


async def memberships_of(platform: Platform, user: User) -> list[Member]:
    query = select(Member).join(Organization).where(Member.user_id == user.id)
    return list(await platform.db.scalars(query.order_by(Organization.is_sample, Organization.name)))


def membership_for(organization: Organization | None, memberships: list[Member]) -> Member | None:
    """A sandbox has the members of the organization whose twin it is."""
    wanted = organization and (organization.sandbox_of_id or organization.id)
    return next((member for member in memberships if member.organization_id == wanted), None)


async def team(tenant: Tenant) -> list[Member]:
    return list(await tenant.db.scalars(select(Member).order_by(Member.created_at)))


async def addresses_of(tenant: Tenant, *roles: Role) -> list[str]:
    organization = tenant.organization
    holding = select(Member).filter_by(organization_id=organization.sandbox_of_id or organization.id)
    return [
        member.user.email for member in await tenant.across_tenants().db.scalars(holding.where(Member.role.in_(roles)))
    ]


async def seats(handle: Handle, organization_id: UUID) -> int:
    """Those whom a price per seat counts."""
    counting = (
        select(func.count(Member.id)).filter_by(organization_id=organization_id).where(Member.role != Role.BILLING)
    )
    return max(1, (await handle.db.scalars(counting)).one())


async def join(tenant: Tenant, user: User, role: Role) -> Member:
    member = await tenant.add(Member(user_id=user.id, role=role))
    await tenant.db.execute(delete(Invitation).filter_by(email=user.email))
    events.audit(tenant, "member.added", member, email=user.email, role=role)
    tell_stripe(tenant, "seats")
    return member


async def change_role(tenant: Tenant, by: Role, member_id: UUID, role: Role) -> None:
    require_grantable(by, role)
    await _give(tenant, await _changeable(tenant, by, member_id, role), role)


async def hand_over(tenant: Tenant, owner: Member, member_id: UUID) -> Member:
    """They become an owner, and the owner an admin."""
    await tenant.lock_organization()
    giver, heir = [await tenant.get(Member, each, lock=True) for each in (owner.id, member_id)]
    if heir is giver:
        raise Conflict("Choose someone else to hand the organization to.")
    await change_role(tenant, giver.role, heir.id, Role.OWNER)
    await change_role(tenant, giver.role, giver.id, Role.ADMIN)
    return heir


async def remove(tenant: Tenant, by: Role, member_id: UUID) -> None:
    """Also for leaving."""
    member = await _changeable(tenant, by, member_id, None)
    verb = "left" if member.user_id == tenant.actor.user_id else "removed"
    events.audit(tenant, f"member.{verb}", member, email=member.user.email, role=member.role)
    await tenant.db.execute(delete(Invitation).filter_by(inviter_id=member.user_id))
    await api_keys.hold_to(tenant, member.user_id, frozenset())
    await tenant.db.delete(member)
    tell_stripe(tenant, "seats")


def require_grantable(by: Role, role: Role) -> None:
    if role not in grantable_by(by):
        raise Forbidden(f"Only an owner can give the role {role}, as it allows more than yours does.")


def tell_stripe(tenant: Tenant, reason: str) -> None:
    """A worker then brings the subscription in step."""
    if customer := tenant.organization.stripe_customer_id:
        tenant.db.add(StripeEvent(type=f"postwren.{reason}", stripe_customer_id=customer))
        tenant.transaction.wake(Job.SYNC_BILLING, customer_id=customer)


async def _give(tenant: Tenant, member: Member, role: Role) -> None:
    if role is not member.role:
        events.audit(tenant, "member.role_changed", member, email=member.user.email, role=Change(member.role, role))
        member.role = role
        await api_keys.hold_to(tenant, member.user_id, scopes_of(role))
        theirs = delete(Invitation).filter_by(inviter_id=member.user_id)
        await tenant.db.execute(theirs.where(Invitation.role.not_in(grantable_by(role))))
        tell_stripe(tenant, "seats")


async def _changeable(tenant: Tenant, by: Role, member_id: UUID, new_role: Role | None) -> Member:
    await tenant.lock_organization()  # So that two owners cannot each remove the other.
    owners = list(await tenant.db.scalars(select(Member.id).filter_by(role=Role.OWNER)))
    member = await tenant.get(Member, member_id, lock=True)
    if member.role is Role.OWNER and by is not Role.OWNER:
        raise Forbidden("Only an owner can change or remove an owner.")
    if owners == [member.id] and new_role is not Role.OWNER:
        raise Conflict(f"{tenant.organization.name} needs an owner. Make someone else an owner first, or delete it.")
    return member
