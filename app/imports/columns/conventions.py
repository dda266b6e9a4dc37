"""How a sheet writes dates and numbers. What it does not show itself becomes a question."""

from dataclasses import dataclass, field

from app.core.text import dates, numbers
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.core.text.words import quoted
from app.imports.columns.layout import Column, Layout
from app.imports.columns.vocabulary import MOMENTS
from app.imports.options import ImportOptions, Question
from app.models.segments import FieldType

_ORDERS: dict[str, str] = {DateOrder.DAY_FIRST: "The day", DateOrder.MONTH_FIRST: "The month"}


@dataclass
class Conventions:
    """By column."""

    date_orders: dict[int, DateOrder | None] = field(default_factory=dict)
    decimal_marks: dict[int, DecimalMark | None] = field(default_factory=dict)


def settle(layout: Layout, options: ImportOptions) -> Conventions:
    """Adds its questions to the layout."""
    settled = Conventions()
    _settle_dates(layout, options, settled)
    _settle_numbers(layout, options, settled)
    return settled


def _typed(layout: Layout, kind: FieldType) -> list[Column]:
    used = (column for column in layout.columns if column.samples and column.is_field)
    return [column for column in used if column.definition and column.definition.type is kind]


def _settle_dates(layout: Layout, options: ImportOptions, settled: Conventions) -> None:
    columns = [column for column in layout.having(*MOMENTS) if column.samples] + _typed(layout, FieldType.DATE)
    surveys = [(column, *dates.detect_order(layout.sheet.values(column.index))) for column in columns]
    for column, shown, unclear in surveys:
        known = shown or (layout.product.date_order if column.meaning in MOMENTS else None)
        settled.date_orders[column.index] = known or options.date_order
        if unclear and not known:
            text = f"Dates like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            layout.questions.append(
                Question(f"{text} Which comes first?", "date_order", _ORDERS, None, options.date_order)
            )


def _settle_numbers(layout: Layout, options: ImportOptions, settled: Conventions) -> None:
    for column in _typed(layout, FieldType.NUMBER):
        shown, unclear = numbers.detect_mark(layout.sheet.values(column.index))
        known = shown or (DecimalMark.POINT if layout.sheet.has_fixed_cells and "," not in (unclear or "") else None)
        settled.decimal_marks[column.index] = known or options.decimal_mark
        if unclear and not known:
            text = f"Numbers like {quoted(unclear)} under {quoted(column.heading)} can be read in two ways."
            choices = {mark.value: f"The {mark}" for mark in DecimalMark}
            question = Question(
                f"{text} Which is the decimal mark?", "decimal_mark", choices, None, options.decimal_mark
            )
            layout.questions.append(question)
