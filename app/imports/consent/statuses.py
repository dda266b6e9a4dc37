"""Gives each row its statuses, from the columns' rules and the user's answers, and finds what is left in doubt."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from app.audience.subscribers.people import Person
from app.core.inputs import BadValue
from app.core.text.words import quoted
from app.imports.columns.layout import Layout
from app.imports.columns.vocabulary import STATUSES, Meaning
from app.imports.consent import values
from app.imports.consent.columns import StatusColumn
from app.imports.consent.rules import AnswerRule
from app.imports.consent.values import A_DATE, ANY_OTHER
from app.imports.files.records import Record
from app.imports.options import REFUSE, STATUS_CHOICES, ImportOptions
from app.models.audience import Status

CHOICES = STATUS_CHOICES | {REFUSE: "Not imported"}
_MAX_ASKED, _MAX_COUNTED, _LONGEST_ASKED = 12, 1_000, 150


class UnclearConsent(BadValue):
    """A row is refused because nobody has said whether its person may get mail."""

    def __init__(self, reason: str, email: str) -> None:
        super().__init__(reason)
        self.email = email


class ValueCount(Struct):
    """One of a column's values. `status` is what it gives, or what is proposed while `is_open`."""

    value: str
    count: int
    status: str
    is_asked: bool = False
    is_open: bool = False
    is_answered: bool = False  # By the user, now or earlier.
    holds_up: bool = False  # Whether nobody is imported while it is open.


class ColumnValues(Struct):
    """A column that speaks of consent, with its commonest values."""

    heading: str
    values: list[ValueCount]
    could_be_reversed: bool = False  # Its heading does not show which way round "yes" is.

    @property
    def is_asked(self) -> bool:
        return any(each.is_asked for each in self.values)

    @property
    def is_open(self) -> bool:
        return any(each.is_open for each in self.values)

    @property
    def surely_stops(self) -> bool:
        """Whether one of its values is understood as an opt-out, a bounce or the like."""
        return any(not each.is_asked and each.status != Status.ACTIVE for each in self.values)


class _CellStatus(NamedTuple):
    """One cell's value and status, after the user's answers."""

    value: str
    status: str  # Or `REFUSE`.
    is_asked: bool = False
    is_open: bool = False
    is_answered: bool = False

    @property
    def stops(self) -> bool:
        return not self.is_open and self.status not in (Status.ACTIVE, REFUSE)


@dataclass
class _Tally:
    readings: dict[str, _CellStatus] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    deciding: set[str] = field(default_factory=set)  # Values of people whom no other column stops.


def answer_name(heading: str, value: str) -> str:
    """The key of an answer in `ImportOptions.answers`."""
    return f"{heading}={value}"


class StatusReader:
    def __init__(
        self, layout: Layout, columns: list[StatusColumn], options: ImportOptions, remembered: dict[str, str]
    ) -> None:
        self.recalled: set[str] = set()  # The headings for which a remembered answer was used.
        self._layout, self._columns, self._options = layout, columns, options
        self._given = [_find_answers(column.heading, options.answers) for column in columns]
        self._remembered = [_find_answers(column.heading, remembered) for column in columns]
        self._words = {values.to_key(word): answer for word, answer in options.status_words.items()}
        self._read_cells = lru_cache(2_000)(self._judge_cells)
        self._read_cell = lru_cache(5_000)(self._judge_cell)

    def restrict(self, person: Person, row: Record, *, continues: bool) -> None:
        """Gives the person each stopping status in the row. Raises `BadValue` if there is none, but a cell is in doubt.

        A row that `continues` the one above, as the second line of an order does, may leave its cells empty.
        """
        unsettled = []
        for index, reading in self._read_cells(self._get_cells(row), continues):
            if reading.stops:
                person.restrict_to(Status(reading.status))
            elif reading.is_open or reading.status == REFUSE:
                unsettled.append((self._columns[index], reading))
        if unsettled and person.status is Status.ACTIVE:
            reason = _explain_refusal(*unsettled[0])
            is_asked = any(each.is_asked for _, each in unsettled)
            raise UnclearConsent(reason, person.email) if is_asked else BadValue(reason)

    def survey(self, *, anyone_may_be_active: bool) -> list[ColumnValues]:
        """Counts each column's values. One is asked about only if it decides whether someone gets mail."""
        tallies = [_Tally() for _ in self._columns]
        for (cells, continues), number in self._count_distinct_rows() if self._columns else ():
            readings = self._read_cells(cells, continues)
            is_deciding = anyone_may_be_active and not any(each.stops and not each.is_asked for _, each in readings)
            for index, reading in readings:
                tally, key = tallies[index], values.to_key(reading.value)
                if key not in tally.readings and len(tally.readings) >= _MAX_COUNTED:
                    if not reading.is_asked:
                        continue
                    reading, key = reading._replace(value=ANY_OTHER), ANY_OTHER
                tally.readings.setdefault(key, reading)
                tally.counts[key] += number
                if is_deciding:
                    tally.deciding.add(key)
        found = (
            ColumnValues(one.heading, _list_values(one, tally), one.rule.could_be_reversed)
            for one, tally in zip(self._columns, tallies, strict=True)
        )
        return [each for each in found if each.values]

    def _count_distinct_rows(self) -> Iterator[tuple[tuple[tuple[str, ...], bool], int]]:
        sheet, above = self._layout.sheet, None
        addresses = [column.index for column in self._layout.find_columns(Meaning.EMAIL)]
        for chunk in sheet.chunks():
            rows: Counter[tuple[tuple[str, ...], bool]] = Counter()
            for record in chunk:
                cells = record.cells
                address = "".join(cells[addresses[0] : addresses[0] + 1] if addresses else cells).lower()
                has_shifted = sheet.headings and any(cells[len(sheet.headings) :])
                if "@" in address and not record.problem and not has_shifted:
                    rows[self._get_cells(record), address == above] += 1
                above = address
            yield from rows.items()

    def _get_cells(self, row: Record) -> tuple[str, ...]:
        return tuple(column.get_cell(row) for column in self._columns)

    def _judge_cells(self, cells: tuple[str, ...], continues: bool) -> list[tuple[int, _CellStatus]]:
        said = ((index, self._read_cell(index, cell)) for index, cell in enumerate(cells) if cell or not continues)
        return [(index, reading) for index, reading in said if reading]

    def _judge_cell(self, index: int, cell: str) -> _CellStatus | None:
        column, product = self._columns[index], self._layout.product
        if product.is_stored_fields and not cell:
            return None
        value = column.rule.to_value("" if cell in product.placeholders else cell)
        if value is None:
            return None
        verdict = column.rule.judge(value)
        # Nobody who is already on the list is stopped without a question.
        is_asked = not verdict.is_sure or (product.is_stored_fields and verdict.status is not Status.ACTIVE)
        if is_asked and value == A_DATE and _is_main_status(column, Meaning.STATUS):
            return _CellStatus(cell, REFUSE)  # The row is broken, and there is nothing to ask.
        if is_asked and ("@" in value or len(value) > _LONGEST_ASKED):
            value = ANY_OTHER
        if answer := self._find_answer(index, values.to_key(value), is_asked):
            return _CellStatus(value, answer, is_asked, is_answered=True)
        is_accepted = is_asked and self._options.accept_proposals
        return _CellStatus(value, verdict.status, is_asked, is_asked and not is_accepted, is_accepted)

    def _find_answer(self, index: int, key: str, is_asked: bool) -> str | None:
        column, given = self._columns[index], self._given[index]
        takes_words = isinstance(column.rule, AnswerRule) and (column.is_plain or key)
        answer = given.get(key) or (self._words.get(key) if takes_words else None)
        if is_asked and not answer:
            answer = given.get(ANY_OTHER)
        if answer:
            return answer
        if answer := self._remembered[index].get(key):
            self.recalled.add(column.heading)
        return answer


def _find_answers(heading: str, answers: dict[str, str]) -> dict[str, str]:
    start = answer_name(heading, "")
    own = (name for name in answers if name[: len(start)].casefold() == start.casefold())
    return {values.to_key(name[len(start) :].strip()): answers[name] for name in own}


def _list_values(column: StatusColumn, tally: _Tally) -> list[ValueCount]:
    """Returns the commonest values. Open ones beyond those are asked about together."""
    settled: list[ValueCount] = []
    asked: dict[str, ValueCount] = {}
    for key, count in tally.counts.most_common():
        reading = tally.readings[key]
        each = ValueCount(reading.value, count, reading.status, reading.is_asked, reading.is_open, reading.is_answered)
        if not each.is_asked:
            if each.status != REFUSE:
                settled.append(each)
        elif key in tally.deciding and len(asked) < _MAX_ASKED and key not in asked:
            asked[key], each.holds_up = each, _is_blocking(column, each.value)
        elif key in tally.deciding:
            rest = asked.setdefault(ANY_OTHER, ValueCount(ANY_OTHER, 0, each.status, is_asked=True))
            rest.count += count
            if each.is_open:
                rest.status, rest.is_open = Status.PENDING, True
    stopping_first = sorted(settled, key=lambda each: each.status == Status.ACTIVE)[: 2 * _MAX_ASKED]
    return sorted([*stopping_first, *asked.values()], key=lambda each: (each.value == ANY_OTHER, -each.count))


def _is_main_status(column: StatusColumn, *meanings: Meaning) -> bool:
    return column.is_plain and isinstance(column.rule, AnswerRule) and column.rule.hint.meaning in meanings


def _is_blocking(column: StatusColumn, value: str) -> bool:
    """Whether the value blocks the import: an unknown word in the main status column, or a gap under "subscribed"."""
    if not value:
        return _is_main_status(column, Meaning.CONSENT)
    is_word = len(value) <= 40 and not re.search(r"\d\W\d|\d{4}", value) and value not in (ANY_OTHER, A_DATE)
    is_unknown = values.to_key(value) not in STATUSES and values.parse_yes_or_no(value) is None
    return is_word and is_unknown and _is_main_status(column, Meaning.STATUS, Meaning.CONSENT)


def _explain_refusal(column: StatusColumn, reading: _CellStatus) -> str:
    under = f"Under {quoted(column.heading)}"
    said = {"": "the cell is empty", A_DATE: "the cell holds a date", ANY_OTHER: "the cell is not understood"}
    if not reading.is_asked and values.to_value(reading.value) == A_DATE:
        return f"{under}, {quoted(reading.value)} is not a status that Postwren knows, so consent is unclear."
    cell = said.get(reading.value) or f"the cell says {quoted(reading.value)}"
    if not reading.is_open:
        return f"{under}, {cell}, and you chose to leave such rows out."
    flag = shlex.quote(f"{answer_name(column.heading, reading.value)}={reading.status}")
    return (
        f"{under}, {cell}, so consent is unclear. To answer, import again with a status for it, "
        f"such as --answer {flag}, or with the API’s option “answers”."
    )
