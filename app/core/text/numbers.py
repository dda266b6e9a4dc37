"""Numbers as spreadsheets write them. Which mark is the decimal one is learned from the whole column, or asked."""

import re
from collections.abc import Iterable
from enum import StrEnum


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3})")
_WRITTEN = {
    DecimalMark.POINT: re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d+)?([eE][+-]?\d+)?"),
    DecimalMark.COMMA: re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d+)?([eE][+-]?\d+)?"),
}


def detect_mark(column: Iterable[str]) -> tuple[DecimalMark | None, str | None]:
    """The mark that the column shows, if it shows just one, and a cell that could be either of two numbers."""
    shown, unclear = set(), None
    for cell in column:
        if "." in cell or "," in cell:
            marks = _possible_marks(_SPACING.sub("", cell))
            if len(marks) == 1:
                shown.add(marks[0])
            elif marks:
                unclear = unclear or cell
    return shown.pop() if len(shown) == 1 else None, unclear


def normalise(cell: str, mark: DecimalMark | None) -> str:
    """The number with a decimal point and no grouping. A cell that is no number is returned as it is."""
    bare = _SPACING.sub("", cell).replace("−", "-")
    if not (marks := _possible_marks(bare)):
        return cell
    if (mark if mark in marks else marks[0]) is DecimalMark.COMMA:
        return bare.replace(".", "").replace(",", ".")
    return bare.replace(",", "")


def _possible_marks(cell: str) -> list[DecimalMark]:
    return [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(cell)]
