from datetime import timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import select

from app import events
from app.accounts import users
from app.accounts.rate_limits import Limit
from app.core import addresses
from app.core.errors import Conflict, Forbidden, Invalid
from app.core.inputs import Input, one_of
from app.mail import outbox
from app.models.accounts import Member, Organization, Role, User
from app.models.handles import Platform, Tenant

_INVITATIONS = Limit("people added today", 50, timedelta(days=1))


class NewMember(Input):
    email: Annotated[str, addresses.normalise]
    role: Annotated[Role, one_of(Role)]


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


async def owners_addresses(tenant: Tenant) -> list[str]:
    organization = tenant.organization
    owning = select(Member).filter_by(organization_id=organization.sandbox_of_id or organization.id, role=Role.OWNER)
    return [member.user.email for member in await tenant.across_tenants().db.scalars(owning)]


async def join(tenant: Tenant, user: User, role: Role) -> Member:
    member = await tenant.add(Member(user_id=user.id, role=role))
    events.audit(tenant, "member.added", member, email=user.email, role=role)
    return member


async def add(tenant: Tenant, by: Role, details: NewMember) -> None:
    _only_owners_touch_owners(by, details.role)
    await _INVITATIONS.count(tenant, tenant.organization.id)
    user = await users.find_or_create(tenant, details.email)
    if await tenant.repository(Member).exists(user_id=user.id):
        raise Invalid(email=f"{details.email} is already on the team.")
    await join(tenant, user, details.role)
    if tenant.settings.has_provider and not tenant.organization.is_sample:
        outbox.queue(
            tenant,
            "invitation",
            user.email,
            timedelta(days=3),
            organization=tenant.organization.name,
            inviter=tenant.actor.name,
            url=f"{tenant.settings.base_url}/o/{tenant.organization.slug}",
        )


async def change_role(tenant: Tenant, by: Role, member_id: UUID, role: Role) -> None:
    member = await _changeable(tenant, by, member_id, role)
    events.audit(tenant, "member.role_changed", member, email=member.user.email, role=[member.role, role])
    member.role = role


async def remove(tenant: Tenant, by: Role, member_id: UUID) -> None:
    member = await _changeable(tenant, by, member_id, None)
    events.audit(tenant, "member.removed", member, email=member.user.email)
    await tenant.db.delete(member)


async def _changeable(tenant: Tenant, by: Role, member_id: UUID, new_role: Role | None) -> Member:
    # Locked, so that two owners cannot each remove the other.
    locking = select(Member.id).where(Member.role == Role.OWNER).order_by(Member.id).with_for_update()
    owners = list(await tenant.db.scalars(locking))
    member = await tenant.get(Member, member_id, lock=True)
    _only_owners_touch_owners(by, member.role, new_role)
    if owners == [member.id] and new_role is not Role.OWNER:
        raise Conflict("An organization needs an owner. Make someone else an owner first.")
    return member


def _only_owners_touch_owners(by: Role, *roles: Role | None) -> None:
    if Role.OWNER in roles and by is not Role.OWNER:
        raise Forbidden("Only an owner can add, change or remove an owner.")
