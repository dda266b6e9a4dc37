"""Random tokens, signatures and encryption. Each purpose gets a key of its own from the secret key."""

import base64
import hashlib
import hmac
import secrets
from dataclasses import dataclass, field
from functools import lru_cache

from cryptography.fernet import Fernet, MultiFernet

_MAC_BYTES = 16


def new_token() -> str:
    return secrets.token_urlsafe(32)


def token_hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


@dataclass(frozen=True)
class Keys:
    """The current secret key signs and encrypts. The old ones, newest first, only verify and decrypt."""

    current: str = field(repr=False)
    old: tuple[str, ...] = field(default=(), repr=False)

    def each(self) -> list["Keys"]:
        return [Keys(key) for key in (self.current, *self.old)]

    def without_old(self) -> "Keys":
        """Only the current key. A leaked old key must not be able to forge the tokens that open personal data."""
        return Keys(self.current)

    @property
    def fingerprint(self) -> str:
        """Names the current key without giving it away."""
        return self.key_for("fingerprint")[:6].hex()

    def key_for(self, purpose: str) -> bytes:
        return _derive_key(self.current, purpose)

    def mac(self, purpose: str, payload: bytes) -> bytes:
        return _mac(self.current, purpose, payload)

    def hash(self, text: str) -> str:
        """A keyed hash of guessable text, such as an address. It uses the oldest key, so that a rotation keeps it."""
        return _mac(self.old[-1] if self.old else self.current, "hash", text.encode(errors="replace")).hex()

    def sign(self, purpose: str, payload: bytes, within: bytes = b"") -> str:
        """The payload and its signature as URL-safe text. The payload is not hidden.

        The token is good only together with `within`, which must have one length for each purpose.
        """
        return _sign(self.current, purpose, payload, within)

    def verify(self, purpose: str, token: str, within: bytes = b"") -> bytes | None:
        """The payload of a token from `sign`, or None if its signature is wrong."""
        try:
            payload = base64.urlsafe_b64decode(token + "==")[:-_MAC_BYTES]
        except ValueError:
            return None
        candidates = (_sign(key, purpose, payload, within) for key in (self.current, *self.old))
        return payload if any(hmac.compare_digest(each, token) for each in candidates) else None

    def encrypt(self, plain: bytes) -> bytes:
        return self._fernet().encrypt(plain)

    def decrypt(self, sealed: bytes) -> bytes:
        return self._fernet().decrypt(sealed)

    def _fernet(self) -> MultiFernet:
        return MultiFernet([Fernet(base64.urlsafe_b64encode(each.key_for("encryption"))) for each in self.each()])


def _sign(key: str, purpose: str, payload: bytes, within: bytes) -> str:
    signature = _mac(key, purpose, within + payload)[:_MAC_BYTES]
    return base64.urlsafe_b64encode(payload + signature).rstrip(b"=").decode()


def _mac(key: str, purpose: str, payload: bytes) -> bytes:
    keyed = _hmac_for(key, purpose).copy()
    keyed.update(payload)
    return keyed.digest()


@lru_cache(maxsize=128)
def _hmac_for(key: str, purpose: str) -> hmac.HMAC:
    return hmac.new(_derive_key(key, purpose), digestmod="sha256")


def _derive_key(key: str, purpose: str) -> bytes:
    return hmac.digest(key.encode(), purpose.encode(), "sha256")
