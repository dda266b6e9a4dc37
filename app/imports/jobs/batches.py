"""Stores a file's people between reading and import: each address once, in batches that are merged one by one."""

import asyncio
import zlib
from collections import Counter
from collections.abc import AsyncIterator
from typing import cast

import msgspec
from msgspec.structs import replace
from sqlalchemy import delete, insert, select

from app.audience.fields import fields
from app.audience.subscribers import upserts
from app.audience.subscribers.people import Person
from app.core.text import addresses
from app.core.text.words import folded, pluralize, quoted
from app.imports.jobs.previews import replace_nul
from app.imports.reader import Entry
from app.models.audience import Status
from app.models.handles import Tenant
from app.models.imports import ImportBatch, ImportJob, RefusedRow

BATCH_ROWS = 5_000
_BATCH_BYTES = 5_000_000
_DOUBTED_ELSEWHERE = "Another row with this address leaves its consent unclear."
_IN_ORDER = """
    SELECT email, entry, is_doubted FROM (
        SELECT *, min(place) OVER same AS first_place, bool_or(entry IS NULL) OVER same AS is_doubted
        FROM staged WINDOW same AS (PARTITION BY email)
    ) placed
    WHERE entry IS NOT NULL ORDER BY first_place, place
"""
_entry_decoder, _batch_decoder = msgspec.json.Decoder(Entry), msgspec.json.Decoder(list[Entry])


class Staging:
    """Groups rows by address in Postgres, however far apart they are, so that memory stays flat.

    Merged row by row, someone whose opt-out comes last would be active, and could be mailed, until then.
    """

    def __init__(self, tenant: Tenant, job: ImportJob) -> None:
        self._tenant, self._job = tenant, job
        self.valid = self.refused = self.distinct = self.sharing = 0
        self._has_table = False

    async def add(self, entries: list[Entry]) -> None:
        """Stages rows. One in doubt is staged too, with no entry, as it holds back the other rows of its address."""
        driver = await self._tenant.transaction.driver()
        if not self._has_table:
            await driver.execute("""
                CREATE TEMPORARY TABLE IF NOT EXISTS staged (place int, email text COLLATE "C", entry bytea)
                ON COMMIT DROP
            """)
            self._has_table = True
        readable = ((entry, entry.person) for entry in entries if entry.person)
        rows = [(n, person.email, msgspec.json.encode(entry)) for n, (entry, person) in enumerate(readable, self.valid)]
        doubted = [(None, entry.doubted_address, None) for entry in entries if entry.doubted_address]
        await driver.copy_records_to_table("staged", records=[*rows, *doubted])
        self.valid += len(rows)
        self.refused += await _store_refusals(self._tenant, self._job, entries)

    @property
    def notices(self) -> list[str]:
        rows = pluralize(self.sharing, "row names", "rows name")
        return [f"{rows} a second person on one address. The first person’s name is kept."] if self.sharing else []

    async def store(self, tag: str) -> AsyncIterator[list[Person]]:
        """Writes the batches, and yields each one's people."""
        batch: list[Entry] = []
        size = 0
        async for entry, length in self._merge_by_address():
            if tag and entry.person:
                entry.person.tags.append(tag)
            batch.append(entry)
            size += length
            if size > _BATCH_BYTES or len(batch) == BATCH_ROWS:
                yield await self._store(batch)
                batch, size = [], 0
        if batch:
            yield await self._store(batch)

    async def _merge_by_address(self) -> AsyncIterator[tuple[Entry, int]]:
        if not self.valid:
            return
        driver = await self._tenant.transaction.driver()
        await driver.execute(f"DECLARE in_order NO SCROLL CURSOR FOR {_IN_ORDER}")
        first, email, length = None, None, 0
        while rows := await driver.fetch("FETCH 1000 FROM in_order"):
            held_back, sharing = [], []
            for address, content, is_doubted in rows:
                entry = _entry_decoder.decode(content)
                if is_doubted and entry.person and entry.person.status is Status.ACTIVE:
                    held_back.append(replace(entry, refusal=_DOUBTED_ELSEWHERE))
                elif address != email:
                    if first:
                        yield first, length
                    first, email, length = entry, address, len(content)
                elif reason := _absorb(cast(Entry, first), entry):
                    sharing.append(replace(entry, refusal=reason))
            self.valid -= len(held_back)
            self.refused += await _store_refusals(self._tenant, self._job, held_back)
            self.sharing += await _store_refusals(self._tenant, self._job, sharing, is_skipped=True)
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
    entries = _decode_batch(content)
    people = [entry.person for entry in entries if entry.person]
    # An option may have been renamed since the file was read.
    if renamed := {key: each for key, each in (await fields.list_by_key(tenant)).items() if each.former_options}:
        for person in people:
            person.fields |= fields.keep_valid_values(renamed, person.fields)
    result = await upserts.upsert(tenant, people)
    for position, reason in result.refusals.items():
        entries[position].refusal = reason
    refused, created, updated = await _store_refusals(tenant, job, entries), len(result.created), len(result.updated)
    counts = Counter(created=created, updated=updated, skipped=len(entries) - created - updated - refused)
    job.result, job.error_count = dict(Counter(job.result) + counts), job.error_count + refused
    return len(entries)


async def drop_rows(tenant: Tenant, job: ImportJob, emails: list[str]) -> None:
    """Takes these addresses out of the batches that are not merged yet."""
    for batch_id in list(await tenant.db.scalars(select(ImportBatch.id).filter_by(import_job_id=job.id))):
        batch = await tenant.get(ImportBatch, batch_id)
        entries = await asyncio.to_thread(_decode_batch, batch.content)
        kept = [entry for entry in entries if not entry.person or entry.person.email not in emails]
        if len(kept) < len(entries):
            batch.content = zlib.compress(msgspec.json.encode(kept), 1)
            job.result = dict(Counter(job.result) + Counter(skipped=len(entries) - len(kept)))


def _decode_batch(batch: bytes) -> list[Entry]:
    entries = _batch_decoder.decode(zlib.decompress(batch))
    for entry in entries:
        if entry.person and not entry.person.email.isascii():  # An earlier version may have stored it as typed.
            entry.person.email = addresses.as_stored(entry.person.email)
    return entries


def _absorb(first: Entry, later: Entry) -> str | None:
    """Merges a later row of one address into the first. If it names another person, returns the note about that."""
    one, other = cast(Person, first.person), cast(Person, later.person)
    pairs = ((one.first_name, other.first_name), (one.last_name, other.last_name))
    if all(not kept or not given or folded(kept) == folded(given) for kept, given in pairs):
        one.absorb(other)
        return None
    one.absorb(replace(other, first_name="", last_name="", fields={}, locale=None))
    place = f"line {first.line:,}" + (f" of {quoted(first.part)}" if first.part != later.part else "")
    return f"The person on {place} has the same address, and keeps their name and fields. Status and tags are merged."


async def _store_refusals(tenant: Tenant, job: ImportJob, entries: list[Entry], *, is_skipped: bool = False) -> int:
    """Stores the entries that have a refusal, and returns their number."""
    same = (job.organization_id, job.id, is_skipped)
    rows = [(*same, e.part, e.line, replace_nul(e.refusal), replace_nul(e.text.strip())) for e in entries if e.refusal]
    if rows:
        columns = ("organization_id", "import_job_id", "is_skipped", "part", "line", "reason", "content")
        driver = await tenant.transaction.driver()
        await driver.copy_records_to_table(RefusedRow.__tablename__, records=rows, columns=columns)
    return len(rows)
