"""Who may call a route. Each route says so in its `opt`, and one that does not is refused."""

from enum import Enum
from typing import Any

from sqlalchemy import bindparam, select

from app.accounts import members, organizations, sessions
from app.accounts.permissions import Permission, Scope
from app.core.errors import Forbidden, NotFound, NotSignedIn
from app.delivery import outages
from app.imports.consent import stored_fields
from app.maintenance import heartbeats
from app.models.handles import Tenant
from app.web import cookies
from app.web.request_context import NOT_IN_A_SANDBOX, RequestContext

# Two checks share one query, which is built once, as every page makes them.
_BANNERS = select(
    heartbeats.select_worker_count().scalar_subquery(), stored_fields.select_waiting(bindparam("org")).scalar_subquery()
)


class Access(Enum):
    STATIC = "anyone, with no transaction"
    BY_LINK = "whoever holds the signed link in the path; no cookies, and so no CSRF check"
    PUBLIC = "anyone"
    SIGNED_IN = "any user"
    OPERATOR = "an owner or admin of a platform admin organization"


CHANGES_NOTHING = "It only shows something."
ONLY_PREPARES = "It only prepares an import, which is audited when it starts."
OWN_ACCOUNT = "It is about a user's own account, which belongs to no organization."


def needs(access: Access | Permission | Scope, unaudited: str = "") -> dict[str, Any]:
    """A route's `opt`, which says who may call it.

    A route that is no GET writes an audit entry, or says in `unaudited` why it does not.
    """
    if access is Access.BY_LINK:
        unaudited = "A reader's own acts are in their consent history."
    return {"access": access, "unaudited": unaudited}


async def authorize(current: RequestContext, access: object) -> None:
    """Fills in the request's user and tenant, or raises."""
    if not isinstance(access, Access | Permission):
        raise Forbidden("This route does not say who may call it.")
    if access is Access.BY_LINK:
        return
    if token := cookies.SESSION.read(current.request):
        current.sign_in_as(await sessions.find_user(current.platform, token))
    if access is Access.PUBLIC:
        return
    if not current.user:
        raise NotSignedIn("You are signed out. Sign in again in another tab, then retry here.")
    current.memberships = await members.list_memberships(current.platform, current.user)
    if access is Access.OPERATOR:
        if not (member := current.operator):
            raise Forbidden("Only the people who run this installation can do this.")
        current.member, current.tenant = member, await current.platform.tenant(member.organization)
    if isinstance(access, Permission):
        await _enter_organization(current, access)
    if current.tenant and current.request.headers.get("HX-Request-Type") != "partial":  # A fragment has no banners.
        await _load_banners(current, current.tenant)


async def _load_banners(current: RequestContext, tenant: Tenant) -> None:
    """Loads what the page's banners say."""
    workers, check_id = (await current.platform.db.execute(_BANNERS, {"org": tenant.organization.id})).one()
    current.lacks_worker = not workers
    current.sending_trouble = await outages.find_current(tenant)
    current.missed_consent_id = check_id if current.can(Permission.EDIT_AUDIENCE) else None


async def _enter_organization(current: RequestContext, permission: Permission) -> None:
    slug = current.request.path_params["slug"]
    own = {member.organization.slug: member.organization for member in current.memberships}
    organization = own.get(slug) or await organizations.find_by_slug(current.platform, slug)
    current.member = members.find_membership(organization, current.memberships)
    # To an outsider, an organization looks the same as one that does not exist.
    if not organization or not current.member:
        raise NotFound
    current.tenant = await current.platform.tenant(organization)
    if organization.is_sandbox and permission in NOT_IN_A_SANDBOX:
        raise Forbidden(f"A sandbox has the team, settings and plan of {organization.name}. Change them there.")
    if not current.can(permission):
        raise Forbidden(f"Your role here ({current.member.role}) does not allow this. An owner can change your role.")
