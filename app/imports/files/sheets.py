"""A table's header and rows. The rows are spooled to disk, as deciding what a column means takes all of them."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, takewhile, zip_longest
from typing import IO

import msgspec

from app.core.text.words import join_words, quoted
from app.imports import limits
from app.imports.columns import cells
from app.imports.columns.vocabulary import Meaning, get_meaning
from app.imports.files import headers
from app.imports.files.records import Record
from app.imports.files.tables import SAMPLE_ROWS, Table
from app.imports.limits import NotAList

SAMPLE_VALUES = 100
_MAX_DIVIDERS = 10_000
_CHUNK_ROWS, _CHUNK_CHARACTERS = 2_000, 1_000_000
_chunk_decoder = msgspec.json.Decoder(list[Record])


class Spool:
    """A temporary file for the rows of all of an upload's sheets. `on_chunk` may raise to stop the work."""

    def __init__(self, file: IO[bytes], on_chunk: Callable[[], None]) -> None:
        self._file, self._on_chunk = file, on_chunk
        self.rows = self._characters = 0

    def write(self, chunk: list[Record]) -> tuple[int, int]:
        self._on_chunk()
        self.rows += len(chunk)
        self._characters += sum(len(record.text) for record in chunk)
        limits.validate_row_count(self.rows)
        limits.validate_unpacked_size(self._characters)
        return self._file.seek(0, 2), self._file.write(msgspec.json.encode(chunk))

    def read(self, offset: int, length: int) -> list[Record]:
        self._on_chunk()
        self._file.seek(offset)
        return _chunk_decoder.decode(self._file.read(length))


@dataclass
class Sheet:
    name: str
    headings: list[str]
    has_fixed_cells: bool
    _spool: Spool
    title: str = ""  # What stands above the header.
    notices: list[str] = field(default_factory=list)
    dividers: list[tuple[int, str]] = field(default_factory=list)  # Lines that may begin a section, by number.
    total: int = 0
    # For each column its first distinct values, from however far down the file.
    samples: list[dict[str, None]] = field(default_factory=list)
    _filled: Counter[int] = field(default_factory=Counter)
    _spans: list[tuple[int, int]] = field(default_factory=list)  # The offset and length of each chunk.

    def chunks(self) -> Iterator[list[Record]]:
        return (self._spool.read(*place) for place in self._spans)

    def count_filled(self, column: int) -> int:
        return self._filled[column]

    def values(self, column: int) -> Iterator[str]:
        """Yields every non-empty value of the column at least once."""
        if len(self.samples[column]) < SAMPLE_VALUES:
            return iter(self.samples[column])
        per_chunk = ({row.cells[column] for row in chunk if column < len(row.cells)} for chunk in self.chunks())
        return filter(None, chain.from_iterable(map(sorted, per_chunk)))

    def add(self, chunk: list[Record]) -> None:
        self.total += len(chunk)
        self._spans.append(self._spool.write(chunk))
        rows = [record.cells[: limits.MAX_COLUMNS] for record in chunk if not record.problem]
        for index, column in enumerate(zip_longest(*rows, fillvalue="")):
            if index == len(self.samples):
                self.samples.append({})
            self._filled[index] += len(column) - column.count("")
            known = self.samples[index]
            if len(known) < SAMPLE_VALUES:
                new = (cell[:300] for cell in dict.fromkeys(column) if cell and cell not in known)
                known.update(dict.fromkeys(islice(new, SAMPLE_VALUES)))


def read(table: Table, spool: Spool, *, is_alone: bool, named_by_user: set[str]) -> Sheet:
    """Spools a table. Every row becomes the header or a row of the sheet, or is named in a notice."""
    if table.problem:
        raise NotAList(table.problem)
    first = next(_split_into_chunks(table.rows, SAMPLE_ROWS), [])
    header = headers.find(first, named_by_user) if table.headings is None else None
    headings = header.cells if header else table.headings if table.headings is not None else []
    while headings and not headings[-1] and len(headings) > limits.MAX_COLUMNS:
        headings.pop()
    width = len(headings) or next((len(row.cells) for row in first if any(map(cells.is_address, row.cells))), 1)
    above = list(takewhile(lambda row: row.line < header.line if header else headers.is_title(row, width), first))
    above = above if table.headings is None else []
    first = [row for row in first[len(above) :] if row is not header]
    _require_list(headings, first, is_alone)
    sheet = Sheet(table.name, headings, table.has_fixed_cells, spool, _title(above))
    left_out = [row.line for row in above]
    for chunk in _split_into_chunks(chain(first, table.rows), _CHUNK_ROWS):
        comments = {row.line for row in chunk if headers.is_comment(row, width)}
        left_out += sorted(comments)
        rows = [row for row in chunk if not header or row.cells != header.cells]
        for row in rows:
            divider = headers.find_divider(row)
            if divider and len(sheet.dividers) < _MAX_DIVIDERS:
                sheet.dividers.append((row.line, divider))
        sheet.add([row for row in rows if row.line not in comments])
    if not sheet.total:
        raise NotAList("This file has no rows of subscribers.")
    place = f" of {quoted(table.name)}" if table.name else ""
    if left_out:
        lines = f"line{'s' * (len(left_out) > 1)} {join_words(list(map(str, left_out)))}"
        sheet.notices.append(f"Left out as a title or a comment: {lines}{place}.")
    if header and not headers.is_known(header):
        sheet.notices.append(f"Line {header.line:,}{place} was read as the header. If it is a person, add a header.")
    return sheet


def _require_list(headings: list[str], first: list[Record], is_alone: bool) -> None:
    """Raises `NotAList` from the first rows alone, so that a large file of something else is refused at once."""
    with_address = sum(any(map(cells.is_address, row.cells)) for row in first)
    if not any(get_meaning(heading) is Meaning.EMAIL for heading in headings):
        if not with_address:
            raise NotAList("No column of email addresses was found. Give it the heading “email”.")
        if with_address <= len(first) * (0.1 if is_alone else 0.5):
            raise NotAList("Few of this file’s lines have an address. If it is a list, give it the heading “email”.")
    limits.validate_column_count(len(headings) or min(len(row.cells) for row in first))


def _title(rows: list[Record]) -> str:
    return " ".join(cell for row in rows[:3] for cell in row.cells if cell and "@" not in cell)[:200]


def _split_into_chunks(rows: Iterator[Record], most: int) -> Iterator[list[Record]]:
    chunk, size = [], 0
    for row in rows:
        chunk.append(row)
        size += len(row.text) + len(row.cells)
        if size > _CHUNK_CHARACTERS or len(chunk) == most:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk
