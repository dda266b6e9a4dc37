"""Requests to Resend, stored before they are made. After a crash or a lost answer the same one is made again."""

import asyncio
import zlib
from dataclasses import dataclass
from uuid import UUID, uuid4

import msgspec
from sqlalchemy import text

from app.core.config.settings import Settings
from app.delivery.engine.outcome_store import OutcomeStore
from app.models.handles import Platform
from app.providers.resend.api import TIMEOUT_SECONDS
from app.providers.resend.connection import ResendMail

# It is not renewed. If it runs out, a second worker makes the same request under the same key, which is harmless.
_LEASE = f"now() + interval '{TIMEOUT_SECONDS + 5} s'"


@dataclass(frozen=True)
class Batch:
    id: UUID
    members: list[UUID]
    mails: list[ResendMail]


class BatchStore:
    """Those of one stream."""

    def __init__(
        self, settings: Settings, ledger: OutcomeStore, table: str, source: str, organization_id: UUID | None
    ) -> None:
        self._keys, self._ledger = settings.keys, ledger
        self._table, self._source, self._organization_id = table, source, organization_id

    async def store(self, members: list[UUID], mails: list[ResendMail]) -> Batch | None:
        """None if another worker has taken over some of the members."""
        batch = Batch(uuid4(), members, mails)
        # Encrypted, since a mail may hold a sign-in link.
        sealed = await asyncio.to_thread(lambda: self._keys.encrypt(zlib.compress(msgspec.json.encode(mails), 1)))
        storing = f"""
            WITH stored AS (
                INSERT INTO provider_batches (id, members, source, organization_id, sealed_mails, leased_until)
                VALUES ($1, $2, $3, $4, $5, {_LEASE})
            ),
            marked AS (
                UPDATE {self._table} SET batch_id = $1
                WHERE id = ANY($2) AND leased_by = $6 AND batch_id IS NULL RETURNING 1
            )
            SELECT count(*) FROM marked
        """
        values = (batch.id, members, self._source, self._organization_id, sealed, self._ledger.me)
        if await self._ledger.pool.fetchval(storing, *values) == len(members):
            return batch
        await self.dissolve(batch)
        return None

    async def claim(self) -> Batch | None:
        row = await self._ledger.pool.fetchrow(
            f"""
            UPDATE provider_batches SET leased_until = {_LEASE}
            WHERE id = (
                SELECT id FROM provider_batches WHERE source = $1 AND leased_until < now()
                LIMIT 1 FOR UPDATE SKIP LOCKED
            )
            RETURNING id, members, sealed_mails
            """,
            self._source,
        )
        if not row or self._ledger.holds_any(row["members"]):
            return None
        plain = zlib.decompress(self._keys.decrypt(row["sealed_mails"]))
        return Batch(row["id"], row["members"], msgspec.json.decode(plain, type=list[ResendMail]))

    async def release(self, batch: Batch) -> None:
        await self._ledger.pool.execute("UPDATE provider_batches SET leased_until = now() WHERE id = $1", batch.id)

    async def dissolve(self, batch: Batch | None = None) -> None:
        """Deletes it, or all of the stream's that nobody holds. Members with no outcome can be claimed alone again."""
        await self._ledger.pool.execute(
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
    """Those whose worker died between storing the outcomes and deleting the batch."""
    await platform.db.execute(
        text("""
            DELETE FROM provider_batches b WHERE leased_until < now() - interval '1 h'
            AND NOT EXISTS (SELECT FROM email_sends WHERE id = ANY(b.members) AND batch_id = b.id)
            AND NOT EXISTS (SELECT FROM system_mails WHERE id = ANY(b.members) AND batch_id = b.id)
        """)
    )
