"""Detects a sheet's date order and decimal mark, and asks where its cells leave them open."""

from app.core.text import dates, numbers
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.core.text.words import quoted
from app.imports.columns.layout import Column, Layout
from app.imports.columns.vocabulary import TIMESTAMPS
from app.imports.options import ImportOptions, Question
from app.models.segments import FieldType

_ORDERS: dict[str, str] = {DateOrder.DAY_FIRST: "The day", DateOrder.MONTH_FIRST: "The month"}
_MARKS = {mark.value: f"The {mark}" for mark in DecimalMark}


def detect(layout: Layout, options: ImportOptions) -> None:
    """Sets each column's format, and adds a question to the layout for each that can be read in two ways."""
    _detect_date_orders(layout, options)
    _detect_decimal_marks(layout, options)


def _find_fields(layout: Layout, kind: FieldType) -> list[Column]:
    used = (column for column in layout.columns if column.samples and column.is_field)
    return [column for column in used if column.definition and column.definition.type is kind]


def _detect_date_orders(layout: Layout, options: ImportOptions) -> None:
    timestamps = [column for column in layout.find_columns(*TIMESTAMPS) if column.samples]
    for column in timestamps + _find_fields(layout, FieldType.DATE):
        evident, unclear = dates.detect_order(layout.sheet.values(column.index))
        known = evident or (layout.product.date_order if column.meaning in TIMESTAMPS else None)
        column.date_order = known or options.date_order
        if unclear and not known:
            text = f"Dates like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            text += " Which comes first?"
            layout.questions.append(Question(text, "date_order", _ORDERS, answer=options.date_order))


def _detect_decimal_marks(layout: Layout, options: ImportOptions) -> None:
    for column in _find_fields(layout, FieldType.NUMBER):
        evident, unclear = numbers.detect_mark(layout.sheet.values(column.index))
        known = evident or (DecimalMark.POINT if layout.sheet.has_fixed_cells and "," not in (unclear or "") else None)
        column.decimal_mark = known or options.decimal_mark
        if unclear and not known:
            text = f"Numbers like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            text += " Which is the decimal mark?"
            layout.questions.append(Question(text, "decimal_mark", _MARKS, answer=options.decimal_mark))
