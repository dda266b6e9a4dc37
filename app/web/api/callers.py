"""Who is calling the API: a key, or a signed-in member who names an organization."""

from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import UUID

from app.accounts import api_keys, members, sessions
from app.accounts.api_keys import KeyRights
from app.accounts.permissions import Scope, list_scopes
from app.accounts.rate_limits import Limit
from app.core.errors import Forbidden, NotSignedIn
from app.core.security import signing
from app.models.accounts import Organization
from app.models.handles import Actor, Platform, Source, across_tenants
from app.web import cookies
from app.web.forms import csrf
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, get_actor, get_database


@dataclass(frozen=True)
class Caller:
    id: UUID
    organization_id: UUID
    actor: Actor
    rights: KeyRights
    requests_left: int = 0


async def authorize(request: AnyRequest, needed: object) -> Caller:
    """Identifies the caller, counts the request against their rate limit, and checks the scope.

    This has a transaction of its own, so that a refused request counts too and the counter is not held for long.
    """
    async with across_tenants(get_database(request), replace(get_actor(request), source=Source.API)) as platform:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        secret = bearer.strip() if scheme.lower() == "bearer" else request.headers.get("X-API-Key")
        caller = await (_authenticate_key(platform, secret) if secret else _authenticate_session(platform, request))
        rate = platform.settings.api_rate
        left = await Limit("API requests", rate.count, timedelta(seconds=rate.seconds)).count(platform, caller.id)
        is_outsider = (
            needed is Scope.ADMINISTER
            and not (await platform.db.get_one(Organization, caller.organization_id)).is_platform_admin
        )
    if is_outsider:
        raise Forbidden("Only the organization that runs this installation can do this, and not with a test key.")
    if needed not in caller.rights.scopes:
        raise Forbidden(f"This needs the scope {needed}, which {'this key' if secret else 'your role'} does not have.")
    return replace(caller, requests_left=left)


async def _authenticate_key(platform: Platform, secret: str) -> Caller:
    key = await api_keys.authenticate(platform, secret)
    rights = KeyRights(frozenset(map(Scope, key.permissions)), key.expires_at, key.made_by_id)
    name = f"API key {key.label}"
    actor = replace(platform.actor, name=name, key_id=key.id, may_undo_opt_outs=key.may_undo_opt_outs)
    return Caller(key.id, key.organization_id, actor, rights)


async def _authenticate_session(platform: Platform, request: AnyRequest) -> Caller:
    token, organization_id = cookies.SESSION.read(request), request.headers.get("X-Organization-Id")
    user = await sessions.find_user(platform, token) if token and organization_id else None
    if not user or not organization_id:
        raise NotSignedIn("Send an API key as “Authorization: Bearer KEY” or “X-API-Key: KEY”.")
    if request.method != "GET":
        try:
            csrf.validate(request, Form(), csrf.get_token(request, cookies.CSRF.read(request) or signing.new_token()))
        except Forbidden:
            raise Forbidden(
                "With a session, send the page's CSRF token in X-CSRF-Token, from the same origin."
            ) from None
    try:
        organization = await platform.db.get(Organization, UUID(organization_id))
    except ValueError:
        organization = None
    member = members.find_membership(organization, await members.list_memberships(platform, user))
    if not organization or not member:
        raise Forbidden("X-Organization-Id does not name an organization that you belong to.")
    actor = replace(platform.actor, name=user.label, user_id=user.id)
    return Caller(user.id, organization.id, actor, KeyRights(list_scopes(member.role)))
