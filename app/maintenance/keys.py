"""Tracks which secret keys the data needs, and re-encrypts stored secrets under the current one."""

from dataclasses import dataclass

from cryptography.fernet import InvalidToken
from sqlalchemy import Column, delete, select, update
from sqlalchemy.dialects.postgresql import insert

from app.core.config import key_file
from app.core.config.settings import Settings
from app.core.errors import Conflict, Misconfigured
from app.core.security.signing import Keys
from app.mail.message import dkim
from app.models.base import Base
from app.models.handles import Platform
from app.models.maintenance import UsedKey
from app.providers import stored
from app.webhooks import endpoints

_BATCH = 200


@dataclass
class ResealResult:
    moved: int = 0
    lost: int = 0


async def list_used(platform: Platform) -> list[UsedKey]:
    return list(await platform.db.scalars(select(UsedKey).order_by(UsedKey.created_at)))


def find_missing(keys: Keys, used: list[UsedKey]) -> list[UsedKey]:
    return [each for each in used if each.fingerprint not in {key.fingerprint for key in keys.each()}]


async def require_known(platform: Platform) -> None:
    """Refuses to run under a wrong key, with which every unsubscribe link in sent mail would fail unnoticed."""
    if not (used := await list_used(platform)):
        await record_use(platform)
    if any(not each.is_retired for each in find_missing(platform.settings.keys, used)):
        raise Misconfigured(
            f"The secret key is not the one that this data was made with. {explain_how_to_supply(platform.settings)} "
            "If it is lost for good, see `postwren key reseal --help`."
        )


def explain_how_to_supply(settings: Settings) -> str:
    if settings.keeps_keys:
        return f"Put that key into {settings.data_dir / key_file.NAME}, on a line of its own."
    return "Set it as POSTWREN_SECRET_KEY, or add it to POSTWREN_OLD_SECRET_KEYS."


async def record_use(platform: Platform) -> None:
    noting = insert(UsedKey).values(fingerprint=platform.settings.keys.fingerprint, is_retired=False)
    await platform.db.execute(noting.on_conflict_do_update(index_elements=["fingerprint"], set_={"is_retired": False}))


def list_sealed_columns() -> list[Column[bytes]]:
    return [column for table in Base.metadata.tables.values() for column in table.c if column.info.get("is_sealed")]


async def reseal(platform: Platform, *, gives_up_lost: bool = False) -> ResealResult:
    """Encrypts every stored secret under the current key."""
    keys, result = platform.settings.keys, ResealResult()
    if gives_up_lost:
        await record_use(platform)
    elif keys.fingerprint not in [each.fingerprint for each in await list_used(platform)]:
        raise Conflict("No server runs with the new key yet. Restart every Postwren process first.")
    result.moved = await stored.seal_envelopes(platform)
    for column in list_sealed_columns():
        table = column.table
        query = select(table.c.id, column).where(column.is_not(None)).order_by(table.c.id).limit(_BATCH)
        rows = (await platform.db.execute(query.with_for_update())).all()
        while rows:
            for row_id, sealed in rows:
                if _try_decrypt(keys.without_old(), sealed) is not None:
                    continue
                plain = _try_decrypt(keys, sealed)
                if plain is not None:
                    result.moved += 1
                elif gives_up_lost:
                    result.lost += 1
                    plain = _make_replacement(column)
                else:
                    raise Misconfigured(f"A secret in {table.name} is under a key that is not set.")
                if plain is None:
                    await platform.db.execute(delete(table).filter_by(id=row_id))
                else:
                    await platform.db.execute(update(table).filter_by(id=row_id).values({column: keys.encrypt(plain)}))
            rows = (await platform.db.execute(query.where(table.c.id > rows[-1][0]).with_for_update())).all()
    await platform.db.execute(update(UsedKey).where(UsedKey.fingerprint != keys.fingerprint).values(is_retired=True))
    return result


def _try_decrypt(keys: Keys, sealed: bytes) -> bytes | None:
    try:
        return keys.decrypt(sealed)
    except InvalidToken:
        return None


def _make_replacement(column: Column[bytes]) -> bytes | None:
    """A replacement for a lost secret, which fails as a wrong one does, so its owners are told.

    None means that the row is work in progress, and is deleted.
    """
    if column.name.startswith("sealed_"):
        return None
    if column.table.name == "mail_providers":
        return stored.LOST
    return dkim.generate_key()[0] if column.name == "private_key" else endpoints.generate_secret().encode()
