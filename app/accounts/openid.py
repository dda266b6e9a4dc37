"""Signing in through an OpenID Connect provider."""

import hmac
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import httpx2
import msgspec
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import BaseApp
from authlib.integrations.base_client.async_app import AsyncOAuth2Mixin
from authlib.integrations.base_client.async_openid import AsyncOpenIDMixin
from authlib.integrations.httpx_client import AsyncOAuth2Client
from cryptography.fernet import InvalidToken
from joserfc.errors import JoseError
from msgspec import Struct
from sqlalchemy import select

from app.accounts import sign_in
from app.core import clock
from app.core.config.settings import Settings
from app.core.errors import Forbidden, NotFound, Unavailable
from app.core.inputs import BadValue, line
from app.core.security import tls
from app.core.text import addresses
from app.models.accounts import Identity, User
from app.models.handles import Platform

logger = logging.getLogger(__name__)

LIFETIME = timedelta(minutes=10)
_STALE = "This sign-in began in another browser, or over ten minutes ago. Please sign in again."


class Attempt(Struct, forbid_unknown_fields=True):
    """What the browser keeps, encrypted, while it is at the provider."""

    state: str
    nonce: str
    code_verifier: str
    next_path: str
    expires_at: float


class _Client(AsyncOAuth2Mixin, AsyncOpenIDMixin, BaseApp):  # type: ignore[misc]
    client_cls = AsyncOAuth2Client


async def begin(settings: Settings, next_path: str) -> tuple[str, str]:
    """Starts a sign-in. Returns the provider's URL, and the encrypted `Attempt` for the browser's cookie."""
    with _provider_errors():
        made = await (await _client(settings)).create_authorization_url(_callback(settings))
    expires_at = (clock.now() + LIFETIME).timestamp()
    attempt = Attempt(made["state"], made["nonce"], made["code_verifier"], sign_in.local_path(next_path), expires_at)
    return made["url"], settings.keys.encrypt(msgspec.json.encode(attempt)).decode().rstrip("=")


def parse_attempt(settings: Settings, sealed: str) -> Attempt | None:
    """The attempt in the browser's cookie, or None if that is damaged."""
    try:
        return msgspec.json.decode(settings.keys.decrypt(sealed.encode() + b"=" * (-len(sealed) % 4)), type=Attempt)
    except (InvalidToken, msgspec.DecodeError):
        return None


async def finish(settings: Settings, attempt: Attempt | None, state: str, code: str) -> dict[str, Any]:
    """Exchanges the provider's code for the user's claims, and validates them."""
    state_matches = attempt and hmac.compare_digest(attempt.state.encode(), state.encode(errors="replace"))
    if not attempt or not state_matches or attempt.expires_at < clock.now().timestamp():
        raise Forbidden(_STALE)
    if not code:
        raise Forbidden("Your provider did not sign you in. Try again, or ask for a link by mail.")
    with _provider_errors():
        client = await _client(settings)
        token = await client.fetch_access_token(_callback(settings), code=code, code_verifier=attempt.code_verifier)
        expected = {"iss": client.server_metadata["issuer"], "aud": client.client_id}
        options = {name: {"essential": True, "values": [value]} for name, value in expected.items()}
        claims = dict(await client.parse_id_token(token, attempt.nonce, claims_options=options))
        # Some providers tell the address only here.
        if "email" not in claims:
            userinfo = await client.userinfo(token=token)
            if userinfo["sub"] == claims["sub"]:
                claims = {**userinfo, **claims}
    return claims


async def get_or_register(platform: Platform, claims: dict[str, Any]) -> User:
    """The user with this issuer and subject. The address counts only the first time, and only if it is verified."""
    named = {"issuer": claims["iss"], "subject": str(claims["sub"])}
    if identity := await platform.db.scalar(select(Identity).filter_by(**named)):
        return identity.user
    try:
        email = addresses.normalise_verified(str(claims.get("email") or ""))
        name = line(100)(str(claims.get("name") or "")[:100])
    except BadValue:
        raise Forbidden("Your provider gave no usable email address. Ask for a link by mail instead.") from None
    if claims.get("email_verified") is not True and claims.get("email_verified") != "true":
        raise Forbidden(f"Your provider has not verified {email}. Verify it there, or ask for a link by mail.")
    if not (user := await sign_in.find_or_register(platform, email, name)):
        raise Forbidden(f"{email} has no account here. Ask an organization's owner to invite you.")
    platform.db.add(Identity(user_id=user.id, **named))
    user.name = user.name or name
    return user


async def _client(settings: Settings) -> Any:
    if not (openid := settings.openid):
        raise NotFound
    client = _Client(
        None,
        client_id=openid.client_id,
        client_secret=openid.client_secret,
        server_metadata_url=f"{openid.issuer.rstrip('/')}/.well-known/openid-configuration",
        client_kwargs={
            "scope": "openid email profile",
            "code_challenge_method": "S256",
            "timeout": 10,
            "verify": tls.context(),
        },
    )
    issuer = (await client.load_server_metadata())["issuer"]
    if issuer.rstrip("/") != openid.issuer.rstrip("/"):
        raise ValueError(f"The provider calls itself {issuer}, and POSTWREN_OIDC_ISSUER does not.")
    return client


def _callback(settings: Settings) -> str:
    return f"{settings.base_url}/sso/callback"


@contextmanager
def _provider_errors() -> Iterator[None]:
    try:
        yield
    except httpx2.HTTPError as error:
        logger.warning("The OpenID provider cannot be reached (%s).", type(error).__name__)
        raise Unavailable("Your sign-in provider cannot be reached. Try again, or ask for a link by mail.") from None
    except (AuthlibBaseError, JoseError, ValueError, LookupError, TypeError, RuntimeError) as error:
        logger.warning("The OpenID provider's answer was refused (%r).", error)
        raise Forbidden("Your provider's answer could not be accepted. Try again, or ask for a link by mail.") from None
