"""From lines to rows of cells. A broken row costs that row alone."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from app.core import spreadsheets

_MOST_LINES_IN_A_ROW = 200


@dataclass(slots=True)
class Record:
    line: int
    cells: list[str]
    text: str
    has_open_quote: bool = False


def records(lines: Iterable[str], separator: str) -> Iterator[Record]:
    """Leaves out rows with nothing in them."""
    source = _Source(lines)
    while first := source.take():
        number, text = first
        if '"' in text:
            record = _quoted_record(source, number, text, separator)
        else:
            record = Record(number, text.split(separator), text)
        record.cells = [spreadsheets.plain(cell.strip()) for cell in record.cells]
        if any(record.cells):
            yield record


class _Source:
    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = enumerate(lines, start=1)
        self.put_back: deque[tuple[int, str]] = deque()

    def take(self) -> tuple[int, str] | None:
        return self.put_back.popleft() if self.put_back else next(self._lines, None)


def _quoted_record(source: _Source, number: int, text: str, separator: str) -> Record:
    for is_padded in (False, True):
        following: list[tuple[int, str]] = []
        lines = _lines_from(text, source, following)
        if is_padded:
            lines = (re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line) for line in lines)
        try:
            cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            source.put_back.extendleft(reversed(following))
        else:
            return Record(number, cells, text + "".join(line for _, line in following))
    # Stray quotes inside a line are forgiven. One that never closes must not swallow the next rows.
    try:
        cells = next(csv.reader([text.rstrip("\n") + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [text.rstrip("\n") + "\n"]
    return Record(number, cells, text, has_open_quote=cells[-1].endswith("\n"))


def _lines_from(first: str, source: _Source, taken: list[tuple[int, str]]) -> Iterator[str]:
    yield first
    while len(taken) < _MOST_LINES_IN_A_ROW and (following := source.take()):
        taken.append(following)
        yield following[1]
