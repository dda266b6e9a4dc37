"""Batch requests, stored before they are made. After a crash or a lost answer, the same one is made again."""

import asyncio
import zlib
from dataclasses import dataclass
from types import GenericAlias
from typing import Any
from uuid import UUID, uuid4

import msgspec
from sqlalchemy import text

from app.delivery.engine.outcome_store import OutcomeStore
from app.models.handles import Platform
from app.providers.base import REQUEST_SECONDS, Provider

# It is not renewed. If it runs out, a second worker makes the same request under the same key, which is harmless.
_LEASE = f"now() + interval '{REQUEST_SECONDS + 5} s'"


@dataclass(frozen=True)
class Batch:
    id: UUID
    members: list[UUID]
    mails: list[Any]


class BatchStore:
    """The stored batches of one queue."""

    def __init__(
        self, provider: Provider, store: OutcomeStore, table: str, source: str, organization_id: UUID | None
    ) -> None:
        self._provider, self._keys, self._store = provider, provider.settings.keys, store
        self._table, self._source, self._organization_id = table, source, organization_id

    async def create(self, members: list[UUID], mails: list[Any]) -> Batch | None:
        """Stores a batch. Returns None if another worker has taken over some of its members."""
        batch = Batch(uuid4(), members, mails)
        # Encrypted, since a mail may hold a sign-in link.
        sealed = await asyncio.to_thread(lambda: self._keys.encrypt(zlib.compress(msgspec.json.encode(mails), 1)))
        storing = f"""
            WITH stored AS (
                INSERT INTO provider_batches (id, members, source, organization_id, sealed_mails, kind, leased_until)
                VALUES ($1, $2, $3, $4, $5, $7, {_LEASE})
            ),
            marked AS (
                UPDATE {self._table} SET batch_id = $1
                WHERE id = ANY($2) AND leased_by = $6 AND batch_id IS NULL RETURNING 1
            )
            SELECT count(*) FROM marked
        """
        values = (batch.id, members, self._source, self._organization_id, sealed, self._store.worker_id)
        if await self._store.pool.fetchval(storing, *values, self._provider.kind) == len(members):
            return batch
        await self.dissolve(batch)
        return None

    async def claim(self) -> Batch | None:
        """Takes over a batch whose lease has run out."""
        row = await self._store.pool.fetchrow(
            f"""
            UPDATE provider_batches SET leased_until = {_LEASE}
            WHERE id = (
                SELECT id FROM provider_batches WHERE source = $1 AND leased_until < now()
                LIMIT 1 FOR UPDATE SKIP LOCKED
            )
            RETURNING id, members, kind, sealed_mails
            """,
            self._source,
        )
        if not row or self._store.has_claimed_any(row["members"]):
            return None
        if row["kind"] != self._provider.kind:  # It is left from before the provider was changed.
            await self.dissolve(Batch(row["id"], row["members"], []))
            return None
        plain = zlib.decompress(self._keys.decrypt(row["sealed_mails"]))
        return Batch(
            row["id"], row["members"], msgspec.json.decode(plain, type=GenericAlias(list, self._provider.mail_type))
        )

    async def release(self, batch: Batch) -> None:
        await self._store.pool.execute("UPDATE provider_batches SET leased_until = now() WHERE id = $1", batch.id)

    async def dissolve(self, batch: Batch | None = None) -> None:
        """Deletes the batch, or else all that nobody holds. Members with no outcome can be claimed singly again."""
        await self._store.pool.execute(
            f"""
            WITH gone AS (
                DELETE FROM provider_batches WHERE source = $1 AND coalesce(id = $2, leased_until < now())
                RETURNING id, members
            )
            UPDATE {self._table} SET batch_id = NULL
            WHERE id = ANY(ARRAY(SELECT unnest(members) FROM gone)) AND batch_id IN (SELECT id FROM gone)
            """,
            self._source,
            batch and batch.id,
        )


async def purge_finished(platform: Platform) -> None:
    """Deletes the batches whose worker died between storing the outcomes and deleting the batch."""
    await platform.db.execute(
        text("""
            DELETE FROM provider_batches b WHERE leased_until < now() - interval '1 h'
            AND NOT EXISTS (SELECT FROM email_sends WHERE id = ANY(b.members) AND batch_id = b.id)
            AND NOT EXISTS (SELECT FROM system_mails WHERE id = ANY(b.members) AND batch_id = b.id)
        """)
    )
