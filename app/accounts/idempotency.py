"""Responses stored under a caller's `Idempotency-Key`, so that a repeated request does its work once.

The key's row is in the transaction of the work itself. So a racing repeat waits on the unique index, and a request that
fails or dies leaves the key unused.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import delete, select, update
from sqlalchemy.dialects.postgresql import insert

from app.core import clock
from app.core.errors import Invalid
from app.models.api import IdempotencyKey
from app.models.handles import Platform, Tenant

LIFETIME = timedelta(hours=24)
REUSED = "This idempotency key was already used for a different request."
_ERASED = b"""{"type": "about:blank", "title": "Gone", "status": 410, "instance": "",
"detail": "This request was carried out. Its answer named someone who has since been erased."}"""


@dataclass(frozen=True)
class StoredResponse:
    status_code: int
    body: bytes


async def claim(tenant: Tenant, key: str, fingerprint: str) -> bool:
    """Whether this is the first request with the key."""
    adding = insert(IdempotencyKey).values(
        organization_id=tenant.organization.id, key=_hash_key(tenant, key), fingerprint=fingerprint
    )
    if await tenant.db.scalar(adding.on_conflict_do_nothing().returning(IdempotencyKey.id)):
        return True
    if await tenant.db.scalar(select(IdempotencyKey.fingerprint).filter_by(key=_hash_key(tenant, key))) != fingerprint:
        raise Invalid(**{"Idempotency-Key": REUSED})
    return False


async def store_response(tenant: Tenant, key: str, answer: StoredResponse) -> None:
    sealed = tenant.settings.keys.encrypt(answer.body)
    row = update(IdempotencyKey).filter_by(key=_hash_key(tenant, key))
    await tenant.db.execute(row.values(status_code=answer.status_code, sealed_response=sealed))


async def find_response(tenant: Tenant, key: str) -> StoredResponse | None:
    row = await tenant.find(IdempotencyKey, key=_hash_key(tenant, key))
    if not row or not row.status_code or not row.sealed_response:
        return None
    return StoredResponse(row.status_code, tenant.settings.keys.decrypt(row.sealed_response))


async def purge_mentions(tenant: Tenant, words: Collection[str]) -> None:
    """Replaces each response that holds one of the words. Its key stays used, so that a repeat still does no work."""
    keys, wanted = tenant.settings.keys, [word.encode() for word in words]
    answers = select(IdempotencyKey.id, IdempotencyKey.sealed_response).where(IdempotencyKey.status_code != 410)
    mentioning = []
    async for row_id, sealed in await tenant.db.stream(answers):
        body = keys.decrypt(sealed or b"").lower()
        if any(word in body for word in wanted):
            mentioning.append(row_id)
    gone = {"status_code": 410, "sealed_response": keys.encrypt(_ERASED)}
    for row_id in mentioning:
        await tenant.db.execute(update(IdempotencyKey).filter_by(id=row_id).values(gone))


async def purge_old(platform: Platform) -> None:
    await platform.db.execute(delete(IdempotencyKey).where(IdempotencyKey.created_at < clock.now() - LIFETIME))


def _hash_key(tenant: Tenant, key: str) -> str:
    """A key is stored as a hash, since callers like to put an address in it."""
    return tenant.settings.keys.hash(key)
