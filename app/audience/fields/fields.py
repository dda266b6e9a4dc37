"""Typed fields. A key of `metadata` needs no definition, and without one it takes any JSON value."""

import re
from contextlib import suppress
from dataclasses import field
from typing import Annotated, Any

from sqlalchemy import select

from app import events
from app.audience.fields import field_values
from app.core.errors import Duplicate, Invalid
from app.core.inputs import BadValue, Input, Limits, enforces, get_limits, line, one_of, whole_number
from app.core.text.words import quoted
from app.models.handles import Tenant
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
    """Chosen once. Templates, segments and programs know the field by it."""

    key: Annotated[str, line(100)] = ""


def make_key(label: str) -> str:
    """A key that a template can reach as `metadata.key`."""
    return re.sub(r"\W+", "_", label.lower()).strip("_")[:100]


async def list_by_key(tenant: Tenant) -> dict[str, FieldDefinition]:
    query = select(FieldDefinition).order_by(FieldDefinition.sort_order, FieldDefinition.created_at)
    return {definition.key: definition for definition in await tenant.db.scalars(query)}


async def list_untyped_keys(tenant: Tenant) -> list[str]:
    """Those of the newest and the oldest subscribers, and of recent imports. Reading everyone's would be slow."""
    some = "SELECT metadata FROM subscribers WHERE organization_id = :org ORDER BY created_at {} LIMIT 500"
    found = await tenant.sql(f"""
        SELECT jsonb_object_keys(metadata) FROM (({some.format("DESC")}) UNION ALL ({some.format("ASC")})) s
        UNION
        SELECT jsonb_array_elements_text(mapping -> 'keys') FROM (
            SELECT mapping FROM import_jobs WHERE organization_id = :org AND status = 'completed'
            ORDER BY created_at DESC LIMIT 20
        ) j
        EXCEPT SELECT key FROM custom_field_definitions WHERE organization_id = :org
        ORDER BY 1 LIMIT {MAX_FIELDS}
    """)
    return list(found.scalars())


async def choose_key(tenant: Tenant, details: FieldDetails, named: FieldKey) -> str:
    """The key that a new field would get. Raises if there can be no such field."""
    if not (key := named.key or make_key(details.label)):
        raise Invalid(key="Give the field a key, with letters or digits in it.")
    defined = await list_by_key(tenant)
    if key in defined:
        raise Duplicate(key=f"The field {quoted(defined[key].label)} already has the key {quoted(key)}.")
    if len(defined) >= MAX_FIELDS:
        raise Invalid(label=f"An organization can have {MAX_FIELDS} typed fields. Delete one first.")
    return key


async def create(tenant: Tenant, details: FieldDetails, named: FieldKey) -> FieldDefinition:
    """Only the definition. `field_changes` also sees to the stored values, here and in `change`."""
    await tenant.lock_organization()
    key = await choose_key(tenant, details, named)
    definition = await tenant.add(FieldDefinition(key=key, **vars(details)))
    events.audit(tenant, "field.created", definition, key=key, type=definition.type)
    return definition


async def update(tenant: Tenant, definition: FieldDefinition, details: FieldDetails) -> None:
    if changes := details.apply_to(definition):
        events.audit(tenant, "field.updated", definition, **changes)


async def delete(tenant: Tenant, definition: FieldDefinition) -> None:
    """The values stay, without a type."""
    events.audit(tenant, "field.deleted", definition, key=definition.key)
    await tenant.db.delete(definition)


def validate_values(
    defined: dict[str, FieldDefinition], values: dict[str, Any], stored: dict[str, Any]
) -> dict[str, Any]:
    """Gives each value its field's type. One that is stored already may stay, even if it does not fit."""
    result, errors = dict(values), {}
    for key in values.keys() & defined.keys():
        if key in stored and _is_same(stored[key], values[key]):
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
    """For values that were checked a while ago: those that still fit their fields, as these would store them now."""
    result = {}
    for key, value in values.items():
        with suppress(BadValue):
            result[key] = field_values.parse(defined[key], value) if key in defined else value
    return result


def _is_same(one: Any, other: Any) -> bool:
    return type(one) is type(other) and one == other


async def list_labels(tenant: Tenant) -> dict[str, str]:
    """For each key that a template can read."""
    return {key: each.label for key, each in (await list_by_key(tenant)).items()} | {
        key: key for key in await list_untyped_keys(tenant)
    }
