"""The questions about a file's consent columns, as the API and the command line put them: one for each value."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from app.core.text.words import pluralize, quoted
from app.imports.consent import values
from app.imports.consent.statuses import CHOICES, ColumnValues, ValueCount, answer_name
from app.imports.consent.values import A_DATE, ANY_OTHER
from app.imports.options import Question

_CELLS = {"": "are empty", A_DATE: "hold a date", ANY_OTHER: "say other things"}


def merge_columns(columns: Iterable[ColumnValues]) -> list[ColumnValues]:
    """Merges the columns of all sheets by heading. A value is open if it is open in any of them."""
    found: dict[str, tuple[ColumnValues, dict[str, ValueCount]]] = {}
    for column in columns:
        _, known = found.setdefault(column.heading.casefold(), (column, {}))
        for each in column.values:
            key = values.to_key(each.value)
            if other := known.get(key):
                least_settled = max(other, each, key=lambda one: (one.is_open, one.is_asked))
                each = replace(least_settled, count=other.count + each.count)
            known[key] = each
    return [replace(first, values=list(known.values())) for first, known in found.values()]


def ask_about(column: ColumnValues) -> Iterator[Question]:
    for each in (each for each in column.values if each.is_asked):
        cells = _CELLS.get(each.value) or f"say {quoted(each.value)}"
        rows = pluralize(each.count, "row")
        text = f"Under {quoted(column.heading)}, some cells {cells} ({rows}). What are these people?"
        text += " The heading could be meant either way round." if each.is_open and column.could_be_reversed else ""
        text += f" Proposed: {each.status}." if each.is_open else ""
        option = "status_words" if each.holds_up else "answers"
        name = each.value if each.holds_up else answer_name(column.heading, each.value)
        yield Question(text, option, CHOICES, name, None if each.is_open else each.status)
