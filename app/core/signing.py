"""Random tokens, signatures and encryption. Each purpose gets a key of its own from the secret key."""

import base64
import hashlib
import hmac
import secrets
from functools import lru_cache

from cryptography.fernet import Fernet

_MAC_BYTES = 16


def new_token() -> str:
    return secrets.token_urlsafe(32)


def token_hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def keyed_hash(secret_key: str, text: str) -> str:
    """For text that may be guessable, such as an address."""
    return mac(secret_key, "hash", text.encode(errors="replace")).hex()


def sign(secret_key: str, purpose: str, payload: bytes, within: bytes = b"") -> str:
    """The payload and its signature as URL-safe text. The payload is not hidden.

    The token is good only together with `within`, which must have one length for each purpose.
    """
    signature = mac(secret_key, purpose, within + payload)[:_MAC_BYTES]
    return base64.urlsafe_b64encode(payload + signature).rstrip(b"=").decode()


def mac(secret_key: str, purpose: str, payload: bytes) -> bytes:
    keyed = _keyed(secret_key, purpose).copy()
    keyed.update(payload)
    return keyed.digest()


def verified(secret_key: str, purpose: str, token: str, within: bytes = b"") -> bytes | None:
    try:
        payload = base64.urlsafe_b64decode(token + "==")[:-_MAC_BYTES]
    except ValueError:
        return None
    return payload if hmac.compare_digest(sign(secret_key, purpose, payload, within), token) else None


def encrypt(secret_key: str, plain: bytes) -> bytes:
    return _fernet(secret_key).encrypt(plain)


def decrypt(secret_key: str, sealed: bytes) -> bytes:
    return _fernet(secret_key).decrypt(sealed)


def _fernet(secret_key: str) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(key_for(secret_key, "encryption")))


@lru_cache(maxsize=32)
def _keyed(secret_key: str, purpose: str) -> hmac.HMAC:
    return hmac.new(key_for(secret_key, purpose), digestmod="sha256")


def key_for(secret_key: str, purpose: str) -> bytes:
    return hmac.digest(secret_key.encode(), purpose.encode(), "sha256")
