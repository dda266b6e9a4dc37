"""Typed fields. A key of `metadata` needs no definition, and without one it takes any JSON value."""

import re
from contextlib import suppress
from dataclasses import field
from typing import Annotated, Any

from sqlalchemy import except_, func, select, union, union_all

from app import events
from app.audience.fields import field_values
from app.core.errors import Duplicate, Invalid
from app.core.inputs import BadValue, Input, Limits, enforces, get_limits, line, one_of, whole_number
from app.core.text.words import quoted
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.imports import ImportJob, ImportStatus
from app.models.segments import FieldDefinition, FieldType, ReaderAccess

MAX_FIELDS = 200
MAX_OPTIONS = 300
option_rule = line(200)


@enforces(Limits(max_length=MAX_OPTIONS, each=get_limits(option_rule)))
def _options(given: list[str]) -> list[str]:
    options: dict[str, str] = {}
    for option in filter(None, map(option_rule, given)):
        options.setdefault(option.casefold(), option)
    if len(options) > MAX_OPTIONS:
        raise BadValue(f"List at most {MAX_OPTIONS} options.")
    return list(options.values())


class FieldDetails(Input):
    label: Annotated[str, line(200, required=True)]
    type: Annotated[FieldType, one_of(FieldType)] = FieldType.TEXT
    options: Annotated[list[str], _options] = field(default_factory=list)
    is_required: bool = False
    reader_access: Annotated[ReaderAccess, one_of(ReaderAccess)] = ReaderAccess.HIDDEN
    sort_order: Annotated[int, whole_number(-9_999, 9_999)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.type is not FieldType.CHOICE:
            self.options = []
        elif not self.options:
            raise Invalid(options="List the options to choose from.")


class FieldKey(Input):
    """A field's key, which cannot be changed, as templates, segments and programs know the field by it."""

    key: Annotated[str, line(100)] = ""


def make_key(label: str) -> str:
    """Makes a key that a template can reach as `metadata.key`."""
    return re.sub(r"\W+", "_", label.lower()).strip("_")[:100]


async def list_by_key(tenant: Tenant) -> dict[str, FieldDefinition]:
    order = FieldDefinition.sort_order, FieldDefinition.created_at
    return {each.key: each for each in await tenant.list_rows(FieldDefinition, order_by=order)}


async def list_untyped_keys(tenant: Tenant) -> list[str]:
    """Lists the keys with no definition. It reads a sample of subscribers and imports, as all would be slow."""
    ends = Subscriber.created_at.desc(), Subscriber.created_at.asc()
    sample = union_all(*(select(Subscriber.fields).order_by(end).limit(500) for end in ends)).subquery()
    completed = select(ImportJob.mapping).filter_by(status=ImportStatus.COMPLETED)
    imports = completed.order_by(ImportJob.created_at.desc()).limit(20).subquery()
    keys = union(
        select(func.jsonb_object_keys(sample.c[0]).label("key")),
        select(func.jsonb_array_elements_text(imports.c.mapping["keys"])),
    )
    return list(await tenant.db.scalars(except_(keys, select(FieldDefinition.key)).order_by("key").limit(MAX_FIELDS)))


async def choose_key(tenant: Tenant, details: FieldDetails, given: FieldKey) -> str:
    """Returns the key that a new field would get, or raises if there can be no such field."""
    key = given.key or make_key(details.label)
    if not key:
        raise Invalid(key="Give the field a key, with letters or digits in it.")
    defined = await list_by_key(tenant)
    if key in defined:
        raise Duplicate(key=f"The field {quoted(defined[key].label)} already has the key {quoted(key)}.")
    if len(defined) >= MAX_FIELDS:
        raise Invalid(label=f"An organization can have {MAX_FIELDS} typed fields. Delete one first.")
    return key


async def create(tenant: Tenant, details: FieldDetails, given: FieldKey) -> FieldDefinition:
    """Creates only the definition. To convert the stored values too, here or in `update`, use `field_changes`."""
    await tenant.lock_organization()
    key = await choose_key(tenant, details, given)
    definition = await tenant.add(FieldDefinition(key=key, **vars(details)))
    events.audit(tenant, "field.created", definition, key=key, type=definition.type)
    return definition


async def update(tenant: Tenant, definition: FieldDefinition, details: FieldDetails) -> None:
    if changes := details.apply_to(definition):
        events.audit(tenant, "field.updated", definition, **changes)


async def delete(tenant: Tenant, definition: FieldDefinition) -> None:
    """Deletes the definition. The values stay, without a type."""
    events.audit(tenant, "field.deleted", definition, key=definition.key)
    await tenant.db.delete(definition)


def validate_values(
    defined: dict[str, FieldDefinition], values: dict[str, Any], stored: dict[str, Any]
) -> dict[str, Any]:
    """Gives each value its field's type. One that is stored already may stay, even if it does not fit."""
    result, errors = dict(values), {}
    for key in values.keys() & defined.keys():
        if key in stored and (type(stored[key]), stored[key]) == (type(values[key]), values[key]):
            continue
        try:
            if field_values.is_empty(values[key]):
                del result[key]
            else:
                result[key] = field_values.parse(defined[key], values[key])
        except BadValue as error:
            errors[f"metadata.{key}"] = str(error)
    if errors:
        raise Invalid(**errors)
    return result


def keep_valid_values(defined: dict[str, FieldDefinition], values: dict[str, Any]) -> dict[str, Any]:
    """Parses again values that were validated a while ago, and drops those that no longer fit their fields."""
    result = {}
    for key, value in values.items():
        with suppress(BadValue):
            result[key] = field_values.parse(defined[key], value) if key in defined else value
    return result


async def list_labels(tenant: Tenant) -> dict[str, str]:
    """Returns the label of each key that a template can read. A key without a definition is its own label."""
    labels = {key: each.label for key, each in (await list_by_key(tenant)).items()}
    return labels | {key: key for key in await list_untyped_keys(tenant)}
