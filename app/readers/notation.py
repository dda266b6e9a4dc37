"""Numbers and dates as a reader's language writes them. The marks and the months' names are CLDR's, through Babel."""

import re
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Any

from babel.dates import format_date
from babel.numbers import get_decimal_symbol, get_group_symbol

from app.audience.fields import field_values
from app.core.inputs import BadValue
from app.core.text import dates, languages
from app.core.text.dates import DateOrder
from app.core.text.languages import N_
from app.models.segments import FieldDefinition, FieldType

NO_NUMBER, NO_DATE = N_("Enter a number."), N_("Enter a date.")
TWO_NUMBERS = N_("This can be read as two different numbers. Write it like 1500 or 1.5.")
TWO_DATES = N_("This can be read as two different days. Write it like 31 December 2026.")

# A year or a short code looks wrong with a thousands separator.
_GROUPED_FROM = 10_000


def format_value(value: Any, definition: FieldDefinition | None, language: str) -> str:
    """Formats a field's value for a reader's page. One that does not fit its field is shown as it is stored."""
    if isinstance(value, bool):
        return languages.translate(language, N_("Yes") if value else N_("No"))
    if definition and definition.type is FieldType.DATE:
        with suppress(BadValue):
            return format_day(date.fromisoformat(field_values.parse_date(value)), language)
    return format_number(value, language) if isinstance(value, int | float) else field_values.as_json_text(value)


def format_day(day: date, language: str) -> str:
    return format_date(day, "long", "en_GB" if language == "en" else language)


def format_number(value: int | float, language: str) -> str:
    """Formats a number with all its digits, which Babel's own formatting would round."""
    digits = format(Decimal(repr(value)), ",f" if abs(value) >= _GROUPED_FROM else "f")
    return digits.translate({ord(","): get_group_symbol(language), ord("."): get_decimal_symbol(language)})


def parse_number(text: str, language: str, *, may_be_plain: bool = False) -> int | float:
    """Parses a number. Either decimal mark will do where only one reading is possible, as not every keypad has both.

    `1.500` and `1,500` have two readings, and the language decides. `may_be_plain` is for text that may come from an
    `<input type="number">`, which sends a decimal point whatever was typed.
    """
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    attempts = {mark: _parse_with_mark(mark, text) for mark in ".,"}
    readings = {mark: number for mark, number in attempts.items() if number is not None}
    if not readings:
        raise BadValue(NO_NUMBER)
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    separator, decimal_mark = "." if "." in text else ",", get_decimal_symbol(language)
    is_foreign = separator not in (decimal_mark, get_group_symbol(language))
    if is_foreign or (may_be_plain and separator == "." != decimal_mark):
        raise BadValue(TWO_NUMBERS)
    return readings[decimal_mark]


def parse_day(text: str, language: str) -> str:
    """Parses a date from a date picker (`2026-12-31`) or from a text input. Only English may have the month first."""
    with suppress(BadValue):
        return field_values.parse_date(text)
    order, unclear = dates.detect_order([text]) if language == "en" else (DateOrder.DAY_FIRST, None)
    if unclear and not order:
        raise BadValue(TWO_DATES)
    has_separator = re.search(r"\d\D+\d", text)  # Bare digits would be read as a spreadsheet's date.
    day = dates.parse_date(text, order) if has_separator else None
    if not day:
        raise BadValue(NO_DATE)
    return day


def _parse_with_mark(decimal_mark: str, text: str) -> int | float | None:
    """The number, if `text` is one when this is its decimal mark. One kind of separator may group its thousands."""
    separators = r"\s'’" + ("," if decimal_mark == "." else ".")
    whole = rf"[+-]?(?:[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*|\d*)"
    if found := re.fullmatch(rf"(?P<whole>{whole})(?P<rest>(?:[{decimal_mark}]\d+)?(?:[eE][+-]?\d+)?)", text):
        plain = re.sub(f"[{separators}]", "", found["whole"]) + found["rest"].replace(",", ".")
        with suppress(BadValue):
            return field_values.parse_number(plain)
    return None
