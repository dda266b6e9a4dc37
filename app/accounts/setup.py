"""The one-time link on which an installation's first user names themselves and their organization."""

from dataclasses import replace
from datetime import timedelta
from typing import Annotated

from sqlalchemy import select

from app.accounts import organizations, sessions, sign_in, users
from app.core.errors import DeadLink
from app.core.inputs import Input, line
from app.core.text import addresses
from app.models.accounts import MagicLinkToken, Organization
from app.models.handles import Platform

_LIFETIME = timedelta(hours=24)


class FirstUser(Input):
    name: Annotated[str, line(100, required=True)]
    email: Annotated[str, addresses.normalise]
    organization: Annotated[str, line(255, required=True)]
    time_zone: str = ""


async def link_if_needed(platform: Platform) -> str | None:
    if await users.has_any(platform):
        return None
    return f"{platform.settings.base_url}/setup/{sign_in.new_token(platform, None, _LIFETIME)}"


async def validate_token(platform: Platform, token: str) -> None:
    if await users.has_any(platform):
        raise DeadLink("Postwren is already set up, so this link has done its job. Sign in with your address.")
    if not await platform.db.scalar(select(MagicLinkToken.id).where(sign_in.is_live(token))):
        raise DeadLink("This setup link has expired or was altered. Start Postwren again to get a new one.")


async def complete(platform: Platform, token: str, first: FirstUser) -> tuple[str, Organization]:
    """Creates the first user and organization, which ends every setup link. Returns a session token with it."""
    await platform.lock("postwren setup")
    await validate_token(platform, token)
    user = await users.find_or_create(platform, first.email, first.name)
    platform.actor = replace(platform.actor, name=user.label, user_id=user.id)
    details = organizations.NewOrganization(name=first.organization, time_zone=first.time_zone)
    organization = await organizations.create(platform, details, user, is_platform_admin=True)
    return sessions.create(platform, user), organization
