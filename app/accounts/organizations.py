"""Creating an organization, and changing its details."""

import secrets
from datetime import timedelta
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from sqlalchemy import select

from app import events
from app.accounts import grants, members, sandboxes
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.db.queue import Job
from app.core.errors import Forbidden
from app.core.inputs import BadValue, Input, Limits, enforces, line, text
from app.core.text import addresses, languages
from app.core.text.words import slugify
from app.models.accounts import Member, Organization, Role, Tier, User
from app.models.handles import Platform, Tenant

# The slug becomes the sender's address, and these would speak for the operator.
_RESERVED = {"abuse", "admin", "administrator", "hostmaster", "mailer-daemon", "postmaster", "root", "security"}
_CREATION_LIMIT = Limit("new organizations", 3, timedelta(days=1))


@cache
def time_zones() -> list[str]:
    return ["UTC", *sorted(name for name in available_timezones() if "/" in name and not name.startswith("Etc/"))]


@enforces(Limits(note="The IANA name of a time zone, like `Europe/Zurich`."))
def validate_time_zone(name: str) -> str:
    if name not in time_zones():
        raise BadValue("Choose one of the time zones.")
    return name


class NewOrganization(Input):
    name: Annotated[str, line(255, required=True)]
    # The browser's own guess, so an unknown one is no error.
    time_zone: Annotated[str, lambda name: name if name in time_zones() else "UTC"] = "UTC"


class OrganizationDetails(Input):
    name: Annotated[str, line(255, required=True)]
    postal_address: Annotated[str, text(500)] = ""
    email_from_name: Annotated[str, line(100)] = ""
    email_reply_to: Annotated[str, addresses.optional_ascii] = ""
    time_zone: Annotated[str, validate_time_zone] = "UTC"
    locale: Annotated[str, languages.validate_language] = "en"
    tracking: bool = False


async def create(
    platform: Platform,
    details: NewOrganization,
    owner: User | None,
    *,
    tier: Tier | None = None,
    is_platform_admin: bool = False,
    is_sample: bool = False,
) -> Organization:
    organization = Organization(
        name=details.name,
        slug=await unique_slug(platform, details.name),
        time_zone=details.time_zone,
        is_platform_admin=is_platform_admin,
        is_sample=is_sample,
        is_unlimited=not tier and (is_platform_admin or is_sample or not platform.settings.stripe),
    )
    platform.db.add(organization)
    tenant = await platform.tenant(organization)
    events.audit(tenant, "organization.created", organization, name=details.name)
    await (grants.grant(tenant, tier) if tier else grants.refresh(tenant))
    if owner:
        await members.join(tenant, owner, Role.OWNER)
    if is_platform_admin or is_sample:
        await _open_samples_to_operators(platform)
    return organization


async def create_for_user(
    platform: Platform, details: NewOrganization, user: User, *, is_operator: bool
) -> Organization:
    """Creates an organization that the user owns. The caller has checked `require_may_create`."""
    if not is_operator:
        await _CREATION_LIMIT.count(platform, user.id)
    return await create(platform, details, user)


def require_may_create(platform: Platform, *, is_operator: bool) -> None:
    if not is_operator and not platform.settings.open_signup:
        raise Forbidden("Only the people who run this installation can create an organization.")


async def update(tenant: Tenant, details: OrganizationDetails) -> None:
    if changes := details.apply_to(tenant.organization):
        events.audit(tenant, "organization.updated", tenant.organization, **changes)
        if "tracking" in changes and tenant.organization.tracking:
            tenant.organization.tracking_since = clock.now()
        await bump_sending_revision(tenant)
        await sandboxes.refresh(tenant)


async def bump_sending_revision(tenant: Tenant) -> None:
    """Makes running workers read again how the organization's mail is sent."""
    organization = await tenant.lock_organization()
    organization.sending_revision += 1
    tenant.transaction.enqueue(Job.DELIVER)


async def find_by_slug(platform: Platform, slug: str) -> Organization | None:
    return await platform.db.scalar(select(Organization).filter_by(slug=slug, deleted_at=None))


async def _open_samples_to_operators(platform: Platform) -> None:
    owning = select(Member).join(Organization).where(Organization.is_platform_admin, Member.role == Role.OWNER)
    operators = {member.user for member in await platform.db.scalars(owning)}
    for sample in await platform.db.scalars(select(Organization).where(Organization.is_sample)):
        tenant = await platform.tenant(sample)
        for user in operators:
            if not await tenant.exists(Member, user_id=user.id):
                await members.join(tenant, user, Role.OWNER)


async def unique_slug(platform: Platform, name: str) -> str:
    wanted = slug = slugify(name, fallback="org")
    await platform.lock(f"slug {wanted}")
    taken = {*_RESERVED, platform.settings.mail_from.username.lower()}
    while slug in taken or await find_by_slug(platform, slug):
        slug = f"{wanted}-{secrets.token_hex(2)}"
    return slug
