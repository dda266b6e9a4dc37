"""A segment's rules: groups of conditions, and which operators and values each condition can have."""

from enum import StrEnum
from typing import Any

import msgspec
from msgspec import Struct

from app.audience.fields import field_values
from app.core.errors import Invalid
from app.core.inputs import BadValue, line, one_of, reference, whole_number
from app.models.audience import Status
from app.models.handles import Source
from app.models.segments import FieldType

MAX_CONDITIONS = 50


class Match(StrEnum):
    ANY = "any"
    ALL = "all"


class Subject(StrEnum):
    TAG = "tag"
    STATUS = "status"
    SIGNUP_DATE = "signup_date"
    SOURCE = "source"
    CAMPAIGN = "campaign"
    LAST_OPEN = "last_open"
    LAST_CLICK = "last_click"
    CLICKED_LINK = "clicked_link"
    EMAIL = "email"
    FIRST_NAME = "first_name"
    LAST_NAME = "last_name"
    FIELD = "field"


class Operator(StrEnum):
    """Each implies a type, so a rule means the same whatever later happens to a field's definition."""

    HAS = "has"
    LACKS = "lacks"
    RECEIVED = "received"
    NOT_RECEIVED = "not_received"
    OPENED = "opened"
    NOT_OPENED = "not_opened"
    CLICKED = "clicked"
    NOT_CLICKED = "not_clicked"
    IS = "is"
    IS_NOT = "is_not"
    CONTAINS = "contains"
    NOT_CONTAINS = "not_contains"
    STARTS_WITH = "starts_with"
    ENDS_WITH = "ends_with"
    EQUALS = "equals"
    NOT_EQUALS = "not_equals"
    MORE_THAN = "more_than"
    AT_LEAST = "at_least"
    LESS_THAN = "less_than"
    AT_MOST = "at_most"
    WITHIN_DAYS = "within_days"
    NOT_WITHIN_DAYS = "not_within_days"
    OVER_DAYS_AGO = "over_days_ago"
    BEFORE = "before"
    ON = "on"
    AFTER = "after"
    IS_YES = "is_yes"
    IS_NO = "is_no"
    IS_SET = "is_set"
    IS_EMPTY = "is_empty"


class Condition(Struct, forbid_unknown_fields=True):
    subject: Subject
    operator: Operator
    value: str | int | float = ""
    key: str = ""  # Of the field.


class Group(Struct, forbid_unknown_fields=True):
    conditions: list[Condition]
    match: Match = Match.ALL


class Rules(Struct, forbid_unknown_fields=True):
    groups: list[Group]
    match: Match = Match.ALL

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Rules":
        return msgspec.convert(stored, cls)

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = msgspec.to_builtins(self)
        return stored

    def placed(self) -> dict[str, Condition]:
        """Each condition under the name that its errors have."""
        return {
            f"rules.groups.{outer}.conditions.{inner}": condition
            for outer, group in enumerate(self.groups)
            for inner, condition in enumerate(group.conditions)
        }


def _listed(names: str) -> tuple[Operator, ...]:
    return tuple(map(Operator, names.split()))


FOR_TEXT = _listed("is is_not contains not_contains starts_with ends_with")
FOR_NUMBERS = _listed("equals not_equals more_than at_least less_than at_most")
FOR_DAYS_BACK = _listed("within_days over_days_ago")
_FOR_ACTIVITY = _listed("within_days not_within_days")
WITH_DAYS = FOR_DAYS_BACK + _FOR_ACTIVITY
FOR_DATES = _listed("before on after")
_FOR_CHOICES, _FOR_YES_NO, _FOR_PRESENCE = _listed("is is_not"), _listed("is_yes is_no"), _listed("is_set is_empty")
WITHOUT_VALUE = _FOR_YES_NO + _FOR_PRESENCE

_BY_SUBJECT = {
    Subject.TAG: _listed("has lacks"),
    Subject.STATUS: _FOR_CHOICES,
    Subject.SIGNUP_DATE: FOR_DAYS_BACK + FOR_DATES,
    Subject.SOURCE: _FOR_CHOICES,
    Subject.CAMPAIGN: _listed("received not_received opened not_opened clicked not_clicked"),
    Subject.LAST_OPEN: _FOR_ACTIVITY,
    Subject.LAST_CLICK: _FOR_ACTIVITY,
    Subject.CLICKED_LINK: _listed("contains not_contains"),
    Subject.EMAIL: FOR_TEXT,
    Subject.FIRST_NAME: FOR_TEXT + _FOR_PRESENCE,
    Subject.LAST_NAME: FOR_TEXT + _FOR_PRESENCE,
    Subject.FIELD: FOR_TEXT + FOR_NUMBERS + FOR_DAYS_BACK + FOR_DATES + WITHOUT_VALUE,
}
_BY_TYPE = {
    FieldType.TEXT: FOR_TEXT,
    FieldType.NUMBER: FOR_NUMBERS,
    FieldType.DATE: FOR_DAYS_BACK + FOR_DATES,
    FieldType.YES_NO: _FOR_YES_NO,
    FieldType.CHOICE: _FOR_CHOICES,
}


def operators_for(subject: Subject, field_type: FieldType | None = None) -> tuple[Operator, ...]:
    return _BY_TYPE[field_type] + _FOR_PRESENCE if field_type else _BY_SUBJECT[subject]


def checked(rules: Rules) -> Rules:
    """With each value in its one spelling. An empty group is refused: it would match everyone or nobody unseen."""
    if not rules.groups or not all(group.conditions for group in rules.groups):
        raise Invalid(rules="Add a condition.")
    if len(rules.placed()) > MAX_CONDITIONS:
        raise Invalid(rules=f"A segment can have {MAX_CONDITIONS} conditions.")
    groups = [
        Group([Condition(each.subject, each.operator, each.value, each.key) for each in group.conditions], group.match)
        for group in rules.groups
    ]
    rules, errors = Rules(groups, rules.match), {}
    for place, condition in rules.placed().items():
        try:
            if condition.operator not in operators_for(condition.subject):
                raise BadValue(f"Use one of these operators: {', '.join(operators_for(condition.subject))}.")
            condition.key, condition.value = _key(condition), _value(condition)
        except BadValue as error:
            errors[place] = str(error)
    if errors:
        raise Invalid(**errors)
    return rules


def _key(condition: Condition) -> str:
    if condition.subject is not Subject.FIELD:
        return ""
    if not line(1_000)(condition.key):
        raise BadValue("Name the field's key.")
    return condition.key


def _value(condition: Condition) -> str:
    operator, value = condition.operator, str(condition.value)
    if operator in WITHOUT_VALUE:
        return ""
    if condition.subject in (Subject.TAG, Subject.CAMPAIGN):
        return str(reference(value))
    if condition.subject in (Subject.STATUS, Subject.SOURCE):
        return str(one_of(Status if condition.subject is Subject.STATUS else Source)(value))
    value = line(300, required=True)(value)
    if operator in FOR_NUMBERS:
        return str(field_values.parse_number(value))
    if operator in WITH_DAYS:
        return str(whole_number(1, 36_500)(value))
    if operator in FOR_DATES and not "1000" <= (value := field_values.parse_date(value)) < "9000":
        raise BadValue("Enter a date with a year from 1000 to 8999.")
    return value
