"""A user's own account."""

from typing import Annotated

from sqlalchemy import delete, update

from app.accounts import members
from app.accounts.members import RevokedAccess
from app.core import clock
from app.core.inputs import Input, line
from app.models.accounts import Identity, Invitation, MagicLinkToken, Member, Organization, User, UserSession
from app.models.audience import Note
from app.models.billing import BillingChange
from app.models.events import AuditEntry
from app.models.handles import Platform
from app.models.outgoing import SystemMail
from app.models.plans import Entitlement


class Profile(Input):
    name: Annotated[str, line(100)] = ""


async def delete_account(platform: Platform, user: User) -> dict[Organization, RevokedAccess]:
    """Erases a user, and returns what was revoked with each membership.

    The row stays without a name or an address, and so do the records that point at it.
    """
    losses = {}
    for member in await members.list_memberships(platform, user):
        if member.organization.is_sample:
            await platform.db.execute(delete(Member).filter_by(id=member.id))
        else:
            tenant = await platform.tenant(member.organization)
            losses[member.organization] = await members.remove(tenant, member.role, member.id)
    await platform.transaction.flush()
    email, user.email = user.email, f"{user.id}@deleted.invalid"
    user.name, user.deleted_at, user.last_login_at = f"Deleted user {user.id.hex[-6:]}", clock.now(), None
    is_about_team = AuditEntry.entity_type.in_(("member", "invitation", "platform"))
    names_them = is_about_team & (AuditEntry.changes["email"].astext == email)
    for statement in (
        delete(UserSession).filter_by(user_id=user.id),
        delete(Identity).filter_by(user_id=user.id),
        delete(Invitation).filter_by(email=email),
        delete(MagicLinkToken).filter_by(email=email),
        delete(SystemMail).filter_by(to_address=email),
        update(AuditEntry).filter_by(user_id=user.id).values(actor=user.name, ip_address=None),
        update(AuditEntry).where(names_them).values(changes=AuditEntry.changes.concat({"email": user.name})),
        update(BillingChange).filter_by(user_id=user.id).values(actor=user.name),
        update(Entitlement).filter_by(granted_by_id=user.id).values(granted_by=user.name),
        update(Note).filter_by(editor_id=user.id).values(edited_by=user.name, updated_at=Note.updated_at),
    ):
        await platform.db.execute(statement)
    return losses
