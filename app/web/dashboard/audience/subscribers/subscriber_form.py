"""A subscriber as a form. Typed fields have an input each, and the other fields are rows of a name and a value."""

import json
from collections import Counter
from typing import Any

from app.audience.fields import fields
from app.audience.subscribers.subscribers import SubscriberDetails
from app.core.errors import Invalid
from app.core.text.words import quoted
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.web.forms import typed_fields
from app.web.forms.forms import Form
from app.web.forms.typed_fields import to_input_text


async def build(tenant: Tenant, subscriber: Subscriber) -> Form:
    defined = await fields.list_by_key(tenant)
    others = {key: to_input_text(value) for key, value in subscriber.fields.items() if key not in defined}
    typed = typed_fields.to_inputs(defined.values(), subscriber.fields)
    rows = [json.dumps(row) for row in others.items()]
    form = Form.from_row(SubscriberDetails, subscriber, fields=rows, row_names=[*others], **typed)
    _unpack_rows(form)
    return form


async def merge(tenant: Tenant, form: Form, subscriber: Subscriber) -> None:
    """Merges the form with what is stored, treating the rows of untyped fields as checkboxes.

    The rows' names are merged in the same way. If a name then has more rows than it should, both sides changed it.
    """
    sent = zip(form.values("field_key"), form.values("field_value"), strict=False)
    form.set("fields", list(map(json.dumps, sent)))
    form.set("row_names", form.values("field_key"))
    try:
        form.merge(await build(tenant, subscriber))
    finally:
        _unpack_rows(form)
    for key in Counter(form.values("field_key")) - Counter(form.values("row_names")):
        if key:
            raise Invalid(
                fields=f"{quoted(key)} was changed somewhere else while you had it open. Check it, and save again."
            )


async def read(tenant: Tenant, form: Form, stored: dict[str, Any] | None) -> SubscriberDetails:
    """Reads the form. A field whose text was not touched keeps its stored value, which may be a number or a list."""
    values = typed_fields.read(form, (await fields.list_by_key(tenant)).values(), stored)
    stored = stored or {}
    for typed_key, value in zip(form.values("field_key"), form.values("field_value"), strict=False):
        key = typed_key if typed_key in stored else typed_key.strip()
        if key in values:
            raise Invalid(fields=f"Two fields are named {quoted(key)}.")
        if value.strip() and not key:
            raise Invalid(fields=f"Give a name to the field with the value {quoted(value)}.")
        if key:
            values[key] = stored[key] if key in stored and value == to_input_text(stored[key]) else value.strip()
    return form.read(SubscriberDetails, fields=values)


def _unpack_rows(form: Form) -> None:
    rows = [json.loads(row) for row in form.values("fields")]
    form.set("field_key", [key for key, _ in rows])
    form.set("field_value", [value for _, value in rows])
