"""Typed fields in a form. Each has an input named `metadata.KEY`, which is also the name of its errors.

An input that was left as the form showed it is neither checked nor stored. So a value that does not fit its field, or
a required field that was already empty, never stops someone from correcting something else.
"""

from collections.abc import Iterable
from typing import Any

from app.audience.fields import field_values
from app.core.errors import Invalid
from app.core.text import languages
from app.models.segments import FieldDefinition, FieldType
from app.readers import notation, rules
from app.web.forms.forms import Form


def to_input_text(value: Any) -> str:
    return "" if value is None else " ".join(field_values.as_json_text(value).splitlines())


def to_inputs(
    definitions: Iterable[FieldDefinition], stored: dict[str, Any], language: str | None = None
) -> dict[str, str]:
    """The text of each input, by its name. Only readers' forms have a `language`, for their numbers."""
    shown = {}
    for each in definitions:
        value = stored.get(each.key)
        if language and each.type is FieldType.NUMBER and type(value) in (int, float):
            value = notation.format_number(stored[each.key], language)
        shown[_input_name(each)] = to_input_text(value)
    return shown


def read(form: Form, definitions: Iterable[FieldDefinition], stored: dict[str, Any] | None) -> dict[str, Any]:
    """The typed fields' values after a member's form, without the emptied ones. `stored` is None for a new person."""
    definitions = list(definitions)
    values = {each.key: stored[each.key] for each in definitions if stored and each.key in stored}
    missing = {}
    for each in _list_changed(form, definitions, stored):
        values.pop(each.key, None)
        if typed := form.value(_input_name(each)).strip():
            values[each.key] = typed
        elif each.is_required:
            missing[_input_name(each)] = rules.REQUIRED
    if missing:
        raise Invalid(**missing)
    return values


def read_from_reader(
    form: Form, definitions: list[FieldDefinition], stored: dict[str, Any] | None, language: str
) -> dict[str, Any]:
    """The values that a reader changed, with None for an emptied one. `stored` is None for a signup.

    A form names the language of its numbers in `notation`. One that does not is an older snippet or a site's own form.
    """
    language = get_notation(form, language)
    typed = {each.key: form.value(_input_name(each)) for each in definitions}
    changed = _list_changed(form, definitions, stored, language)
    return rules.parse_field_values(changed, typed, language, may_be_plain=not form.value("notation"))


def get_notation(form: Form, language: str) -> str:
    """The language in which a reader's form wrote its numbers. The page's language may have changed since."""
    return languages.best_match(form.value("notation"), language)


def _list_changed(
    form: Form, definitions: list[FieldDefinition], stored: dict[str, Any] | None, language: str | None = None
) -> list[FieldDefinition]:
    if stored is None:
        return definitions
    shown = to_inputs(definitions, stored, language)
    sent = (each for each in definitions if form.values(_input_name(each)))
    return [each for each in sent if form.value(_input_name(each)).strip() != shown[_input_name(each)].strip()]


def _input_name(definition: FieldDefinition) -> str:
    return f"metadata.{definition.key}"
