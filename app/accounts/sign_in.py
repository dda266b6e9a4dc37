"""Magic links. Opening one changes nothing, because mail scanners open them too. A POST spends it."""

from datetime import timedelta
from typing import Annotated

from sqlalchemy import ColumnElement, and_, case, delete, select, update

from app.accounts import invitations, rate_limits, sessions, users
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.errors import DeadLink, NotFound
from app.core.inputs import Input
from app.core.security import signing
from app.core.text import addresses
from app.mail import outbox
from app.models.accounts import FormSubmission, MagicLinkToken, RateLimit, User, UserSession
from app.models.handles import Platform
from app.models.outgoing import SystemMail

MINUTES = 15
RETURN_PATHS = ("/o/", "/platform", "/profile")
_LIFETIME = timedelta(minutes=MINUTES)
_PAGE_KEPT_FOR = timedelta(days=30)  # For this long, an expired link still knows the page that was wanted.
_PER_ADDRESS = Limit("sign-in requests for this address", 5, _LIFETIME)
_PER_SOURCE = Limit("sign-in requests from your network", 20, _LIFETIME)
_DEAD = f"This sign-in link has expired or was already used. Each link works once, for {MINUTES} minutes."


def local_path(path: str) -> str:
    """The path if it is on this site, and otherwise "", so that a sign-in link cannot be made to lead elsewhere."""
    return path if path.startswith(RETURN_PATHS) and path.isascii() and path.isprintable() and len(path) < 2000 else ""


class LinkRequest(Input):
    email: Annotated[str, addresses.normalise]
    next: Annotated[str, local_path] = ""


async def request_link(platform: Platform, request: LinkRequest) -> None:
    """Sends a sign-in link. Known and unknown addresses are counted and answered alike."""
    await _PER_SOURCE.count(platform, rate_limits.network_of(platform.actor.ip_address))
    await _PER_ADDRESS.count(platform, request.email)
    names = {user.email: user.name for user in await users.list_by_any_spelling(platform, request.email)}
    if request.email not in names and await may_register(platform, request.email):
        names[request.email] = ""
    for email, name in names.items():  # Each link goes to its own account's address, and never to the one typed.
        url = _new_link(platform, email, request.next)
        if platform.settings.has_provider:
            outbox.queue(platform, "sign_in", email, _LIFETIME, url=url, name=name, minutes=MINUTES)
        else:
            outbox.print_link(f"Sign-in link for {email}", url)


async def may_register(platform: Platform, email: str) -> bool:
    """Whether an address with no account may get one. The first account comes only from the setup link."""
    if platform.settings.open_signup:
        return await users.has_any(platform)
    return bool(await invitations.list_for_address(platform, email))


async def find_or_register(platform: Platform, email: str, name: str = "") -> User | None:
    """The user with this proven address. One is created if the address may register."""
    if user := await users.find_by_email(platform, email):
        return user
    return await users.find_or_create(platform, email, name) if await may_register(platform, email) else None


async def create_link(platform: Platform, email: str) -> str:
    if not (found := await users.list_by_any_spelling(platform, email)):
        raise NotFound(f"Nobody has an account with the address {email}.")
    return _new_link(platform, found[0].email)


async def get_address(platform: Platform, token: str) -> str:
    if not (email := await platform.db.scalar(select(MagicLinkToken.email).where(is_live(token)))):
        raise DeadLink(_DEAD)
    return email


async def find_request(platform: Platform, token: str) -> tuple[str, str]:
    """The address and the page for which a link was asked, also after it has died. Empty if it is not known."""
    link = await platform.db.scalar(select(MagicLinkToken).filter_by(token_hash=signing.token_hash(token)))
    return (link.email or "", link.next_path or "") if link else ("", "")


async def redeem(platform: Platform, token: str) -> tuple[str, str | None]:
    """Uses up a link, and returns a session token and the path to go on to. Of two racing requests, one wins."""
    spending = update(MagicLinkToken).where(is_live(token)).values(used_at=clock.now())
    link = await platform.db.scalar(spending.returning(MagicLinkToken))
    user = await find_or_register(platform, link.email) if link and link.email else None
    if not link or not user:
        raise DeadLink(_DEAD)
    return sessions.create(platform, user), link.next_path


def is_live(token: str) -> ColumnElement[bool]:
    return and_(
        MagicLinkToken.token_hash == signing.token_hash(token),
        MagicLinkToken.used_at.is_(None),
        MagicLinkToken.expires_at > clock.now(),
    )


def new_token(platform: Platform, email: str | None, lifetime: timedelta, next_path: str = "") -> str:
    token, expires_at = signing.new_token(), clock.now() + lifetime
    token_hash = signing.token_hash(token)
    platform.db.add(
        MagicLinkToken(email=email, token_hash=token_hash, next_path=next_path or None, expires_at=expires_at)
    )
    return token


async def purge_expired(platform: Platform) -> None:
    yesterday = clock.now() - timedelta(days=1)
    for table in (UserSession, RateLimit, FormSubmission, SystemMail):
        await platform.db.execute(delete(table).where(table.expires_at < yesterday))
    kept_since = case((MagicLinkToken.next_path.is_(None), yesterday), else_=clock.now() - _PAGE_KEPT_FOR)
    await platform.db.execute(delete(MagicLinkToken).where(MagicLinkToken.expires_at < kept_since))


def _new_link(platform: Platform, email: str, next_path: str = "") -> str:
    return f"{platform.settings.base_url}/sign-in/{new_token(platform, email, _LIFETIME, next_path)}"
