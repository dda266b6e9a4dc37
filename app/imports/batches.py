"""The people of a file between its reading and its import: each address once, in batches that are merged one by one."""

import asyncio
import zlib
from collections import Counter
from collections.abc import AsyncIterator

import msgspec
from sqlalchemy import delete, insert, select

from app.audience import upserts
from app.audience.people import Person
from app.imports.previews import storable
from app.imports.reader import Entry
from app.models.handles import Tenant
from app.models.imports import ImportBatch, ImportJob, RefusedRow

BATCH_ROWS = 5_000
_BATCH_BYTES = 5_000_000
_entry_decoder, _batch_decoder = msgspec.json.Decoder(Entry), msgspec.json.Decoder(list[Entry])


class Staging:
    """Postgres brings an address's rows together, however far apart they are, so that memory stays flat.

    Merged row by row, someone whose opt-out comes last would be active, and could be mailed, until then.
    """

    def __init__(self, tenant: Tenant, job: ImportJob) -> None:
        self._tenant, self._job = tenant, job
        self.valid = self.refused = self.distinct = 0

    async def add(self, entries: list[Entry]) -> None:
        driver = await self._tenant.transaction.driver()
        if not self.valid:
            await driver.execute("""
                CREATE TEMPORARY TABLE IF NOT EXISTS staged (place int, email text COLLATE "C", entry bytea)
                ON COMMIT DROP
            """)
        readable = ((entry, entry.person) for entry in entries if entry.person)
        rows = [(n, person.email, msgspec.json.encode(entry)) for n, (entry, person) in enumerate(readable, self.valid)]
        await driver.copy_records_to_table("staged", records=rows)
        self.valid += len(rows)
        self.refused += await _refuse(self._tenant, self._job, entries)

    async def store(self, tag: str) -> AsyncIterator[list[Person]]:
        """Writes the batches, and yields each one's people."""
        batch: list[Entry] = []
        size = 0
        async for entry, length in self._merged():
            if tag and entry.person:
                entry.person.tags.append(tag)
            batch.append(entry)
            if (size := size + length) > _BATCH_BYTES or len(batch) == BATCH_ROWS:
                yield await self._store(batch)
                batch, size = [], 0
        if batch:
            yield await self._store(batch)

    async def _merged(self) -> AsyncIterator[tuple[Entry, int]]:
        if not self.valid:
            return
        driver = await self._tenant.transaction.driver()
        in_order = "SELECT email, entry FROM staged ORDER BY min(place) OVER (PARTITION BY email), place"
        await driver.execute(f"DECLARE in_order NO SCROLL CURSOR FOR {in_order}")
        first, email, length = None, None, 0
        while rows := await driver.fetch("FETCH 1000 FROM in_order"):
            for row in rows:
                entry = _entry_decoder.decode(row[1])
                if row[0] != email:
                    if first:
                        yield first, length
                    first, email, length = entry, row[0], len(row[1])
                elif first and first.person and entry.person:
                    first.person.absorb(entry.person)
        await driver.execute("CLOSE in_order")
        if first:
            yield first, length

    async def _store(self, batch: list[Entry]) -> list[Person]:
        content = await asyncio.to_thread(zlib.compress, msgspec.json.encode(batch), 1)
        place = {"organization_id": self._job.organization_id, "import_job_id": self._job.id, "position": self.distinct}
        await self._tenant.db.execute(insert(ImportBatch).values(content=content, **place))
        self.distinct += len(batch)
        return [entry.person for entry in batch if entry.person]


async def merge_next(tenant: Tenant, job: ImportJob) -> int | None:
    """Merges one batch, if there is one, and counts it on the job in the same transaction. Returns its size."""
    first = select(ImportBatch.id).filter_by(import_job_id=job.id).order_by(ImportBatch.position).limit(1)
    taking = delete(ImportBatch).filter_by(id=first.scalar_subquery()).returning(ImportBatch.content)
    if not (content := await tenant.db.scalar(taking.execution_options(synchronize_session=False))):
        return None
    entries = _batch_decoder.decode(zlib.decompress(content))
    result = await upserts.upsert(tenant, [entry.person for entry in entries if entry.person])
    for position, reason in result.refusals.items():
        entries[position].refusal = reason
    refused, created, updated = await _refuse(tenant, job, entries), len(result.created), len(result.updated)
    counts = Counter(created=created, updated=updated, skipped=len(entries) - created - updated - refused)
    job.result, job.error_count = dict(Counter(job.result) + counts), job.error_count + refused
    return len(entries)


async def drop_rows(tenant: Tenant, job: ImportJob, addresses: list[str]) -> None:
    for batch_id in list(await tenant.db.scalars(select(ImportBatch.id).filter_by(import_job_id=job.id))):
        batch = await tenant.get(ImportBatch, batch_id)
        plain = await asyncio.to_thread(zlib.decompress, batch.content)
        if any(address.encode() in plain for address in addresses):
            entries = _batch_decoder.decode(plain)
            kept = [entry for entry in entries if not entry.person or entry.person.email not in addresses]
            batch.content = zlib.compress(msgspec.json.encode(kept), 1)
            job.result = dict(Counter(job.result) + Counter(skipped=len(entries) - len(kept)))


async def _refuse(tenant: Tenant, job: ImportJob, entries: list[Entry]) -> int:
    ids = (job.organization_id, job.id)
    rows = [(*ids, e.part, e.line, storable(e.refusal), storable(e.text.strip())) for e in entries if e.refusal]
    if rows:
        columns = ("organization_id", "import_job_id", "part", "line", "reason", "content")
        driver = await tenant.transaction.driver()
        await driver.copy_records_to_table(RefusedRow.__tablename__, records=rows, columns=columns)
    return len(rows)
