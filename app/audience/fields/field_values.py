"""What a typed field may hold. In `metadata` a number and a yes or no are JSON's own, and a date is `2026-12-31`."""

import json
import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from app.core.inputs import BadValue
from app.core.text import dates, numbers
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.core.text.words import NO, YES, folded, quoted
from app.models.segments import FieldDefinition, FieldType

_NUMBER = re.compile(r"[+-]?([0-9]{1,30}(\.[0-9]{1,30})?|\.[0-9]{1,30})([eE][+-]?[0-9]{1,2})?")


def parse(field: FieldDefinition, value: Any) -> Any:
    """Returns the value as the field stores it, or raises `BadValue`."""
    if isinstance(value, dict | list):
        raise BadValue("This field holds a single value, not a list or an object.")
    match field.type:
        case FieldType.NUMBER:
            return parse_number(value)
        case FieldType.DATE:
            return parse_date(value)
        case FieldType.YES_NO:
            return _parse_yes_or_no(value)
        case FieldType.CHOICE:
            return _parse_choice(field, as_text(value))
    return as_text(value)


def parse_text(
    field: FieldDefinition, text: str, date_order: DateOrder | None, decimal_mark: DecimalMark | None
) -> Any:
    """Like `parse`, but also takes dates and numbers as people and spreadsheets write them."""
    if field.type is FieldType.NUMBER:
        text = numbers.normalise(text.strip(), decimal_mark)
    elif field.type is FieldType.DATE:
        text = dates.parse_date(text.strip(), date_order) or text
    return parse(field, text)


def is_empty(value: Any) -> bool:
    return value is None or value == ""


def as_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_json_text(value: Any) -> str:
    """Returns text as it is, and any other value as JSON."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def parse_number(value: Any) -> int | float:
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    text = as_text(value).strip()
    if not _NUMBER.fullmatch(text):
        raise BadValue(f"{quoted(text)} is not a number like 12 or 3.5.")
    if text.lstrip("+-").isdigit():
        return int(text)
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def parse_date(value: Any) -> str:
    text = as_text(value).strip()
    with suppress(ValueError):
        if re.match(r"\d{4}-\d\d-", text):
            return datetime.fromisoformat(text).date().isoformat()
    raise BadValue(f"{quoted(text)} is not a date like 2026-12-31.")


def _parse_yes_or_no(value: Any) -> bool:
    word = folded(as_text(value))
    if word not in YES and word not in NO:
        raise BadValue(f"{quoted(as_text(value))} is neither yes nor no.")
    return word in YES


def _parse_choice(field: FieldDefinition, text: str) -> str:
    options, wanted = field.options, text.strip().casefold()
    if wanted in field.former_options:
        return str(field.former_options[wanted])
    for option in options:
        if option.casefold() == wanted:
            return option
    raise BadValue(f"{quoted(text)} is not one of: {', '.join(options[:10])}{', …' if len(options) > 10 else '.'}")
