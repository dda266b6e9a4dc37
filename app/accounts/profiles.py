"""A user's own account."""

from typing import Annotated

from sqlalchemy import delete, text, update

from app.accounts import members
from app.core import clock
from app.core.inputs import Input, line
from app.models.accounts import Identity, Invitation, MagicLinkToken, Member, User, UserSession
from app.models.handles import Platform
from app.models.journal import AuditEntry
from app.models.mail import SystemMail


class Profile(Input):
    name: Annotated[str, line(100)] = ""


async def delete_account(platform: Platform, user: User) -> None:
    """The row stays without a name or an address, and so do the audit entries that point at it."""
    for member in await members.memberships_of(platform, user):
        if member.organization.is_sample:
            await platform.db.execute(delete(Member).filter_by(id=member.id))
        else:
            await members.remove(await platform.tenant(member.organization), member.role, member.id)
    await platform.transaction.flush()
    email, user.email = user.email, f"{user.id}@deleted.invalid"
    user.name, user.deleted_at, user.last_login_at = f"Deleted user {user.id.hex[-6:]}", clock.now(), None
    for deletion in (
        delete(UserSession).filter_by(user_id=user.id),
        delete(Identity).filter_by(user_id=user.id),
        delete(Invitation).filter_by(email=email),
        delete(MagicLinkToken).filter_by(email=email),
        delete(SystemMail).filter_by(to_address=email),
    ):
        await platform.db.execute(deletion)
    await platform.db.execute(update(AuditEntry).filter_by(user_id=user.id).values(actor=user.name, ip_address=None))
    unnaming = text("""
        UPDATE audit_logs SET changes = jsonb_set(changes, '{email}', to_jsonb(CAST(:name AS text)))
        WHERE entity_type IN ('member', 'invitation', 'platform') AND changes ->> 'email' = :email
    """)
    await platform.db.execute(unnaming, {"name": user.name, "email": email})
