"""Invitations. The link is only ever mailed or printed, so holding it proves the address."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated
from uuid import UUID

from sqlalchemy import Select, delete, select

from app import events
from app.accounts import members, users
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.errors import Conflict, DeadLink, Invalid, NotFound
from app.core.inputs import Input, one_of
from app.core.security import signing
from app.core.text import addresses
from app.mail import outbox
from app.models.accounts import Invitation, Member, Role, User
from app.models.handles import Platform, Tenant
from app.models.outgoing import SystemMail

DAYS = 7
_PER_ORGANIZATION = Limit("invitations today", 50, timedelta(days=1))
_PER_ADDRESS = Limit("invitations to this address", 5, timedelta(days=1))


class NewMember(Input):
    email: Annotated[str, addresses.normalise]
    role: Annotated[Role, one_of(Role)]


async def list_invitations(tenant: Tenant) -> list[Invitation]:
    return await tenant.list_rows(Invitation, order_by=Invitation.created_at)


async def mails_by_invitation(tenant: Tenant) -> dict[UUID | None, SystemMail]:
    """The latest mail of each invitation, by the invitation's id. One whose link was only printed has none."""
    return {mail.invitation_id: mail for mail in await tenant.db.scalars(select(SystemMail).join(Invitation))}


def are_mailed(tenant: Tenant) -> bool:
    """Whether invitations are sent by mail. Otherwise their links are printed."""
    return tenant.settings.has_provider and not tenant.organization.is_sample


async def list_for_address(platform: Platform, email: str) -> list[Invitation]:
    return list(await platform.db.scalars(_select_unexpired().filter_by(email=email).order_by(Invitation.created_at)))


async def invite(tenant: Tenant, by: Member, details: NewMember) -> None:
    members.require_grantable(by.role, details.role)
    await tenant.lock_organization()
    if any(member.user.email == details.email for member in await members.list_members(tenant)):
        raise Invalid(email=f"{details.email} is already on the team.")
    if await tenant.exists(Invitation, email=details.email):
        raise Invalid(email=f"{details.email} is already invited. You can resend or revoke that invitation.")
    invitation = await _send(tenant, by, Invitation(**vars(details)))
    events.audit(tenant, "invitation.sent", invitation, **vars(details))


async def resend(tenant: Tenant, by: Member, invitation_id: UUID) -> Invitation:
    """Sends a new link, which ends the earlier one."""
    invitation = await tenant.get(Invitation, invitation_id, lock=True)
    members.require_grantable(by.role, invitation.role)
    events.audit(tenant, "invitation.resent", invitation, email=invitation.email, role=invitation.role)
    return await _send(tenant, by, invitation)


async def revoke(tenant: Tenant, invitation_id: UUID) -> None:
    invitation = await tenant.get(Invitation, invitation_id, lock=True)
    events.audit(tenant, "invitation.revoked", invitation, email=invitation.email, role=invitation.role)
    await tenant.db.delete(invitation)


async def get_by_token(platform: Platform, token: str) -> Invitation:
    invitation = await platform.db.scalar(_select_unexpired().filter_by(token_hash=signing.token_hash(token)))
    if not invitation:
        raise DeadLink(f"This invitation was used, revoked or replaced, or is over {DAYS} days old. Ask for a new one.")
    return invitation


async def get_for_user(platform: Platform, user: User, invitation_id: UUID) -> Invitation:
    if not (invitation := await platform.db.scalar(_select_unexpired().filter_by(id=invitation_id, email=user.email))):
        raise NotFound
    return invitation


async def accept(platform: Platform, invitation: Invitation, name: str = "") -> User:
    tenant = await platform.tenant(invitation.organization)
    await tenant.lock_organization()
    if not await tenant.exists(Invitation, id=invitation.id):
        raise Conflict("This invitation was just used or revoked.")
    user = await users.find_or_create(platform, invitation.email, name)
    tenant.actor = replace(tenant.actor, name=user.label, user_id=user.id)
    await members.join(tenant, user, invitation.role)
    return user


async def decline(platform: Platform, invitation: Invitation) -> None:
    tenant = await platform.tenant(invitation.organization)
    events.audit(tenant, "invitation.declined", invitation, email=invitation.email)
    await tenant.db.execute(delete(Invitation).filter_by(id=invitation.id))


def _select_unexpired() -> Select[Invitation]:
    return select(Invitation).where(Invitation.expires_at > clock.now())


async def _send(tenant: Tenant, by: Member, invitation: Invitation) -> Invitation:
    organization = tenant.organization
    if organization.suspension:
        raise Conflict("This organization is suspended, so it cannot invite anyone.")
    await _PER_ORGANIZATION.count(tenant, organization.id)
    await _PER_ADDRESS.count(tenant, invitation.email)
    token, lifetime = signing.new_token(), timedelta(days=DAYS)
    invitation.token_hash, invitation.inviter_id = signing.token_hash(token), by.user_id
    invitation.expires_at = clock.now() + lifetime
    url = f"{tenant.settings.base_url}/invitations/{token}"
    await tenant.add(invitation)
    await tenant.db.execute(delete(SystemMail).filter_by(invitation_id=invitation.id))  # Its link is dead now.
    if are_mailed(tenant):
        variables = {"organization": organization.name, "inviter": by.user.label, "role": invitation.role, "days": DAYS}
        mail = outbox.queue(tenant, "invitation", invitation.email, lifetime, url=url, **variables)
        mail.invitation_id = invitation.id
    else:
        outbox.print_link(f"Invitation for {invitation.email}", url)
    return invitation
