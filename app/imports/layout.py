"""Finds a file's separator, its header and what each column holds, by name and by content."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from app.core.words import quoted
from app.imports import cells, dates
from app.imports.decoding import Unreadable
from app.imports.records import Record, records
from app.imports.vocabulary import COLUMNS, NO, STATUSES, YES, Meaning, folded

MAX_COLUMNS = 500
_SEPARATORS = ",;\t|"
_ONLY_ONE = (Meaning.EMAIL, Meaning.FIRST_NAME, Meaning.LAST_NAME, Meaning.FULL_NAME, Meaning.CREATED_AT)


@dataclass
class Column:
    heading: str
    meaning: Meaning
    samples: list[str]

    @cached_property
    def key(self) -> str:
        return cells.field_key(self.heading)

    @cached_property
    def addresses(self) -> int:
        return sum(map(cells.is_address, self.samples))


@dataclass
class Layout:
    separator: str
    header: Record | None
    first_line: int
    columns: list[Column]
    notices: list[str] = field(default_factory=list)


def detect(lines: list[str]) -> Layout:
    if re.match(r'\s*(\[\s*)?(\{\s*"|<[!?a-z]+[ >])', "".join(lines[:5])):
        raise Unreadable("This file holds JSON, XML or HTML. Save the list as CSV and import that.")
    declared = re.fullmatch(r'"?sep=([^"\n])"?[,;\t]*\s*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines = ["\n", *lines[1:]]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda each: _fit(list(records(lines, each))))
    rows = list(records(lines, separator))
    header = _header(rows)
    first_line = header.line + 1 if header else _first_data_line(rows)
    data = [row.cells for row in rows if row.line >= first_line]
    if not data:
        raise Unreadable("This file has no rows of subscribers.")
    layout = Layout(separator, header, first_line, _columns(header.cells if header else [], data))
    _choose_address(layout)
    if not header:
        _name_by_content(layout)
    _settle_names(layout.columns)
    return layout


def _fit(rows: list[Record]) -> tuple[int, int]:
    found = sum(any(cells.is_address(cell) or folded(cell) in COLUMNS for cell in row.cells) for row in rows)
    widths = Counter(len(row.cells) for row in rows)
    return found, max((count for width, count in widths.items() if width > 1), default=0)


def _header(rows: list[Record]) -> Record | None:
    """The row that names an address column. Failing that, a row as wide as the data, just above it."""
    with_address = [index for index, row in enumerate(rows) if any(map(cells.is_address, row.cells))]
    above = rows[: with_address[1]] if len(with_address) > 1 else rows
    naming = [row for row in above if "@" not in row.text and any(_meaning(c) is Meaning.EMAIL for c in row.cells)]
    if naming:
        return max(naming, key=lambda row: sum(folded(cell) in COLUMNS for cell in row.cells))
    if with_address and with_address[0] > 0:
        candidate, first = rows[with_address[0] - 1], rows[with_address[0]]
        if "@" not in candidate.text and _filled(candidate) >= _filled(first):
            return candidate
    return None


def _first_data_line(rows: list[Record]) -> int:
    return next((row.line for row in rows if "@" in row.text), 1)


def _filled(row: Record) -> int:
    return sum(map(bool, row.cells))


def _columns(headings: list[str], data: list[list[str]]) -> list[Column]:
    width = len(headings) or max(map(len, data))
    if width > MAX_COLUMNS:
        raise Unreadable(f"This file has {width:,} columns. At most {MAX_COLUMNS} can be imported.")
    columns: list[Column] = []
    for index in range(width):
        heading = " ".join(headings[index].replace("\x00", "").split())[:200] if headings else ""
        samples = [row[index] for row in data if index < len(row) and row[index]]
        meaning = _confirmed(_meaning(heading), heading, samples)
        if meaning in _ONLY_ONE[1:] and any(column.meaning is meaning for column in columns):
            meaning = Meaning.FIELD
        columns.append(Column(heading if cells.field_key(heading) else f"Column {index + 1}", meaning, samples))
    return columns


def _meaning(heading: str) -> Meaning:
    word = folded(heading)
    if word in COLUMNS:
        return COLUMNS[word]
    # Missing an opt-out is the worst misreading, so these also count inside a longer heading.
    is_about_email = not re.search("sms|phone|call|whatsapp|reason|campaign|link|url|token|count|rate", word)
    if is_about_email and re.search("unsubscribed|optedout|optout|donotemail", word):
        return Meaning.OPT_OUT
    return Meaning.FIELD


def _confirmed(meaning: Meaning, heading: str, samples: list[str]) -> Meaning:
    """Some headings mean different things in different products, and the cells tell which."""
    words = {folded(cell) for cell in samples}
    if meaning is Meaning.CONSENT and not words & {*YES, *NO, *STATUSES}:
        is_date = samples and all(map(dates.looks_like_date, samples))
        return Meaning.CREATED_AT if is_date else Meaning.FIELD
    if folded(heading) in ("state", "stato", "estado") and not words & STATUSES.keys():
        return Meaning.FIELD
    if meaning is Meaning.FIELD and words & {"unsubscribed", "abgemeldet"} and words <= STATUSES.keys():
        return Meaning.STATUS
    return meaning


def _choose_address(layout: Layout) -> None:
    named = [column for column in layout.columns if column.meaning is Meaning.EMAIL]
    holding = sorted((column for column in layout.columns if column.addresses), key=lambda c: -c.addresses)
    if not (candidates := [column for column in named if column.addresses] or holding or named):
        raise Unreadable("No column of email addresses was found. Give it the heading “email”.")
    for column in named:
        column.meaning = Meaning.FIELD
    candidates[0].meaning = Meaning.EMAIL
    if len(holding) > 1:
        layout.notices.append(f"Several columns hold addresses. {quoted(candidates[0].heading)} was used.")


def _name_by_content(layout: Layout) -> None:
    names = [Meaning.FIRST_NAME, Meaning.LAST_NAME]
    for column in (column for column in layout.columns if column.samples and column.meaning is not Meaning.EMAIL):
        words = [folded(cell) for cell in column.samples]
        if sum(word in STATUSES for word in words) > len(words) / 2:
            column.meaning = Meaning.STATUS
        elif all(word in YES or word in NO for word in words) and any(len(word) > 1 for word in words):
            raise Unreadable(f"{column.heading} says yes or no, and without a header its meaning is unclear. Add one.")
        elif all(map(dates.looks_like_date, column.samples)):
            column.meaning = Meaning.FIELD
        elif names and not any(re.search(r"[\d@{]", cell) for cell in column.samples):
            column.meaning = names.pop(0)
    if len(names) == 1:
        next(column for column in layout.columns if column.meaning is Meaning.FIRST_NAME).meaning = Meaning.FULL_NAME
    if len(layout.columns) > 1:
        layout.notices.append("The file has no header, so its columns were recognised by their content.")


def _settle_names(columns: list[Column]) -> None:
    """Beside a first name, "Name" is the last name, and the other way round."""
    by_meaning = {column.meaning: column for column in columns}
    if name := by_meaning.get(Meaning.FULL_NAME):
        missing = [part for part in (Meaning.FIRST_NAME, Meaning.LAST_NAME) if part not in by_meaning]
        if len(missing) == 1 and folded(name.heading) in ("name", "nom"):
            name.meaning = missing[0]
