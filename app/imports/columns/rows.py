"""Turns a row's cells into a person."""

import re
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache, partial
from typing import Any

import msgspec

from app.audience.fields import field_values, fields
from app.audience.subscribers import subscribers
from app.audience.subscribers.people import Person, Proof
from app.audience.tags import tags
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import BadValue
from app.core.text import addresses, dates, languages
from app.core.text.words import NO, YES, folded, pluralize, quoted
from app.imports.columns import cells, names, reader_choices
from app.imports.columns.layout import Column, Layout
from app.imports.columns.vocabulary import (
    ABOUT_STATUS,
    EMPTY_WORDS,
    NAMES,
    PLACEHOLDERS,
    STATUSES,
    SURELY_STOPPED,
    TIMESTAMPS,
    Meaning,
)
from app.imports.consent.statuses import StatusReader
from app.imports.context import ImportContext
from app.imports.files.records import Record
from app.models.audience import Status

_IN_PROOF = {
    Meaning.CONSENTED_AT: "consented_at",
    Meaning.CONSENT_IP: "ip_address",
    Meaning.CONFIRMED_AT: "confirmed_at",
    Meaning.CONFIRMED_IP: "confirmed_ip_address",
}
_SURELY_FEW_CHARACTERS = 15_000  # A plain row that is shorter cannot exceed the limit on fields.
_tag_rule = lru_cache(tags.MAX_TAGS)(tags.name_rule)

Step = Callable[[Person, str], None]


class RowReader:
    def __init__(self, layout: Layout, status_reader: StatusReader, context: ImportContext) -> None:
        self.notices: dict[str, str] = {}
        self._layout, self._context = layout, context
        self._address_index = layout.find_columns(Meaning.EMAIL)[0].index
        self._status_columns = layout.find_columns(*ABOUT_STATUS)
        passed = {Meaning.EMAIL, Meaning.IGNORE, *ABOUT_STATUS}
        used = [column for column in layout.columns if column.samples]
        self._steps = [(column, self._choose_step(column)) for column in used if column.meaning not in passed]
        self._steps += [
            (column, partial(self._read_also_as_field, column))
            for column in used
            if column.is_also_field and column.meaning is not Meaning.FIELD
        ]
        self._name_columns = layout.find_columns(*NAMES, Meaning.CREATED_AT)
        self._has_json = bool(layout.find_columns(Meaning.METADATA))
        # In Postwren's own export, which has a column of JSON, "NULL" is a value like any other.
        self._placeholders = layout.product.placeholders | (frozenset() if self._has_json else PLACEHOLDERS)
        self._width = len(layout.columns)
        self._keys_size = sum(len(column.key) for column in used)
        self._named_width = 0 if layout.sheet.has_fixed_cells else len(layout.sheet.headings)
        self._status_reader, self._address_above = status_reader, ""
        self._full_name, self._tomorrow = "", clock.now() + timedelta(days=1)

    def read(self, record: Record, at_least: list[Status]) -> Person:
        """Reads a row, or raises `BadValue`. The person gets a status as strict as each of `at_least`."""
        row = record.cells + [""] * (self._width - len(record.cells))
        above, self._address_above = self._address_above, row[self._address_index].lower()
        try:
            if record.problem:
                raise BadValue(record.problem)
            if self._named_width and any(row[self._named_width :]):
                self._allow_extra_cells(record, row)
        except BadValue:
            if left := self._find_stray_opt_out(record, row, re.split(r'[,;\t|"]', record.text)):
                return left
            raise
        if self._status_columns and not any(row[column.index] for column in self._status_columns):
            strayed = [row[column.index] for column in self._name_columns]
            if left := self._find_stray_opt_out(record, row, strayed):
                return left
        self._full_name, address = cells.split_name_and_address(row[self._address_index])
        if not address:
            raise BadValue("This row has no email address.")
        person = Person(addresses.normalise(address))
        for status in at_least:
            person.restrict_to(status)
        self._status_reader.restrict(person, record, continues=above == self._address_above)
        for column, step in self._steps:
            cell = row[column.index]
            if cell and cell not in self._placeholders:
                try:
                    if column.index in record.json_cells and column.meaning is Meaning.FIELD and not column.definition:
                        person.fields[column.key] = msgspec.json.decode(cell)
                    else:
                        step(person, cell)
                except BadValue as error:
                    self._refuse(person, f"{column.heading}: {error}")
        return self._finish(person, record)

    def _find_stray_opt_out(self, record: Record, row: list[str], suspects: list[str]) -> Person | None:
        """Rescues an opt-out from a row whose cells have shifted, trusting only its address and status word."""
        found = [STATUSES[word] for word in (folded(cell[:200]) for cell in suspects) if word in SURELY_STOPPED]
        if not self._status_columns or not found or not cells.is_address(row[self._address_index]):
            return None
        person = Person(addresses.normalise(cells.split_name_and_address(row[self._address_index])[1]))
        for status in found:
            person.restrict_to(status)
        self.notices.setdefault(
            "stray opt-outs",
            f"Some broken rows, the first on line {record.line:,}, say that the person left. Only that is imported.",
        )
        return person

    def _allow_extra_cells(self, record: Record, row: list[str]) -> None:
        """Accepts a row that an unquoted separator has made too long, unless a status may have shifted."""

        def is_known(cell: str) -> bool:
            word = folded(cell[:200])
            return word in STATUSES or word in YES or word in NO

        is_in_place = all(is_known(row[column.index]) for column in self._status_columns)
        if not is_in_place or (self._status_columns and any(map(is_known, row[self._named_width :]))):
            has = pluralize(self._named_width, "column")
            raise BadValue(f"This row has {len(record.cells)} cells, and the file has {has}.")
        self.notices.setdefault(
            "extra cells",
            f"Some rows, the first on line {record.line:,}, have more cells than the header. "
            "The extra ones are kept as fields. Check that the other cells have not shifted.",
        )

    def _finish(self, person: Person, record: Record) -> Person:
        try:
            if self._full_name and not person.first_name and not person.last_name:
                person.first_name, person.last_name = map(subscribers.name_rule, names.split(self._full_name))
        except BadValue as error:
            self._refuse(person, f"Name: {error}")
        is_plain = not self._has_json and not self._layout.sheet.has_fixed_cells and "\x00" not in record.text
        try:
            if not is_plain or len(record.text) + self._keys_size > _SURELY_FEW_CHARACTERS:
                subscribers.fields_rule(person.fields)
        except BadValue as error:
            self._refuse(person, f"Other columns: {error}")
            person.fields = {}
        if person.proof and not person.created_at:
            person.created_at = person.proof[0].consented_at or person.proof[0].confirmed_at
        return person

    def _refuse(self, person: Person, reason: str) -> None:
        """Refuses the row, unless its person has left: losing an opt-out is worse than losing a cell."""
        if not person.status.is_stopped:
            raise BadValue(reason)
        self.notices.setdefault(
            "bad cells", "Some people who left have a cell that cannot be read. They are imported without it."
        )

    def _choose_step(self, column: Column) -> Step:
        if column.meaning in TIMESTAMPS:
            return partial(self._read_datetime, column)
        steps: dict[Meaning, Step] = {
            Meaning.FIRST_NAME: self._read_first_name,
            Meaning.LAST_NAME: lambda person, cell: setattr(person, "last_name", subscribers.name_rule(cell)),
            Meaning.FULL_NAME: lambda _, cell: setattr(self, "_full_name", cell),
            Meaning.TAGS: self._read_tags,
            Meaning.LOCALE: partial(self._read_locale, column),
            Meaning.CONSENT_IP: partial(self._read_ip_address, column),
            Meaning.CONFIRMED_IP: partial(self._read_ip_address, column),
            Meaning.CONSENT_RECORDS: lambda person, cell: person.proof.extend(cells.parse_consent_records(cell)),
            Meaning.READER_CHOICES: reader_choices.read,
            Meaning.METADATA: partial(self._read_metadata, column),
        }
        return steps.get(column.meaning) or partial(self._read_field, column)

    def _read_tags(self, person: Person, cell: str) -> None:
        is_one = cell.casefold() in self._context.tag_names and not self._layout.product.is_postwren
        person.tags.extend(map(_tag_rule, [cell] if is_one else cells.parse_tags(cell)))

    def _read_first_name(self, person: Person, cell: str) -> None:
        name = cell if self._layout.product.is_postwren else names.strip_titles(cell)
        person.first_name = subscribers.name_rule(name)

    def _read_datetime(self, column: Column, person: Person, cell: str) -> None:
        found = dates.parse_datetime(cell, column.date_order, self._context.zone)
        if not found:
            self._keep_as_field(column, person, cell, "a date")
        elif column.meaning is Meaning.CREATED_AT and found > self._tomorrow:
            self._keep_as_field(column, person, cell, "a date in the past")
        elif column.meaning is Meaning.CREATED_AT:
            person.created_at = found
        else:
            _add_to_proof(person, column, found)

    def _read_locale(self, column: Column, person: Person, cell: str) -> None:
        try:
            person.locale = languages.validate_locale(cell)
        except BadValue:
            self._keep_as_field(column, person, cell, "a language")

    def _read_ip_address(self, column: Column, person: Person, cell: str) -> None:
        if found := cells.parse_ip_address(cell):
            _add_to_proof(person, column, found)
        else:
            self._keep_as_field(column, person, cell, "an IP address")

    def _keep_as_field(self, column: Column, person: Person, cell: str, what: str) -> None:
        if folded(cell) not in EMPTY_WORDS:
            person.fields[column.key] = cell
            self.notices.setdefault(
                column.heading, f"Some cells under {quoted(column.heading)} are not {what}. They are kept as a field."
            )

    def _read_metadata(self, column: Column, person: Person, cell: str) -> None:
        if not cell.startswith("{"):
            return None if folded(cell) in EMPTY_WORDS else self._read_field(column, person, cell)
        try:
            person.fields |= fields.validate_values(self._context.fields, cells.parse_json_object(cell), {})
        except Invalid as error:
            raise BadValue(" ".join(f"{name}: {reason}" for name, reason in error.errors.items())) from None

    def _read_also_as_field(self, column: Column, person: Person, cell: str) -> None:
        """Fills a field from a column with another meaning. A cell that does not fit does not cost its row."""
        try:
            self._read_field(column, person, cell)
        except BadValue:
            text = f"Some cells under {quoted(column.heading)} do not fit your field of that name, and do not fill it."
            self.notices.setdefault(f"unfit {column.heading}", text)

    def _read_field(self, column: Column, person: Person, cell: str) -> None:
        cell = cells.unwrap_digits(cell)
        if not column.definition:
            person.fields[column.key] = cell
            return
        try:
            value = field_values.parse_text(column.definition, cell, column.date_order, column.decimal_mark)
            person.fields[column.key] = value
        except BadValue:
            if folded(cell) not in EMPTY_WORDS:
                raise


def _add_to_proof(person: Person, column: Column, value: Any) -> None:
    person.proof = person.proof or [Proof()]
    setattr(person.proof[0], _IN_PROOF[column.meaning], value)
