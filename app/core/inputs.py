"""Validated input. An operation takes an `Input`, so no surface can hand it an unchecked value.

    class NoteDetails(Input):
        content: Annotated[str, text(10_000, required=True)]

A rule is a function that returns the clean value or raises `BadValue`. It also carries its `Limits` as data, from
which forms take `maxlength` and OpenAPI takes `maxLength` and the like.
"""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform, get_type_hints
from uuid import UUID

import msgspec

from app.core.errors import Invalid
from app.core.text.words import quoted

E = TypeVar("E", bound=StrEnum)
Rule = TypeVar("Rule", bound=Callable[..., Any])

# Postgres stores neither NUL nor half a surrogate pair.
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")
_PASTED_BREAK, _HIDDEN = re.compile("[\x0b\x85]"), re.compile("[\x00-\x08\x0c\x0e-\x1f\x7f-\x9f]")
_BREAKS = re.compile("[\t\r\n\x85\u2028\u2029]+")


class BadValue(ValueError):
    """Raised by a rule. Its text is shown beside the field."""


class Change(NamedTuple):
    before: Any
    after: Any


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A description of what a rule refuses. Only the rule enforces it.

    A length counts a text's characters, a list's items or a mapping's keys. `each` is about the items or values, and
    `note` gives in words a limit that has no other form.
    """

    min_length: int | None = None
    max_length: int | None = None
    minimum: int | None = None
    maximum: int | None = None
    choices: tuple[str, ...] = ()
    each: "Limits | None" = None
    note: str = ""


def enforces(limits: Limits) -> Callable[[Rule], Rule]:
    """A decorator that attaches its limits to a rule."""

    def attach(rule: Rule) -> Rule:
        vars(rule)["limits"] = limits
        return rule

    return attach


def get_limits(rule: Callable[..., Any]) -> Limits:
    return getattr(rule, "limits", Limits())


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
class Input:
    """A dataclass whose `Annotated` rules clean each field, or raise `Invalid` naming every bad one."""

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True)(cls)

    def __post_init__(self) -> None:
        errors = {}
        for name, rule in _rules(type(self)):  # type: ignore[arg-type]
            try:
                setattr(self, name, rule(getattr(self, name)))
            except BadValue as error:
                errors[name] = str(error)
        if errors:
            raise Invalid(**errors)

    @classmethod
    def limits(cls) -> dict[str, Limits]:
        """The limits of each field that has a rule."""
        return {name: get_limits(rule) for name, rule in _rules(cls)}  # type: ignore[arg-type]

    @classmethod
    def from_row(cls, row: object, **changes: Any) -> Self:
        """Takes each field from the row, unless `changes` has a value for it other than None."""
        present = {name: getattr(row, name) for name in get_type_hints(cls)}
        return cls(**present | {name: value for name, value in changes.items() if value is not None})

    def apply_to(self, row: object) -> dict[str, Change]:
        """Copies the fields to a row and returns what changed."""
        return apply_changes(row, vars(self))

    def to_json(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self))


def apply_changes(row: object, values: dict[str, Any]) -> dict[str, Change]:
    """Sets the row's attributes to the values, and returns those that differed."""
    changes = {name: Change(getattr(row, name), new) for name, new in values.items() if getattr(row, name) != new}
    for name, change in changes.items():
        setattr(row, name, change.after)
    return changes


@cache
def _rules(kind: type) -> list[tuple[str, Callable[[Any], Any]]]:
    hints = get_type_hints(kind, include_extras=True)
    return [(name, rule) for name, hint in hints.items() for rule in getattr(hint, "__metadata__", ())]


def without_control_characters(value: str) -> str:
    """Drops control characters, except tabs and line breaks. Word's soft line break becomes a line break."""
    return _HIDDEN.sub("", _PASTED_BREAK.sub("\n", value))


def text(limit: int, *, required: bool = False, strip: bool = True) -> Callable[[str], str]:
    @enforces(Limits(min_length=1 if required else None, max_length=limit))
    def rule(value: str) -> str:
        if found := _CONTROL.search(value):
            raise BadValue(f"Remove the hidden control character (U+{ord(found[0]):04X}).")
        value = value.replace("\r\n", "\n").replace("\r", "\n")
        if required and not value.strip():
            raise BadValue("Fill in this field.")
        value = value.strip() if strip else value
        if len(value) > limit:
            raise BadValue(f"Use at most {limit:,} characters. This has {len(value):,}.")
        return value

    return rule


def line(limit: int, *, required: bool = False) -> Callable[[str], str]:
    """Like `text`, with tabs and line breaks turned into spaces."""
    as_text = text(limit, required=required)
    return enforces(get_limits(as_text))(lambda value: as_text(_BREAKS.sub(" ", value)))


def whole_number(low: int, high: int) -> Callable[[int | str], int]:
    @enforces(Limits(minimum=low, maximum=high))
    def rule(value: int | str) -> int:
        with suppress(ValueError):
            number = int(value or 0)
            if low <= number <= high:
                return number
        raise BadValue(f"Enter a whole number from {low:,} to {high:,}.")

    return rule


def optional_port(value: int | str) -> int:
    try:
        return whole_number(0, 65_535)(value)
    except BadValue:
        raise BadValue("Enter a port from 1 to 65535, or leave it empty.") from None


def one_of(choices: type[E], *, required: bool = True) -> Callable[[str | None], E | None]:
    @enforces(Limits(choices=tuple(choices)))
    def rule(value: str | None) -> E | None:
        if not value and not required:
            return None
        try:
            return choices(value or "")
        except ValueError:
            raise BadValue("Choose one of the options.") from None

    return rule


def some_of(choices: Iterable[E]) -> Callable[[list[str]], list[E]]:
    """A rule for one or more of the choices. It gives each once, in the order of `choices`."""
    known = list(choices)

    @enforces(Limits(min_length=1, each=Limits(choices=tuple(known))))
    def rule(values: list[str]) -> list[E]:
        if unknown := [value for value in values if value not in known]:
            raise BadValue(f"{quoted(unknown[0])} is not one of: {', '.join(known)}.")
        if not values:
            raise BadValue("Choose at least one.")
        return [choice for choice in known if choice in values]

    return rule


def moment(value: datetime | str | None) -> datetime | None:
    """Parses an optional ISO 8601 date or time, which is in UTC unless it has an offset."""
    try:
        found = datetime.fromisoformat(value) if value and isinstance(value, str) else value or None
        return found.replace(tzinfo=found.tzinfo or UTC).astimezone(UTC) if isinstance(found, datetime) else None
    except (ValueError, OverflowError):
        raise BadValue("Enter a date or a time like 2026-12-31 or 2026-12-31T09:00:00Z.") from None


def optional_day(value: date | str | None) -> date | None:
    if not value:
        return None
    with suppress(ValueError):
        day = date.fromisoformat(str(value))
        if 1900 < day.year < 9000:
            return day
    raise BadValue("Enter a date like 2026-12-31.")


def reference(value: UUID | str | None) -> UUID:
    try:
        return UUID(str(value))
    except ValueError:
        raise BadValue("Choose one of the options.") from None


def optional_reference(value: UUID | str | None) -> UUID | None:
    return reference(value) if value else None


def references(values: list[UUID] | list[str]) -> list[UUID]:
    return list(dict.fromkeys(reference(value) for value in values))


def json_object(limit: int, depth: int = 10) -> Callable[[dict[str, Any]], dict[str, Any]]:
    @enforces(Limits(note=f"At most {limit:,} characters in its keys and values, nested at most {depth} deep."))
    def rule(value: dict[str, Any]) -> dict[str, Any]:
        if is_deeper_than(value, depth):
            raise BadValue(f"The fields are nested more than {depth} deep.")
        if _json_size(value) > limit:
            raise BadValue(f"The fields together may hold at most {limit:,} characters.")
        return value

    return rule


def is_deeper_than(value: Any, depth: int) -> bool:
    level = [value]
    for _ in range(depth + 1):
        containers = [each for each in level if isinstance(each, dict | list)]
        if not containers:
            return False
        level = [part for each in containers for part in (each.values() if isinstance(each, dict) else each)]
    return True


def _json_size(value: Any) -> int:
    if isinstance(value, dict):
        return 1 + sum(_json_size(part) for pair in value.items() for part in pair)
    if isinstance(value, list):
        return 1 + sum(_json_size(item) for item in value)
    if isinstance(value, float) and not math.isfinite(value):
        raise BadValue("A field holds a number that is not finite.")
    if found := _UNSTORABLE.search(str(value)):
        raise BadValue(f"Remove the hidden control character (U+{ord(found[0]):04X}) from the fields.")
    return len(str(value)) or 1
