"""An organization's provider as it is stored: a kind, and its configuration as one ciphertext.

A migration cannot decrypt, so the one that brought this format leaves an envelope: JSON with the plain values under
"plain" and each secret's ciphertext under "sealed". It is read as it is until a save, a start or a reseal rewrites it.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cryptography.fernet import InvalidToken
from sqlalchemy import select, update

from app.core.config.setting_values import Rate
from app.core.config.settings import Settings
from app.core.security.signing import Keys
from app.models.handles import Platform
from app.models.sending import OwnProvider
from app.providers import registry
from app.providers.base import Connection, Provider
from app.providers.results import Rejected, SendResult

# The schema version that brought this format.
SINCE = "0037"
# The configuration of a provider whose secret key is lost.
LOST = b"{}"


class Unusable(Provider, Connection):
    """Stands in for a provider that is no longer in the registry, or whose configuration is lost. It holds the mail."""

    kind, label = "unusable", "Your provider"
    description = "Your own, whose settings must be entered again"

    def connection(self) -> Connection:
        return self

    async def send(self, mails: list[Any], key: str) -> list[SendResult]:
        raise Rejected("The settings of your own provider can no longer be used. Enter them again.", 20)


def load(settings: Settings, own: OwnProvider) -> Provider:
    config, provider = decrypt(settings.keys, own.config), registry.get_choices().get(own.kind)
    rate = Rate.parse(own.rate) if own.rate else None
    return (provider if provider and config else Unusable)(settings, config, own.organization_id, rate)


def get_plain_values(keys: Keys, own: OwnProvider) -> dict[str, Any]:
    return _without_secrets(own.kind, decrypt(keys, own.config))


def encrypt(keys: Keys, config: dict[str, Any]) -> bytes:
    return keys.encrypt(json.dumps(config).encode())


def decrypt(keys: Keys, stored: bytes) -> dict[str, Any]:
    if not _is_envelope(stored):
        return dict(json.loads(keys.decrypt(stored)))
    envelope = json.loads(stored)
    secrets = {name: keys.decrypt(each.encode()).decode() for name, each in envelope["sealed"].items()}
    return {**envelope["plain"], **secrets}


async def seal_envelopes(platform: Platform) -> int:
    """Rewrites each envelope as one ciphertext, and returns their number."""
    return await _rewrite(platform, lambda keys, _, config: encrypt(keys, config), envelopes=True)


async def make_envelopes(platform: Platform) -> None:
    """Rewrites each configuration as an envelope, which a downgrade can take apart."""

    def to_envelope(keys: Keys, kind: str, config: dict[str, Any]) -> bytes:
        plain = _without_secrets(kind, config)
        secrets = {name: str(value).encode() for name, value in config.items() if value and name not in plain}
        sealed = {name: keys.encrypt(value).decode() for name, value in secrets.items()}
        return json.dumps({"plain": plain, "sealed": sealed}).encode()

    await _rewrite(platform, to_envelope, envelopes=False)


async def _rewrite(platform: Platform, encode: Callable[[Keys, str, dict[str, Any]], bytes], *, envelopes: bool) -> int:
    keys, count = platform.settings.keys, 0
    query = select(OwnProvider.id, OwnProvider.kind, OwnProvider.config).order_by(OwnProvider.id)
    for row_id, kind, stored in await platform.db.execute(query):
        if _is_envelope(stored) == envelopes:
            with suppress(InvalidToken):  # It stays as it is, and the reseal or the downgrade refuses it.
                config = encode(keys, kind, decrypt(keys, stored))
                unchanged = update(OwnProvider).filter_by(id=row_id, config=stored)
                await platform.db.execute(unchanged.values(config=config, updated_at=OwnProvider.updated_at))
                count += 1
    return count


def _without_secrets(kind: str, config: dict[str, Any]) -> dict[str, Any]:
    names = {field.name for field in registry.get_form_fields(kind).values() if not field.is_secret}
    return {name: value for name, value in config.items() if name in names}


def _is_envelope(stored: bytes) -> bool:
    return stored.startswith(b"{")  # A ciphertext is base64.
