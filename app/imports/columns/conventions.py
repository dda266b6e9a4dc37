"""Detects a sheet's date order and decimal mark, and asks where its cells leave them open."""

from dataclasses import dataclass, field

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


@dataclass
class Conventions:
    """Each column's date order or decimal mark, by its index."""

    date_orders: dict[int, DateOrder | None] = field(default_factory=dict)
    decimal_marks: dict[int, DecimalMark | None] = field(default_factory=dict)


def detect(layout: Layout, options: ImportOptions) -> Conventions:
    """Detects the formats, and adds a question to the layout for each column that can be read in two ways."""
    formats = Conventions()
    _detect_date_orders(layout, options, formats)
    _detect_decimal_marks(layout, options, formats)
    return formats


def _find_fields(layout: Layout, kind: FieldType) -> list[Column]:
    used = (column for column in layout.columns if column.samples and column.is_field)
    return [column for column in used if column.definition and column.definition.type is kind]


def _detect_date_orders(layout: Layout, options: ImportOptions, formats: Conventions) -> None:
    columns = [column for column in layout.find_columns(*TIMESTAMPS) if column.samples] + _find_fields(
        layout, FieldType.DATE
    )
    for column in columns:
        evident, unclear = dates.detect_order(layout.sheet.values(column.index))
        known = evident or (layout.product.date_order if column.meaning in TIMESTAMPS else None)
        formats.date_orders[column.index] = known or options.date_order
        if unclear and not known:
            text = f"Dates like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            text += " Which comes first?"
            layout.questions.append(Question(text, "date_order", _ORDERS, answer=options.date_order))


def _detect_decimal_marks(layout: Layout, options: ImportOptions, formats: Conventions) -> None:
    for column in _find_fields(layout, FieldType.NUMBER):
        evident, unclear = numbers.detect_mark(layout.sheet.values(column.index))
        known = evident or (DecimalMark.POINT if layout.sheet.has_fixed_cells and "," not in (unclear or "") else None)
        formats.decimal_marks[column.index] = known or options.decimal_mark
        if unclear and not known:
            text = f"Numbers like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            text += " Which is the decimal mark?"
            layout.questions.append(Question(text, "decimal_mark", _MARKS, answer=options.decimal_mark))
