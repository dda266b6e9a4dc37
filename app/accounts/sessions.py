"""Server-side sessions. The cookie holds a random token, and the table only its hash."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import bindparam, delete, select

from app.core import clock
from app.core.errors import NotFound
from app.core.security import signing
from app.models.accounts import User, UserSession
from app.models.handles import Platform

LIFETIME = timedelta(days=30)
_LAST_SEEN_PRECISION = timedelta(minutes=10)
_LIVE_BY_TOKEN = (
    select(UserSession).filter_by(token_hash=bindparam("hash")).where(UserSession.expires_at > bindparam("now"))
)


def create(platform: Platform, user: User) -> str:
    """Signs the user in, and returns the token for the cookie."""
    token, now = signing.new_token(), clock.now()
    user.last_login_at = now
    platform.db.add(
        UserSession(
            user_id=user.id,
            token_hash=signing.token_hash(token),
            user_agent=platform.actor.user_agent,
            last_seen_at=now,
            expires_at=now + LIFETIME,
        )
    )
    return token


async def find_user(platform: Platform, token: str) -> User | None:
    now = clock.now()
    session = await platform.db.scalar(_LIVE_BY_TOKEN, {"hash": signing.token_hash(token), "now": now})
    if session is None or session.user.deleted_at:
        return None
    if now - session.last_seen_at > _LAST_SEEN_PRECISION:
        session.last_seen_at = now
    return session.user


async def end(platform: Platform, token: str) -> None:
    await platform.db.execute(delete(UserSession).where(UserSession.token_hash == signing.token_hash(token)))


async def list_sessions(platform: Platform, user: User) -> list[UserSession]:
    live = select(UserSession).filter_by(user_id=user.id).where(UserSession.expires_at > clock.now())
    return list(await platform.db.scalars(live.order_by(UserSession.last_seen_at.desc())))


async def end_one(platform: Platform, user: User, session_id: UUID) -> None:
    ending = delete(UserSession).filter_by(user_id=user.id, id=session_id)
    if not await platform.db.scalar(ending.returning(UserSession.id)):
        raise NotFound


async def end_others(platform: Platform, user: User, token: str) -> None:
    others = UserSession.token_hash != signing.token_hash(token)
    await platform.db.execute(delete(UserSession).filter_by(user_id=user.id).where(others))
