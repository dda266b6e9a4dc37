"""Splits lines of CSV into rows of cells. A broken row costs that row alone."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

from msgspec import Struct

from app.core.text import spreadsheets
from app.core.text.words import folded
from app.imports import limits
from app.imports.columns import cells
from app.imports.columns.vocabulary import COLUMNS

_MAX_LINES_IN_A_ROW = 300
_SEPARATORS = ",;\t|"

csv.field_size_limit(limits.LONGEST_LINE)


class Record(Struct, array_like=True):
    line: int
    cells: list[str]
    text: str
    problem: str = ""
    # Which cells hold a JSON value other than a string, where the file tells them apart.
    json_cells: tuple[int, ...] = ()


def find_declared_separator(first_line: str) -> str | None:
    declared = re.fullmatch(r'"?sep=([^"\n])"?[,;\t]*\s*', first_line, re.IGNORECASE)
    return declared[1] if declared else None


def guess_separator(lines: list[str]) -> str:
    def fit(separator: str) -> tuple[int, int]:
        rows = [row.cells[: limits.MAX_COLUMNS + 1] for row in parse(lines, separator)]
        found = sum(any(cells.is_address(cell) or folded(cell[:200]) in COLUMNS for cell in row) for row in rows)
        return found, max((count for width, count in Counter(map(len, rows)).items() if width > 1), default=0)

    return max(_SEPARATORS, key=fit)


def parse(lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Yields the rows that are not empty."""
    source = _Source(lines)
    while first := source.take():
        number, text = first
        if '"' in text:
            record = _parse_quoted(source, number, text, separator)
        else:
            record = Record(number, text.split(separator), text)
        record.cells = list(map(str.strip, record.cells))
        if "'" in record.text:
            record.cells = list(map(spreadsheets.unescape, record.cells))
        if any(record.cells):
            yield record


class _Source:
    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = enumerate(lines, start=1)
        self.put_back: deque[tuple[int, str]] = deque()

    def take(self) -> tuple[int, str] | None:
        return self.put_back.popleft() if self.put_back else next(self._lines, None)


def _parse_quoted(source: _Source, number: int, text: str, separator: str) -> Record:
    for repair in _list_repairs(text, separator):
        following: list[tuple[int, str]] = []
        lines = map(repair, _take_lines(text, source, following))
        try:
            found = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            source.put_back.extendleft(reversed(following))
        else:
            return Record(number, found, text + "".join(line for _, line in following))
    # Stray quotes inside a line are forgiven. One that never closes must not swallow the next rows.
    try:
        found = next(csv.reader([text.rstrip("\n") + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        found = [text.rstrip("\n") + "\n"]
    problem = "A quotation mark in this row is never closed." if found[-1].endswith("\n") else ""
    return Record(number, found, text, problem)


def _list_repairs(text: str, separator: str) -> list[Callable[[str], str]]:
    """The repairs to try on a line: none, dropping spaces after closing quotes, and undoing MySQL's escapes."""
    mark = re.escape(separator)
    ways: list[Callable[[str], str]] = [str, partial(re.sub, rf'" +(?={mark}|$)', '"')]
    if '\\"' not in text:
        return ways
    cell = rf'(?: *"(?:[^"\\]|\\.)*+"|[^"{mark}]*+)'
    is_mysqls = re.fullmatch(rf"{cell}(?:{mark}{cell})*+\s*", text)
    return [_unescape_mysql, *ways] if is_mysqls else [*ways, _unescape_mysql]


def _unescape_mysql(line: str) -> str:
    return re.sub(r'\\(["\\])', lambda found: '""' if found[1] == '"' else "\\", line)


def _take_lines(first: str, source: _Source, taken: list[tuple[int, str]]) -> Iterator[str]:
    yield first
    for following in islice(iter(source.take, None), _MAX_LINES_IN_A_ROW):
        taken.append(following)
        yield following[1]
