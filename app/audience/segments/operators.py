"""The operators that conditions share: each one's label, the value that it takes, and its SQL."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum
from operator import eq, ge, gt, le, lt
from typing import Any, Self

from sqlalchemy import ColumnElement, Date, Numeric, SQLColumnExpression, String, Text, and_, case, cast, func, true

from app.audience.fields import field_values
from app.core.inputs import BadValue, line, whole_number
from app.core.text.words import NO, YES

_DAY = timedelta(days=1)


class ValueKind(StrEnum):
    """What an operator compares with. It decides the input in the rule builder."""

    NONE = "none"
    TEXT = "text"
    NUMBER = "number"
    DAYS = "days"
    DATE = "date"

    def parse(self, value: str) -> str:
        """Returns the value as it is stored, or raises `BadValue`."""
        value = line(300, required=True)(value)
        if self is ValueKind.NUMBER:
            return str(field_values.parse_number(value))
        if self is ValueKind.DAYS:
            return str(whole_number(1, 36_500)(value))
        if self is ValueKind.DATE:
            value = field_values.parse_date(value)
            if not "1000" <= value < "9000":
                raise BadValue("Enter a date with a year from 1000 to 8999.")
        return value


class Operator(StrEnum):
    """How a condition compares. Each is for one type of value, so a rule keeps its meaning if a field changes."""

    label: str
    kind: ValueKind
    negates: str  # Another operator. This one matches exactly those whom that one does not, and needs no SQL.

    def __new__(cls, name: str, label: str = "", kind: ValueKind = ValueKind.TEXT, negates: str = "") -> Self:
        member = str.__new__(cls, name)
        member._value_, member.label, member.kind, member.negates = name, label, kind, negates
        return member

    HAS = "has", "includes"
    LACKS = "lacks", "does not include", ValueKind.TEXT, "has"
    RECEIVED = "received", "was received"
    NOT_RECEIVED = "not_received", "was not received", ValueKind.TEXT, "received"
    OPENED = "opened", "was opened"
    NOT_OPENED = "not_opened", "was received, not opened"
    CLICKED = "clicked", "was clicked"
    NOT_CLICKED = "not_clicked", "was received, not clicked"
    IS = "is", "is"
    IS_NOT = "is_not", "is not", ValueKind.TEXT, "is"
    CONTAINS = "contains", "contains"
    NOT_CONTAINS = "not_contains", "does not contain", ValueKind.TEXT, "contains"
    STARTS_WITH = "starts_with", "starts with"
    ENDS_WITH = "ends_with", "ends with"
    EQUALS = "equals", "equals", ValueKind.NUMBER
    NOT_EQUALS = "not_equals", "does not equal", ValueKind.NUMBER, "equals"
    MORE_THAN = "more_than", "is more than", ValueKind.NUMBER
    AT_LEAST = "at_least", "is at least", ValueKind.NUMBER
    LESS_THAN = "less_than", "is less than", ValueKind.NUMBER
    AT_MOST = "at_most", "is at most", ValueKind.NUMBER
    WITHIN_DAYS = "within_days", "is in the last", ValueKind.DAYS
    NOT_WITHIN_DAYS = "not_within_days", "is not in the last", ValueKind.DAYS, "within_days"
    OVER_DAYS_AGO = "over_days_ago", "is older than", ValueKind.DAYS
    BEFORE = "before", "is before", ValueKind.DATE
    ON = "on", "is on", ValueKind.DATE
    AFTER = "after", "is after", ValueKind.DATE
    IS_YES = "is_yes", "is yes", ValueKind.NONE
    IS_NO = "is_no", "is no", ValueKind.NONE
    IS_SET = "is_set", "is filled in", ValueKind.NONE
    IS_EMPTY = "is_empty", "is empty", ValueKind.NONE, "is_set"


FOR_CHOICES = (Operator.IS, Operator.IS_NOT)
FOR_TEXT = (*FOR_CHOICES, Operator.CONTAINS, Operator.NOT_CONTAINS, Operator.STARTS_WITH, Operator.ENDS_WITH)
FOR_NUMBERS = tuple(each for each in Operator if each.kind is ValueKind.NUMBER)
FOR_DATES = (Operator.WITHIN_DAYS, Operator.OVER_DAYS_AGO, Operator.BEFORE, Operator.ON, Operator.AFTER)
FOR_YES_NO = (Operator.IS_YES, Operator.IS_NO)
FOR_PRESENCE = (Operator.IS_SET, Operator.IS_EMPTY)

_SIGNS = {
    Operator.EQUALS: eq,
    Operator.MORE_THAN: gt,
    Operator.AT_LEAST: ge,
    Operator.LESS_THAN: lt,
    Operator.AT_MOST: le,
}


@dataclass(frozen=True)
class Comparison:
    """A condition's operator and value, as its `where` gets them. For `is_not` it gets `is`, and the SQL is negated."""

    operator: Operator
    value: str
    key: str
    now: datetime  # In the organization's zone. A campaign keeps the time at which it started.

    def apply_to(self, column: SQLColumnExpression[Any]) -> ColumnElement[bool]:
        """Builds the operator's SQL for a column or an expression of text, a number, a date, a time or a boolean.

        Text can stand for any of the others. If it is not of that form it matches nothing, and never fails the query.
        """
        stored: Any = column
        is_text = isinstance(stored.type, String)
        if self.operator.kind is ValueKind.NUMBER:
            if is_text:
                stored = case((stored.regexp_match("^-?[0-9]{1,99}([.][0-9]{1,99})?$"), cast(stored, Numeric)))
            return and_(_SIGNS[self.operator](stored, Decimal(self.value)))
        if self.operator.kind in (ValueKind.DAYS, ValueKind.DATE):
            if not is_text:
                return _between(stored, *(self.days if isinstance(stored.type, Date) else self.midnights))
            is_date = stored.regexp_match("^[0-9]{4}-[0-9]{2}-[0-9]{2}")
            iso_days = [day and day.isoformat() for day in self.days]
            return and_(_between(func.left(stored, 10).collate("C"), *iso_days), is_date)
        text = stored if is_text else cast(stored, Text)
        actual, wanted = func.lower(text), func.lower(self.value)
        return {
            Operator.IS: actual == wanted,
            Operator.CONTAINS: func.strpos(actual, wanted) > 0,
            Operator.STARTS_WITH: func.starts_with(actual, wanted),
            Operator.ENDS_WITH: func.right(actual, func.length(wanted)) == wanted,
            Operator.IS_YES: actual.in_(sorted(YES)),
            Operator.IS_NO: actual.in_(sorted(NO)),
            Operator.IS_SET: text != "",
        }[self.operator]

    @property
    def days(self) -> tuple[date | None, date | None]:
        """The first day that matches, and the first after those that do."""
        if self.operator.kind is ValueKind.DAYS:
            first = self.now.date() - int(self.value) * _DAY
            return (first, self.now.date() + _DAY) if self.operator is Operator.WITHIN_DAYS else (None, first)
        day = date.fromisoformat(self.value)
        if self.operator is Operator.ON:
            return day, day + _DAY
        return (None, day) if self.operator is Operator.BEFORE else (day + _DAY, None)

    @property
    def midnights(self) -> list[datetime | None]:
        """The moments at which those two days begin."""
        return [datetime.combine(day, time(), self.now.tzinfo) if day else None for day in self.days]


def _between(stored: ColumnElement[Any], start: object, end: object) -> ColumnElement[bool]:
    return and_(stored >= start if start else true(), stored < end if end else true())
