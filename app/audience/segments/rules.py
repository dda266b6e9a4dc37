"""A segment's rules: groups of conditions, as they are stored and as the API takes them."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

import msgspec
from msgspec import Struct
from sqlalchemy import ColumnElement, and_, or_

from app.audience.segments.condition_type import ConditionType
from app.audience.segments.conditions import CONDITION_TYPES, FIELD
from app.audience.segments.operators import Operator
from app.core.errors import Invalid
from app.core.inputs import BadValue, Limits, line
from app.models.handles import Tenant

MAX_CONDITIONS = 50
_LIST_LIMITS = Limits(min_length=1, max_length=MAX_CONDITIONS, note=f"At most {MAX_CONDITIONS} conditions in all.")
_TYPES = {each.name: each for each in CONDITION_TYPES}


class Match(StrEnum):
    ANY = "any"
    ALL = "all"

    def combine(self, parts: list[ColumnElement[bool]]) -> ColumnElement[bool]:
        return and_(*parts) if self is Match.ALL else or_(*parts)


class Subject(StrEnum):
    # One member for each registered type, so that decoding and OpenAPI know them all.
    vars().update({name.upper(): name for name in _TYPES})


class Condition(Struct, forbid_unknown_fields=True):
    subject: Subject
    operator: Operator
    value: str | int | float = ""
    key: str = ""  # Of the field.

    @property
    def type(self) -> ConditionType:
        return _TYPES[self.subject]


class Group(Struct, forbid_unknown_fields=True):
    conditions: Annotated[list[Condition], _LIST_LIMITS]
    match: Match = Match.ALL


class Rules(Struct, forbid_unknown_fields=True):
    groups: Annotated[list[Group], _LIST_LIMITS]
    match: Match = Match.ALL

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Rules":
        return msgspec.convert(stored, cls)

    def to_json(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self))

    def by_path(self) -> dict[str, Condition]:
        """Returns each condition under its path, which names it in errors."""
        return {
            f"rules.groups.{outer}.conditions.{inner}": condition
            for outer, group in enumerate(self.groups)
            for inner, condition in enumerate(group.conditions)
        }

    def build(self, now: datetime) -> ColumnElement[bool]:
        """Builds the SQL about `Subscriber` for valid rules. `now` is in the organization's zone."""

        def build_group(group: Group) -> ColumnElement[bool]:
            parts = [each.type.build(each.operator, str(each.value), each.key, now) for each in group.conditions]
            return group.match.combine(parts)

        return self.match.combine([build_group(group) for group in self.groups])


async def validate(tenant: Tenant, given: Rules) -> Rules:
    """Returns a copy with each value as it is stored, or raises `Invalid`.

    An empty group is refused, as it would silently match everyone or nobody.
    """
    if not given.groups or not all(group.conditions for group in given.groups):
        raise Invalid(rules="Add a condition.")
    if len(given.by_path()) > MAX_CONDITIONS:
        raise Invalid(rules=f"A segment can have {MAX_CONDITIONS} conditions.")
    groups = [
        Group([Condition(each.subject, each.operator, each.value, each.key) for each in group.conditions], group.match)
        for group in given.groups
    ]
    rules, errors = Rules(groups, given.match), {}
    for path, condition in rules.by_path().items():
        try:
            _clean(condition)
        except BadValue as error:
            errors[path] = str(error)
    if errors:
        raise Invalid(**errors)
    for path, condition in rules.by_path().items():
        try:
            await condition.type.validate_reference(tenant, str(condition.value))
        except BadValue as error:
            raise Invalid(**{path: str(error)}) from None
    return rules


def _clean(condition: Condition) -> None:
    if condition.operator not in condition.type.operators:
        raise BadValue(f"Use one of these operators: {', '.join(condition.type.operators)}.")
    if condition.type is not FIELD:
        condition.key = ""
    elif not line(1_000)(condition.key):
        raise BadValue("Name the field's key.")
    condition.value = condition.type.parse_value(condition.operator, str(condition.value))
