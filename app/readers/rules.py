"""Rules for what readers type. They refuse with translatable messages, which quote neither values nor limits."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from app.audience.fields import field_values
from app.audience.subscribers import subscribers
from app.core.errors import Invalid
from app.core.inputs import BadValue, enforces, get_limits, line, text
from app.core.text import addresses
from app.core.text.languages import N_
from app.models.segments import FieldDefinition, FieldType
from app.readers import notation

T = TypeVar("T")

REQUIRED = N_("Fill in this field.")
NOT_AN_OPTION = N_("Choose one of the options.")
TOO_LONG = N_("This is too long, or has a character that cannot be stored.")


def with_message(message: str, rule: Callable[[Any], T]) -> Callable[[Any], T]:
    """The same rule, refusing with `message`."""

    @enforces(get_limits(rule))
    def translatable(value: Any) -> T:
        try:
            return rule(value)
        except BadValue as error:
            raise BadValue(REQUIRED if str(error) == REQUIRED else message) from None

    return translatable


address = with_message(N_("Enter a valid email address."), addresses.normalise)
name = with_message(TOO_LONG, subscribers.name_rule)
topic = with_message(TOO_LONG, line(100, required=True))
message = with_message(TOO_LONG, text(5_000))
remark = with_message(TOO_LONG, text(1_000))


def parse_field_values(
    definitions: list[FieldDefinition], typed: dict[str, str], language: str, *, may_be_plain: bool
) -> dict[str, Any]:
    """Parses typed fields, by key. An emptied field gives None. `notation.parse_number` explains `may_be_plain`."""
    values, errors = {}, {}
    for each in definitions:
        rule: Callable[[str], Any] = with_message(NOT_AN_OPTION, partial(field_values.parse, each))
        if each.type is FieldType.NUMBER:
            rule = partial(notation.parse_number, language=language, may_be_plain=may_be_plain)
        elif each.type is FieldType.DATE:
            rule = partial(notation.parse_day, language=language)
        try:
            value = with_message(TOO_LONG, line(500, required=each.is_required))(typed[each.key])
            values[each.key] = rule(value) if value else None
        except BadValue as error:
            errors[f"metadata.{each.key}"] = str(error)
    if errors:
        raise Invalid(**errors)
    return values
