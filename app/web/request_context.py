"""What is known about the request in hand, and the dependencies through which handlers get it."""

import ipaddress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias
from uuid import UUID

from litestar import Request
from litestar.di import NamedDependency, Provide
from litestar.params import SkipValidation

from app.accounts.permissions import Permission, list_permissions
from app.core.db.database import Database
from app.models.accounts import Member, Role, User
from app.models.handles import Actor, Platform, Source, Tenant
from app.web.forms.forms import Form

AnyRequest: TypeAlias = Request[Any, Any, Any]
# A sandbox has the team, settings and plan of its live organization.
NOT_IN_A_SANDBOX = (Permission.MANAGE_ORGANIZATION, Permission.MANAGE_BILLING, Permission.OWN_ORGANIZATION)


@dataclass
class RequestContext:
    request: AnyRequest
    platform: Platform
    form: Form
    csrf_token: str = ""
    user: User | None = None
    memberships: list[Member] = field(default_factory=list)
    member: Member | None = None
    tenant: Tenant | None = None
    lacks_worker: bool = False
    sending_trouble: str | None = None
    missed_consent_id: UUID | None = None  # The import job that found opt-outs in stored fields, until it is reviewed.

    @property
    def operator(self) -> Member | None:
        """The membership that makes this user an operator of the installation, if any."""
        roles = (Role.OWNER, Role.ADMIN)
        return next((m for m in self.memberships if m.organization.is_platform_admin and m.role in roles), None)

    @property
    def signed_in(self) -> User:
        assert self.user
        return self.user

    def can(self, permission: str) -> bool:
        if self.tenant and self.tenant.organization.is_sandbox and permission in NOT_IN_A_SANDBOX:
            return False
        return self.member is not None and permission in list_permissions(self.member.role)

    def sign_in_as(self, user: User | None) -> None:
        if user:
            self.user = user
            self.platform.actor = replace(self.platform.actor, name=user.label, user_id=user.id)


def get_context(request: AnyRequest) -> RequestContext | None:
    """The request's context, or None if the request was refused before it reached a route."""
    return request.scope["state"].get("current")


def get_database(request: AnyRequest) -> Database:
    database: Database = request.app.state.database
    return database


def get_actor(request: AnyRequest) -> Actor:
    try:
        address = ipaddress.ip_address((request.client.host if request.client else "").partition("%")[0])
        ip_address = str(getattr(address, "ipv4_mapped", None) or address)
    except ValueError:
        ip_address = None
    user_agent = "".join(c for c in request.headers.get("User-Agent", "")[:500] if c.isprintable())
    return Actor(Source.DASHBOARD, ip_address=ip_address, user_agent=user_agent or None)


def _provide(name: str) -> Provide:
    async def provide(request: AnyRequest) -> Any:
        current = get_context(request)
        return current if name == "current" else getattr(current, name)

    return Provide(provide)


DEPENDENCIES = {name: _provide(name) for name in ("current", "platform", "tenant", "member", "form")}

Current: TypeAlias = NamedDependency[SkipValidation[RequestContext]]
CurrentPlatform: TypeAlias = NamedDependency[SkipValidation[Platform]]
CurrentTenant: TypeAlias = NamedDependency[SkipValidation[Tenant]]
CurrentMember: TypeAlias = NamedDependency[SkipValidation[Member]]
SubmittedForm: TypeAlias = NamedDependency[SkipValidation[Form]]
