"""The operator's routes for organizations, their members and users."""

from datetime import date, datetime
from typing import Annotated
from uuid import UUID

from litestar import Controller, delete, get, patch, post
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, UnsetType

from app.accounts import entitlements, members
from app.accounts.invitations import NewMember
from app.accounts.permissions import Scope
from app.console import directory, tenants
from app.console.tenants import Grant, OrganizationIdentity
from app.core.inputs import Limits
from app.core.text.words import MAX_SLUG_LENGTH
from app.models import accounts
from app.models.accounts import Role, SubscriptionStatus, Tier
from app.models.handles import Platform, Tenant
from app.web.access import needs
from app.web.api.bodies import CreateBody, InputBody, UpdateBody
from app.web.api.resources import Resource
from app.web.request_context import CurrentTenant


class Member(Resource):
    user_id: str
    email: str
    name: str
    role: Role
    organization_id: str
    organization_name: str
    created_at: datetime


class Organization(Resource):
    id: str
    name: str
    slug: str
    is_platform_admin: bool
    subscription_tier: Tier
    subscription_status: SubscriptionStatus | None
    max_subscribers: int | None
    max_emails_per_month: int | None
    suspension: str | None
    created_at: datetime
    emails_sent_this_month: int
    subscriber_count: int
    member_count: int
    members: list[Member] | UnsetType = UNSET


class User(Resource):
    id: str
    email: str
    name: str
    last_login_at: datetime | None
    created_at: datetime
    memberships: list[Member]


class OrganizationChange(UpdateBody[OrganizationIdentity]):
    slug: Annotated[str | None, Limits(min_length=1, max_length=MAX_SLUG_LENGTH)] = None
    subscription_tier: Tier | None = None


class AddedMember(CreateBody[NewMember]):
    role: Role = Role.MEMBER


class TierGrant(InputBody[Grant]):
    tier: Tier
    last_day: date | None = None
    note: str = ""


class AdminController(Controller):
    path = "/admin"
    tags = ("Operators",)
    opt = needs(Scope.ADMINISTER)

    @get("/organizations")
    async def list_organizations(self, tenant: CurrentTenant) -> list[Organization]:
        """List every organization."""
        platform = tenant.across_tenants()
        query = directory.select_organizations().order_by(accounts.Organization.created_at)
        return await _serialize_organizations(platform, list(await platform.db.scalars(query)))

    @get("/organizations/{organization_id:uuid}")
    async def show_organization(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> Organization:
        """Get an organization with its members."""
        return await _serialize_with_members(await tenants.get(tenant, organization_id))

    @patch("/organizations/{organization_id:uuid}")
    async def update(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], data: JSONBody[OrganizationChange]
    ) -> Organization:
        """Change an organization. A new slug changes its default sender and the addresses of its pages."""
        other = await tenants.get(tenant, organization_id)
        await tenants.update(tenant, other, data.to_input(base=other.organization))
        # The tier that is granted already keeps its last day.
        if data.subscription_tier not in (None, (await tenants.get_grant(other)).tier):
            await tenants.grant(tenant, other, Grant(tier=data.subscription_tier))
        return await _serialize_with_members(other)

    @delete("/organizations/{organization_id:uuid}")
    async def destroy(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> None:
        """Delete an organization that has no subscribers and no subscription."""
        await tenants.delete_if_empty(tenant, await tenants.get(tenant, organization_id))

    @post("/organizations/{organization_id:uuid}/tier", status_code=200)
    async def grant(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], data: JSONBody[TierGrant]
    ) -> Organization:
        """Grant a tier. It replaces an earlier grant, and having no limits: after `last_day` the organization is on
        what it pays for, or else on `free`. A higher tier that is paid for still counts."""
        other = await tenants.get(tenant, organization_id)
        await tenants.grant(tenant, other, data.to_input())
        return await _serialize_with_members(other)

    @get("/organizations/{organization_id:uuid}/members")
    async def list_members(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> list[Member]:
        """List an organization's members."""
        return list(map(_serialize_member, await members.list_members(await tenants.get(tenant, organization_id))))

    @post("/organizations/{organization_id:uuid}/members")
    async def add_member(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], data: JSONBody[AddedMember]
    ) -> Member:
        """Add a member at once, with no invitation and no mail."""
        other = await tenants.get(tenant, organization_id)
        return _serialize_member(await tenants.add_member(tenant, other, data.to_input()))

    @delete("/organizations/{organization_id:uuid}/members/{user_id:uuid}")
    async def remove_member(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], user_id: FromPath[UUID]
    ) -> None:
        """Remove a member, unless they are the last owner."""
        await tenants.remove_member(tenant, await tenants.get(tenant, organization_id), user_id)

    @get("/users")
    async def list_users(self, tenant: CurrentTenant) -> list[User]:
        """List every user."""
        found = await tenant.across_tenants().db.scalars(directory.select_users().order_by(accounts.User.created_at))
        return await _serialize_users(tenant, list(found))

    @get("/users/{user_id:uuid}")
    async def show_user(self, tenant: CurrentTenant, user_id: FromPath[UUID]) -> User:
        """Get a user."""
        return (await _serialize_users(tenant, [await directory.get_user(tenant.across_tenants(), user_id)]))[0]


async def _serialize_with_members(other: Tenant) -> Organization:
    [organization] = await _serialize_organizations(other.across_tenants(), [other.organization])
    organization.members = list(map(_serialize_member, await members.list_members(other)))
    return organization


async def _serialize_organizations(platform: Platform, rows: list[accounts.Organization]) -> list[Organization]:
    stats = await directory.get_stats(platform, rows)
    return [
        Organization.from_row(
            row,
            emails_sent_this_month=entitlements.mails_used(row),
            subscriber_count=stats[row.id].subscribers,
            member_count=stats[row.id].members,
            members=UNSET,
        )
        for row in rows
    ]


def _serialize_member(row: accounts.Member) -> Member:
    return Member.from_row(row, email=row.user.email, name=row.user.name, organization_name=row.organization.name)


async def _serialize_users(tenant: Tenant, rows: list[accounts.User]) -> list[User]:
    memberships = await directory.list_memberships(tenant.across_tenants(), rows)
    return [User.from_row(row, memberships=list(map(_serialize_member, memberships[row.id]))) for row in rows]
