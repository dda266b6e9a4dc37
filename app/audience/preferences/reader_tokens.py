"""Short-lived tokens that open a reader's stored data. They come by mail or from the API, and are JWTs."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import OctKey

from app.core import clock
from app.core.config.settings import Settings
from app.core.errors import DeadLink
from app.core.text.languages import N_
from app.mail.links import links

LIFETIME = timedelta(hours=1)
EXPIRED = N_("This link has expired. It works for one hour, so please ask for a new one.")
MOVED = N_("This link ended when your address changed. Ask for a new one with your new address.")


@dataclass(frozen=True)
class ReaderToken:
    subscriber_id: UUID
    may_erase: bool
    # The `hash_address` of where it was mailed. The token ends when they no longer have that address.
    mailed_to: str = ""
    may_undo_opt_outs: bool = True

    def issue(self, settings: Settings) -> tuple[str, datetime]:
        expires_at = (clock.now() + LIFETIME).replace(microsecond=0)
        claims = {"sub": str(self.subscriber_id), "erase": self.may_erase, "exp": int(expires_at.timestamp())}
        claims |= {"to": self.mailed_to} if self.mailed_to else {}
        claims |= {} if self.may_undo_opt_outs else {"undo": False}
        return jwt.encode({"alg": "HS256"}, claims, _key(settings)), expires_at

    @classmethod
    def read(cls, settings: Settings, token: str) -> "ReaderToken":
        found, has_expired = cls.read_even_if_expired(settings, token)
        if has_expired:
            raise DeadLink(EXPIRED)
        return found

    @classmethod
    def read_even_if_expired(cls, settings: Settings, token: str) -> tuple["ReaderToken", bool]:
        """Returns the token and whether it has expired. An expired one only tells where to ask for a new one."""
        try:
            claims = jwt.decode(token, _key(settings), algorithms=["HS256"]).claims
        except (JoseError, ValueError, TypeError, RecursionError):
            raise DeadLink(links.ALTERED) from None
        found = cls(UUID(claims["sub"]), claims["erase"], claims.get("to", ""), claims.get("undo", True))
        return found, claims["exp"] <= clock.now().timestamp()


def hash_address(settings: Settings, email: str) -> str:
    return settings.keys.hash(email)[:16]


def _key(settings: Settings) -> OctKey:
    return OctKey.import_key(settings.keys.key_for("reader token"))
