"""JSON Lines: an object on each line, whose keys are the columns."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from app.imports import limits
from app.imports.files.records import Record

_decoder = msgspec.json.Decoder(dict[str, Any])


def parse(lines: Iterable[str], headings: list[str]) -> Iterator[Record]:
    """Yields a row for each line, and appends each key to `headings` as it first appears."""
    places: dict[str, int] = {}
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            values = _decoder.decode(line)
        except (msgspec.DecodeError, ValueError, RecursionError):
            yield Record(number, [], line, "This line is not a JSON object.")
            continue
        for key in values:
            if key not in places:
                places[key] = len(headings)
                headings.append(key)
                limits.validate_column_count(len(headings))
        cells, json_cells = [""] * len(headings), []
        for key, value in values.items():
            if isinstance(value, str):
                cells[places[key]] = value.strip()
            elif value is not None:
                cells[places[key]] = msgspec.json.encode(value).decode()
                json_cells.append(places[key])
        yield Record(number, cells, line, json_cells=tuple(json_cells))
