"""Looks for consent that was stored as a plain field, by importing the subscribers' own fields as if they were a file.

So it asks the same questions as any import, and applying the answers is confirming it. It changes statuses only.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any
from uuid import UUID

import msgspec
from sqlalchemy import BigInteger, BindParameter, Select, Subquery, Text, case, cast, func, select
from sqlalchemy.dialects.postgresql import BIT

from app.audience.subscribers.people import Person
from app.audience.tags import tags
from app.core import watchdog
from app.imports import limits
from app.imports.columns.layout import Layout, detect
from app.imports.columns.products import EMPTY_CELL, STORED_FIELDS
from app.imports.columns.vocabulary import MARKS, Meaning
from app.imports.consent.columns import StatusColumn
from app.imports.consent.headings import Heading
from app.imports.consent.rules import MentionRule
from app.imports.files.sheets import Sheet, Spool
from app.imports.options import ImportOptions
from app.imports.reader import Entry, Reader
from app.models.audience import Status, Subscriber, SubscriberTag
from app.models.consent import ConsentRecord, HistoryEntry
from app.models.handles import Tenant
from app.models.imports import ImportJob

NAME = "Consent in stored fields"
NOTHING_FOUND = "No active subscriber has a field that looks like an opt-out, a bounce or missing consent."
_ADDRESS, _TAGS = "Address of the subscriber", "Their tags"


class StoredFieldsReader(Reader):
    """Gives only the people whom the answers stop, with nothing but their address and status."""

    def survey(self, file: IO[bytes], spool: Spool) -> None:
        if file.seek(0, 2):
            super().survey(file, spool)

    @property
    def notices(self) -> list[str]:
        return []

    def entries(self) -> Iterator[list[Entry]]:
        for entries in super().entries():
            stopped = (each for each in entries if each.person and each.person.status is not Status.ACTIVE)
            yield [Entry("", each.line, "", each.person) for each in stopped]

    def _detect_layout(self, sheet: Sheet) -> Layout:
        options = replace(self._options, columns={_ADDRESS: Meaning.EMAIL}, email_columns=[])
        return detect(sheet, STORED_FIELDS, options, self._context.fields)

    def _find_status_columns(self, layout: Layout) -> list[StatusColumn]:
        found = super()._find_status_columns(layout)
        for column in layout.columns:
            if column.meaning is not Meaning.EMAIL:
                column.meaning, column.is_also_field = Meaning.IGNORE, False
        return [replace(each, is_plain=False) for each in found]


async def find_or_create(tenant: Tenant) -> ImportJob:
    """Returns the organization's one unfinished check."""
    await tenant.lock_organization()
    if unfinished := await tenant.db.scalar(select(ImportJob).filter_by(reads_stored_fields=True, completed_at=None)):
        return unfinished
    options, started_by = ImportOptions().to_json(), tenant.actor.to_json()
    return await tenant.add(ImportJob(filename=NAME, options=options, started_by=started_by, reads_stored_fields=True))


def select_waiting(organization_id: BindParameter[UUID]) -> Select[UUID]:
    """A query for the id of the check that has found something, until the team has applied or dismissed it."""
    own = select(ImportJob.id).filter_by(organization_id=organization_id, reads_stored_fields=True)
    return own.where(ImportJob.confirmed_at.is_(None), ImportJob.preview.is_not(None)).limit(1)


async def write(tenant: Tenant, file: IO[bytes]) -> None:
    """Writes active subscribers' fields as JSON Lines.

    An import stores no empty cell, so an unticked box shows only as a key that others of the same import have.
    """
    people = _select_with_arrival()
    keys, expected = set(), defaultdict(list)
    for key, arrivals in await tenant.db.execute(_select_keys(people)):
        keys.add(key)
        hint = Heading(key).hint
        if hint and hint.meaning not in MARKS:
            for arrival in filter(None, arrivals):
                expected[arrival].append(key)
    telling = {tag.id: tag.name for tag in await tags.list_tags(tenant) if MentionRule().to_value(tag.name)}
    found = await tenant.db.stream(_select_unchanged(people, list(telling)))
    async for rows in found.partitions(1_000):
        watchdog.report_progress()
        for email, stored, arrival, tag_ids in rows:
            filled = Person(email, fields=stored).filled_fields
            cells = dict.fromkeys(expected.get(arrival, ()), EMPTY_CELL) | {k: filled[k] for k in filled if k in keys}
            cells |= {_TAGS: telling[min(tag_ids)]} if tag_ids else {}
            if cells:
                file.write(msgspec.json.encode({_ADDRESS: email} | cells | {_ADDRESS: email}) + b"\n")
    file.flush()


def _select_with_arrival() -> Subquery:
    """Selects the subscribers, each imported one with the number of the batch in which it arrived.

    An id begins with its time in milliseconds, and those of one batch follow each other closely.
    """
    digits = func.left(func.replace(cast(Subscriber.id, Text), "-", ""), 12)
    milliseconds = cast(cast(func.concat("x", digits), BIT(48)), BigInteger)
    gap = milliseconds - func.lag(milliseconds).over(order_by=Subscriber.id)
    columns = (Subscriber.id, Subscriber.email, Subscriber.status, Subscriber.source, Subscriber.fields.label("fields"))
    spaced = select(*columns, gap.label("gap")).subquery()
    batch = 1 + func.count().filter(spaced.c.gap > 50).over(order_by=spaced.c.id)
    return select(spaced, case((spaced.c.source == "import", batch)).label("arrival")).subquery()


def _select_keys(people: Subquery) -> Select[str, Any]:
    """Selects the commonest keys of their fields, each with the batches that have it."""
    uses = select(func.jsonb_object_keys(people.c.fields).label("name"), people.c.arrival).subquery()
    keys = select(uses.c.name, func.array_agg(uses.c.arrival.distinct())).group_by(uses.c.name)
    return keys.order_by(func.count().desc(), uses.c.name).limit(limits.MAX_COLUMNS - 2)


def _select_unchanged(people: Subquery, tag_ids: list[UUID]) -> Select[str, Any, Any, Any]:
    """Selects the active, except those who overruled an old file by signing up or by being made active on purpose."""
    held = select(func.array_agg(SubscriberTag.tag_id)).filter_by(subscriber_id=people.c.id)
    signups = select(ConsentRecord.id).filter_by(subscriber_id=people.c.id, channel="form")
    changes = select(func.count(HistoryEntry.status)).filter_by(subscriber_id=people.c.id)
    held_tags = held.where(SubscriberTag.tag_id.in_(tag_ids)).scalar_subquery()
    return select(people.c.email, people.c.fields, people.c.arrival, held_tags).where(
        people.c.status == Status.ACTIVE, ~signups.exists(), changes.scalar_subquery() <= 1
    )
