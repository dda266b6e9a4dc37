"""A subscriber file as a stream of people and refusals, in flat memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from itertools import islice
from typing import IO

from app.audience import subscribers, tags
from app.audience.consent_in_bulk import Person
from app.core import addresses
from app.core.inputs import BadValue
from app.core.words import counted, quoted
from app.imports import cells, layout
from app.imports.dates import DateColumn
from app.imports.decoding import Lines
from app.imports.layout import Column
from app.imports.records import Record, records
from app.imports.vocabulary import Meaning

_SAMPLE_LINES = 500


@dataclass(slots=True)
class Entry:
    """A row, with either the person in it or the reason that it is refused."""

    line: int
    text: str
    person: Person | None = None
    refusal: str = ""


class Reader:
    def __init__(self, file: IO[bytes], zone: tzinfo) -> None:
        """Goes through the whole file once, so that it is refused before anything is imported, or not at all."""
        self._lines = Lines(file)
        self._layout = layout.detect(list(islice(self._lines, _SAMPLE_LINES)))
        self._columns = self._layout.columns
        self._dates = DateColumn(zone)
        self._unclear_date = ""
        self.total = 0
        dated = [index for index, column in enumerate(self._columns) if column.meaning is Meaning.CREATED_AT]
        for record in self._records():
            self.total += 1
            if dated and dated[0] < len(record.cells):
                self._dates.learn(record.cells[dated[0]])

    @property
    def mapping(self) -> list[list[str]]:
        return [[column.heading, column.meaning] for column in self._columns if column.samples]

    @property
    def notices(self) -> list[str]:
        return [*self._lines.notices, *self._layout.notices, *filter(None, [self._unclear_date])]

    def entries(self, skip: int = 0) -> Iterator[Entry]:
        for record in islice(self._records(), skip, None):
            try:
                yield Entry(record.line, record.text, self._person(record))
            except BadValue as error:
                yield Entry(record.line, record.text, refusal=str(error))

    def _records(self) -> Iterator[Record]:
        header, first_line = self._layout.header, self._layout.first_line
        for record in records(self._lines, self._layout.separator):
            is_comment = record.text.startswith("#") and not any(map(cells.is_address, record.cells))
            if record.line >= first_line and not is_comment and not (header and record.cells == header.cells):
                yield record

    def _person(self, record: Record) -> Person:
        if record.has_open_quote:
            raise BadValue("A quotation mark in this row is never closed.")
        width = len(self._columns)
        if any(record.cells[width:]):
            # The cells may have shifted, and the status with them.
            raise BadValue(f"This row has {len(record.cells)} cells, and the file has {counted(width, 'column')}.")
        person, full_name = Person(""), ""
        for column, cell in zip(self._columns, record.cells + [""] * (width - len(record.cells)), strict=False):
            if column.meaning is Meaning.EMAIL:
                name, address = cells.name_and_address(cell)
                if not address:
                    raise BadValue("This row has no email address.")
                person.email, full_name = addresses.normalise(address), full_name or name
            elif column.meaning is Meaning.FULL_NAME:
                full_name = cell or full_name
            elif cell or column.meaning is Meaning.CONSENT:
                self._read(person, column, cell)
        if full_name and not person.first_name and not person.last_name:
            person.first_name, person.last_name = cells.split_name(full_name)
        return _checked(person)

    def _read(self, person: Person, column: Column, cell: str) -> None:
        match column.meaning:
            case Meaning.FIRST_NAME:
                person.first_name = cell
            case Meaning.LAST_NAME:
                person.last_name = cell
            case Meaning.TAGS:
                person.tags += cells.tags(cell)
            case Meaning.METADATA:
                person.fields |= cells.fields(column.heading, cell)
            case Meaning.FIELD:
                _keep(person, column, cell)
            case Meaning.CREATED_AT:
                person.created_at = self._dates.read(cell)
                if person.created_at is None:
                    _keep(person, column, cell)
                    self._unclear_date = self._unclear_date or (
                        f"Dates like {quoted(cell)} under {quoted(column.heading)} are unclear, so they were kept as "
                        "a field and not as the signup date. Write them like 2026-12-31."
                    )
            case _:
                status = cells.status(column.meaning, column.heading, cell)
                person.status = max(person.status, status, key=lambda each: each.strictness)


def _keep(person: Person, column: Column, cell: str) -> None:
    key = column.key
    while key in person.fields:
        key += "_2"
    person.fields[key] = cell


def _checked(person: Person) -> Person:
    what = "First name"
    try:
        person.first_name = subscribers.name_rule(person.first_name)
        what = "Last name"
        person.last_name = subscribers.name_rule(person.last_name)
        what = "Tag"
        person.tags = [tags.name_rule(name) for name in person.tags]
        what = "Other columns"
        subscribers.fields_rule(person.fields)
    except BadValue as error:
        raise BadValue(f"{what}: {error}") from None
    return person
