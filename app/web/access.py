"""Who may call a route. Each route says so in its `opt`, and one that does not is refused."""

from enum import Enum
from typing import Any

from app.accounts import members, organizations, sessions
from app.accounts.permissions import Permission, Scope
from app.core.errors import Forbidden, NotFound, NotSignedIn
from app.web import cookies
from app.web.visit import Visit


class Access(Enum):
    STATIC = "anyone, with no transaction"
    BY_LINK = "whoever holds the signed link in the path; no cookies, and so no CSRF check"
    PUBLIC = "anyone"
    SIGNED_IN = "any user"
    OPERATOR = "an owner or admin of a platform admin organization"


def needs(access: Access | Permission | Scope) -> dict[str, Any]:
    return {"access": access}


async def admit(visit: Visit, access: object) -> None:
    """Fills in the visit's user and tenant, or raises."""
    if not isinstance(access, Access | Permission):
        raise Forbidden("This route does not say who may call it.")
    if access is Access.BY_LINK:
        return
    if token := cookies.SESSION.read(visit.request):
        visit.sign_in_as(await sessions.user_of(visit.platform, token))
    if access is Access.PUBLIC:
        return
    if not visit.user:
        raise NotSignedIn("You are signed out. Sign in again in another tab, then retry here.")
    visit.memberships = await members.memberships_of(visit.platform, visit.user)
    if access is Access.OPERATOR and not visit.is_operator:
        raise Forbidden("Only the people who run this installation can do this.")
    if isinstance(access, Permission):
        await _enter_organization(visit, access)


async def _enter_organization(visit: Visit, permission: Permission) -> None:
    slug = visit.request.path_params["slug"]
    organization = next((member.organization for member in visit.memberships if member.organization.slug == slug), None)
    organization = organization or await organizations.by_slug(visit.platform, slug)
    visit.member = members.membership_for(organization, visit.memberships)
    # To an outsider, an organization looks the same as one that does not exist.
    if not organization or not visit.member:
        raise NotFound
    visit.tenant = await visit.platform.tenant(organization)
    if organization.is_sandbox and permission is Permission.MANAGE_ORGANIZATION:
        raise Forbidden(f"A sandbox has the team and settings of {organization.name}. Change them there.")
    if not visit.can(permission):
        raise Forbidden(f"Your role here ({visit.member.role}) does not allow this. An owner can change your role.")
