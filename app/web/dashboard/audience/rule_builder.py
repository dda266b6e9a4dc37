"""A segment's rules as a form. The server redraws the form for each change to its shape."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from app.audience.fields import fields
from app.audience.segments.conditions import CONDITION_TYPES, FIELD, FIELD_OPERATORS, STATUS, TAG
from app.audience.segments.operators import FOR_CHOICES, FOR_PRESENCE, Operator, ValueKind
from app.audience.segments.rules import MAX_CONDITIONS, Condition, Group, Match, Rules, Subject
from app.core.errors import Invalid
from app.models.handles import Tenant
from app.models.segments import FieldDefinition
from app.web.forms.forms import Form

FORM_FIELDS = ("match", "group_match", "group", "subject", "operator", "value")
_VALUE_IN_WORDS = {ValueKind.NONE: "", ValueKind.DAYS: "{} days", ValueKind.TEXT: "“{}”"}


class Row(Condition):
    """A condition in the form. Its controls' ids end in `id`, which stays the same when other rows come and go."""

    id: str = ""


@dataclass(frozen=True)
class Builder:
    """The options that the form offers one organization, with their labels."""

    typed_fields: dict[str, FieldDefinition]
    untyped_keys: list[str]
    choices_by_subject: dict[str, dict[str, str] | None]

    @classmethod
    async def load(cls, tenant: Tenant, *, is_for_editing: bool = True) -> "Builder":
        choices = {each.name: await each.list_choices(tenant) for each in CONDITION_TYPES}
        untyped_keys = await fields.list_untyped_keys(tenant) if is_for_editing else []
        return cls(await fields.list_by_key(tenant), untyped_keys, choices)

    def subjects(self, condition: Condition) -> dict[str, dict[str, str]]:
        """Returns the options of a row's first select, by heading. Like the others, it includes the row's own."""
        keys = [*self.typed_fields, *self.untyped_keys, *([condition.key] if condition.key else [])]
        return {
            "Subscriber": {each.name: each.label for each in CONDITION_TYPES if each is not FIELD},
            FIELD.label: {f"field:{key}": self._field_label(key) for key in keys},
        }

    def operators(self, condition: Condition) -> dict[str, str]:
        return {each: each.label for each in (*self._offered_operators(condition), condition.operator)}

    def choices(self, condition: Condition) -> dict[str, str] | None:
        """Returns the options for a row's value, or None if the value is typed in."""
        field, value = self.typed_fields.get(condition.key), str(condition.value)
        choices = self.choices_by_subject[condition.subject]
        if field and field.options and condition.operator in FOR_CHOICES:
            choices = {option: option for option in field.options}
        if choices is not None and value and value not in choices:
            return {value: value} | choices
        return choices

    def describe(self, stored: dict[str, Any]) -> str:
        """Returns stored rules as a sentence."""
        rules, parts = Rules.from_json(stored), []
        for group in rules.groups:
            text = _join(group.match, [self._describe_condition(each) for each in group.conditions])
            parts.append(f"({text})" if len(rules.groups) > 1 and len(group.conditions) > 1 else text)
        return _join(rules.match, parts)

    def apply_edit(self, draft: Rules, edit: str) -> Rules:
        """Changes the form's shape. `edit` reads `verb:group:condition`, with as many of the indexes as it needs."""
        verb, *place = edit.split(":")
        has_room = len(draft.by_path()) < MAX_CONDITIONS
        with suppress(IndexError, ValueError):
            if verb == "group" and has_room:
                draft.groups.append(Group([self._new_row()], Match.ANY))
            conditions = draft.groups[int(place[0])].conditions
            if verb == "add" and has_room:
                conditions.append(self._new_row())
            row = conditions[int(place[1])]
            if verb == "remove":
                del conditions[int(place[1])]
            elif verb == "subject":
                row.operator, row.value = self._offered_operators(row)[0], ""
            elif verb == "operator" and row.operator.kind != place[2]:  # That is the kind of value that it had.
                row.value = ""
        draft.groups = [group for group in draft.groups if group.conditions] or [Group([self._new_row()])]
        return _assign_ids(draft)

    def _new_row(self) -> Row:
        first = TAG if self.choices_by_subject[TAG.name] else STATUS
        return Row(Subject(first.name), first.operators[0])

    def _offered_operators(self, condition: Condition) -> tuple[Operator, ...]:
        field = self.typed_fields.get(condition.key)
        return FIELD_OPERATORS[field.type] + FOR_PRESENCE if field else condition.type.operators

    def _field_label(self, key: str) -> str:
        return self.typed_fields[key].label if key in self.typed_fields else key

    def _describe_condition(self, condition: Condition) -> str:
        label = self._field_label(condition.key) if condition.type is FIELD else condition.type.label
        value = (self.choices_by_subject[condition.subject] or {}).get(str(condition.value), condition.value)
        value = _VALUE_IN_WORDS.get(condition.operator.kind, "{}").format(value)
        return condition.type.sentence.format(label=label, operator=condition.operator.label, value=value).rstrip()


def parse(form: Form) -> Rules:
    """Returns the rules as they were typed, and so not yet validated."""
    try:
        groups = [Group([], Match(match)) for match in form.values("group_match")]
        columns = (form.values(name) for name in ("group", "subject", "operator", "value"))
        ids = iter(form.values("row"))
        for group, named, operator, value in zip(*columns, strict=True):
            subject, _, key = named.partition(":")
            groups[int(group)].conditions.append(Row(Subject(subject), Operator(operator), value, key, next(ids, "")))
        return Rules(groups, Match(form.value("match") or Match.ALL))
    except (ValueError, IndexError):
        raise Invalid(rules="The conditions could not be read. Reload the page.") from None


def to_form_values(stored: Rules) -> dict[str, Any]:
    """The inverse of `parse`."""
    rows = [(number, each) for number, group in enumerate(stored.groups) for each in group.conditions]
    return {
        "match": stored.match,
        "group_match": [group.match for group in stored.groups],
        "group": [number for number, _ in rows],
        "subject": [f"field:{each.key}" if each.key else each.subject for _, each in rows],
        "operator": [each.operator for _, each in rows],
        "value": [each.value for _, each in rows],
    }


def _assign_ids(draft: Rules) -> Rules:
    taken = {row.id for row in draft.by_path().values() if isinstance(row, Row)}
    for number, group in enumerate(draft.groups):
        for row in group.conditions:
            if isinstance(row, Row) and not row.id:
                row.id = next(f"{number}-{n}" for n in count() if f"{number}-{n}" not in taken)
                taken.add(row.id)
    return draft


def _join(match: Match, parts: list[str]) -> str:
    return (" and " if match is Match.ALL else " or ").join(parts)
