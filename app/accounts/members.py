"""An organization's team: who is on it, with which role, and what goes when they leave."""

from dataclasses import dataclass
from typing import Annotated
from uuid import UUID

from sqlalchemy import bindparam, delete, func, select

from app import events
from app.accounts import api_keys
from app.accounts.permissions import list_grantable_roles, list_scopes
from app.core.db.queue import Job
from app.core.errors import Conflict, Forbidden
from app.core.inputs import Change, Input, one_of
from app.models.accounts import Invitation, Member, Organization, Role, User
from app.models.api import ApiKey
from app.models.billing import StripeEvent, SyncReason
from app.models.handles import Handle, Platform, Tenant

_MEMBERSHIPS = (
    select(Member)
    .filter_by(user_id=bindparam("user"))
    .join(Organization)
    .order_by(Organization.is_sample, Organization.name)
)


class RoleChoice(Input):
    role: Annotated[Role, one_of(Role)]


@dataclass(frozen=True)
class RevokedAccess:
    """What was taken away when a member left or got another role."""

    keys: list[ApiKey]  # Revoked, or left with fewer scopes.
    invitations: list[Invitation]
    billing_address: bool  # Their address was the organization's billing address.


async def list_memberships(platform: Platform, user: User) -> list[Member]:
    return list(await platform.db.scalars(_MEMBERSHIPS, {"user": user.id}))


def find_membership(organization: Organization | None, memberships: list[Member]) -> Member | None:
    """The membership that opens the organization. A sandbox has the members of the one that it belongs to."""
    wanted = organization and (organization.sandbox_of_id or organization.id)
    return next((member for member in memberships if member.organization_id == wanted), None)


async def list_members(tenant: Tenant) -> list[Member]:
    return await tenant.list_rows(Member, order_by=Member.created_at)


async def list_addresses(tenant: Tenant, *roles: Role) -> list[str]:
    organization = tenant.organization
    holding = select(Member).filter_by(organization_id=organization.sandbox_of_id or organization.id)
    longest_first = holding.where(Member.role.in_(roles)).order_by(Member.created_at)
    return [member.user.email for member in await tenant.across_tenants().db.scalars(longest_first)]


async def get_actor_role(tenant: Tenant) -> Role:
    """The present role of the member who is acting, or who made the key that is.

    A key that is nobody's, as one from the command line, acts as an owner.
    """
    actor = tenant.actor
    user_id = (await tenant.get(ApiKey, actor.key_id)).made_by_id if actor.key_id else actor.user_id
    if not user_id:
        return Role.OWNER
    if not (role := await tenant.db.scalar(select(Member.role).filter_by(user_id=user_id))):
        raise Forbidden(f"Only a member of {tenant.organization.name} can do this.")
    return role


async def count_seats(handle: Handle, organization_id: UUID) -> int:
    """The number of members that a price per seat counts."""
    counting = select(func.count()).where(Member.organization_id == organization_id, Member.role != Role.BILLING)
    return max(1, (await handle.db.scalars(counting)).one())


async def join(tenant: Tenant, user: User, role: Role) -> Member:
    member = await tenant.add(Member(user_id=user.id, role=role))
    await tenant.db.execute(delete(Invitation).filter_by(email=user.email))
    events.audit(tenant, "member.added", member, email=user.email, role=role)
    enqueue_stripe_sync(tenant, SyncReason.SEATS)
    return member


async def update_role(tenant: Tenant, by: Role, member_id: UUID, role: Role) -> RevokedAccess:
    require_grantable(by, role)
    member = await _lock_for_change(tenant, by, member_id, role)
    if role is member.role:
        return RevokedAccess([], [], billing_address=False)
    events.audit(tenant, "member.role_changed", member, email=member.user.email, role=Change(member.role, role))
    losses = await _revoke_access(tenant, member, role)
    member.role = role
    return losses


async def transfer_ownership(tenant: Tenant, owner: Member, member_id: UUID) -> tuple[Member, RevokedAccess]:
    """Makes a member an owner, and the owner an admin. Returns the new owner, and what the old one lost."""
    await tenant.lock_organization()
    giver, heir = [await tenant.get(Member, each, lock=True) for each in (owner.id, member_id)]
    if heir is giver:
        raise Conflict("Choose someone else to hand the organization to.")
    await update_role(tenant, giver.role, heir.id, Role.OWNER)
    return heir, await update_role(tenant, giver.role, giver.id, Role.ADMIN)


async def remove(tenant: Tenant, by: Role, member_id: UUID) -> RevokedAccess:
    """Takes a member off the team, at their own wish or another's."""
    member = await _lock_for_change(tenant, by, member_id, None)
    verb = "left" if member.user_id == tenant.actor.user_id else "removed"
    events.audit(tenant, f"member.{verb}", member, email=member.user.email, role=member.role)
    losses = await _revoke_access(tenant, member, None)
    await tenant.db.delete(member)
    return losses


def require_grantable(by: Role, role: Role) -> None:
    if role not in list_grantable_roles(by):
        raise Forbidden(f"Only an owner can give the role {role}, as it allows more than yours does.")


def enqueue_stripe_sync(tenant: Tenant, reason: SyncReason) -> None:
    """Has a worker bring the Stripe customer and its subscription in step."""
    if customer := tenant.organization.stripe_customer_id:
        tenant.db.add(StripeEvent(type=reason, stripe_customer_id=customer))
        tenant.transaction.enqueue(Job.SYNC_BILLING, customer_id=customer)


async def _revoke_access(tenant: Tenant, member: Member, new_role: Role | None) -> RevokedAccess:
    """Ends, and audits, what the member set up or receives and no longer may. With no new role, they are leaving."""
    reason = f"The member who made it {'has another role' if new_role else 'is no longer on the team'}."
    scopes = list_scopes(new_role) if new_role else frozenset()
    keys = await api_keys.restrict_to_scopes(tenant, member.user_id, scopes, reason)

    too_high = Invitation.role.not_in(list_grantable_roles(new_role) if new_role else [])
    invitations = await tenant.list_rows(
        Invitation, too_high, inviter_id=member.user_id, order_by=Invitation.created_at
    )
    for each in invitations:
        events.audit(tenant, "invitation.revoked", each, email=each.email, role=each.role, reason=reason)
        await tenant.db.delete(each)

    organization = tenant.organization
    loses_billing_address = not new_role and organization.billing_email.lower() == member.user.email
    if loses_billing_address:
        organization.billing_email = ""
        events.audit(tenant, "member.billing_address_removed", member, email=member.user.email)
    may_get_receipts = loses_billing_address or member.role is Role.OWNER
    enqueue_stripe_sync(tenant, SyncReason.RECEIPTS if may_get_receipts else SyncReason.SEATS)
    return RevokedAccess(keys, invitations, loses_billing_address)


async def _lock_for_change(tenant: Tenant, by: Role, member_id: UUID, new_role: Role | None) -> Member:
    await tenant.lock_organization()  # So that two owners cannot each remove the other.
    owners = list(await tenant.db.scalars(select(Member.id).filter_by(role=Role.OWNER)))
    member = await tenant.get(Member, member_id, lock=True)
    if member.role is Role.OWNER and by is not Role.OWNER:
        raise Forbidden("Only an owner can change or remove an owner.")
    if owners == [member.id] and new_role is not Role.OWNER:
        raise Conflict(f"{tenant.organization.name} needs an owner. Make someone else an owner first, or delete it.")
    return member
