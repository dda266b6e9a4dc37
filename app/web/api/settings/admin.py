from datetime import date, datetime
from uuid import UUID

from litestar import Controller, delete, get, patch, post
from litestar.params import FromPath, JSONBody
from msgspec import UNSET, Struct, UnsetType

from app.accounts import entitlements, members
from app.accounts.invitations import NewMember
from app.accounts.permissions import Scope
from app.console import directory, tenants
from app.console.directory import OrganizationStats
from app.console.tenants import Grant, OrganizationIdentity
from app.models import accounts
from app.models.accounts import Role, SubscriptionStatus, Tier
from app.models.handles import Tenant
from app.web.access import needs
from app.web.api.parameters import Body
from app.web.request_context import CurrentTenant


class Member(Struct):
    user_id: str
    email: str
    name: str
    role: Role
    organization_id: str
    organization_name: str
    created_at: datetime


class Organization(Struct):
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


class User(Struct):
    id: str
    email: str
    name: str
    last_login_at: datetime | None
    created_at: datetime
    memberships: list[Member]


class OrganizationChange(Body):
    name: str | None = None
    slug: str | None = None
    subscription_tier: Tier | None = None
    is_platform_admin: bool | None = None


class AddedMember(Body):
    email: str
    role: Role = Role.MEMBER


class TierGrant(Body):
    tier: Tier
    last_day: date | None = None
    note: str = ""


class AdminController(Controller):
    path = "/admin"
    tags = ("Operators",)
    opt = needs(Scope.ADMINISTER)

    @get("/organizations")
    async def organizations(self, tenant: CurrentTenant) -> list[Organization]:
        """List every organization."""
        platform = tenant.across_tenants()
        found = list(
            await platform.db.scalars(directory.select_organizations().order_by(accounts.Organization.created_at))
        )
        figures = await directory.get_stats(platform, found)
        return [_organization(each, figures[each.id]) for each in found]

    @get("/organizations/{organization_id:uuid}")
    async def organization(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> Organization:
        """Get an organization with its members."""
        return await _in_detail(await tenants.get(tenant, organization_id))

    @patch("/organizations/{organization_id:uuid}")
    async def update(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], data: JSONBody[OrganizationChange]
    ) -> Organization:
        """Change an organization. A new slug changes its default sender and the addresses of its pages."""
        other = await tenants.get(tenant, organization_id)
        await tenants.update(
            tenant,
            other,
            OrganizationIdentity.from_row(
                other.organization, name=data.name, slug=data.slug, is_platform_admin=data.is_platform_admin
            ),
        )
        # The tier that is granted already keeps its last day.
        if data.subscription_tier not in (None, (await tenants.get_grant(other)).tier):
            await tenants.grant(tenant, other, Grant(tier=data.subscription_tier))
        return await _in_detail(other)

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
        await tenants.grant(tenant, other, Grant.from_row(data))
        return await _in_detail(other)

    @get("/organizations/{organization_id:uuid}/members")
    async def team(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> list[Member]:
        """List an organization's members."""
        return list(map(_member, await members.list_members(await tenants.get(tenant, organization_id))))

    @post("/organizations/{organization_id:uuid}/members")
    async def add_member(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], data: JSONBody[AddedMember]
    ) -> Member:
        """Add a member at once, with no invitation and no mail."""
        return _member(
            await tenants.add_member(tenant, await tenants.get(tenant, organization_id), NewMember.from_row(data))
        )

    @delete("/organizations/{organization_id:uuid}/members/{user_id:uuid}")
    async def remove_member(
        self, tenant: CurrentTenant, organization_id: FromPath[UUID], user_id: FromPath[UUID]
    ) -> None:
        """Remove a member, unless they are the last owner."""
        await tenants.remove_member(tenant, await tenants.get(tenant, organization_id), user_id)

    @get("/users")
    async def users(self, tenant: CurrentTenant) -> list[User]:
        """List every user."""
        found = await tenant.across_tenants().db.scalars(directory.select_users().order_by(accounts.User.created_at))
        return await _users(tenant, list(found))

    @get("/users/{user_id:uuid}")
    async def user(self, tenant: CurrentTenant, user_id: FromPath[UUID]) -> User:
        """Get a user."""
        return (await _users(tenant, [await directory.get_user(tenant.across_tenants(), user_id)]))[0]


async def _in_detail(other: Tenant) -> Organization:
    figures = await directory.get_stats(other.across_tenants(), [other.organization])
    shown = _organization(other.organization, figures[other.organization.id])
    shown.members = list(map(_member, await members.list_members(other)))
    return shown


def _organization(row: accounts.Organization, figures: OrganizationStats) -> Organization:
    same = Organization.__struct_fields__[1 : Organization.__struct_fields__.index("emails_sent_this_month")]
    return Organization(
        id=str(row.id),
        emails_sent_this_month=entitlements.mails_used(row),
        subscriber_count=figures.subscribers,
        member_count=figures.members,
        **{name: getattr(row, name) for name in same},
    )


def _member(row: accounts.Member) -> Member:
    user, organization = row.user, row.organization
    return Member(
        str(user.id), user.email, user.name, row.role, str(organization.id), organization.name, row.created_at
    )


async def _users(tenant: Tenant, found: list[accounts.User]) -> list[User]:
    theirs = await directory.list_memberships(tenant.across_tenants(), found)
    return [
        User(
            str(each.id),
            each.email,
            each.name,
            each.last_login_at,
            each.created_at,
            list(map(_member, theirs[each.id])),
        )
        for each in found
    ]
