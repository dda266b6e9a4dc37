"""Typed fields in a form. Each has an input named `metadata.KEY`, which is also the name of its errors."""

from collections.abc import Iterable
from typing import Any

from app.audience import field_values
from app.core.errors import Invalid
from app.models.segments import FieldDefinition
from app.web.forms import Form
from app.web.templating import field_text


def as_typed(value: Any) -> str:
    return "" if value is None else " ".join(field_text(value).splitlines())


def showing(definitions: Iterable[FieldDefinition], stored: dict[str, Any]) -> dict[str, str]:
    return {f"metadata.{each.key}": as_typed(stored.get(each.key)) for each in definitions}


def by_key(form: Form) -> dict[str, str]:
    return {name.removeprefix("metadata."): form.value(name) for name in form.names() if name.startswith("metadata.")}


def read(form: Form, definitions: Iterable[FieldDefinition], stored: dict[str, Any]) -> dict[str, Any]:
    """An emptied field is left out, and one that was not touched keeps its stored value."""
    values, missing = {}, {}
    for each in definitions:
        name = f"metadata.{each.key}"
        typed = form.value(name)
        if each.key in stored and (not form.values(name) or typed == as_typed(stored[each.key])):
            values[each.key] = stored[each.key]
        elif typed.strip():
            values[each.key] = typed.strip()
        if each.is_required and field_values.is_empty(values.get(each.key)):
            missing[name] = "Fill in this field."
    if missing:
        raise Invalid(**missing)
    return values
