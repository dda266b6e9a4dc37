"""A segment's rules as a form. The server redraws the form for each change to its shape."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from app.audience.fields import fields
from app.audience.segments import rules, segments
from app.audience.segments.rules import Condition, Group, Match, Operator, Rules, Subject
from app.audience.tags import tags
from app.core.errors import Invalid
from app.models.handles import Source, Tenant
from app.models.segments import FieldDefinition
from app.web.forms.forms import Form
from app.web.pages import labels

_SUBJECTS = {
    Subject.TAG: "Tag",
    Subject.STATUS: "Status",
    Subject.SIGNUP_DATE: "Signup date",
    Subject.SOURCE: "Source",
    Subject.CAMPAIGN: "Campaign",
    Subject.LAST_OPEN: "Last open",
    Subject.LAST_CLICK: "Last click",
    Subject.CLICKED_LINK: "A clicked link",
    Subject.EMAIL: "Email address",
    Subject.FIRST_NAME: "First name",
    Subject.LAST_NAME: "Last name",
}
_OPERATORS = {
    Operator.HAS: "includes",
    Operator.LACKS: "does not include",
    Operator.RECEIVED: "was received",
    Operator.NOT_RECEIVED: "was not received",
    Operator.OPENED: "was opened",
    Operator.NOT_OPENED: "was received, not opened",
    Operator.CLICKED: "was clicked",
    Operator.NOT_CLICKED: "was received, not clicked",
    Operator.NOT_WITHIN_DAYS: "is not in the last",
    Operator.NOT_CONTAINS: "does not contain",
    Operator.NOT_EQUALS: "does not equal",
    Operator.MORE_THAN: "is more than",
    Operator.AT_LEAST: "is at least",
    Operator.LESS_THAN: "is less than",
    Operator.AT_MOST: "is at most",
    Operator.WITHIN_DAYS: "is in the last",
    Operator.OVER_DAYS_AGO: "is older than",
    Operator.BEFORE: "is before",
    Operator.ON: "is on",
    Operator.AFTER: "is after",
    Operator.IS_SET: "is filled in",
}
_WAYS_IN = (Source.FORM, Source.IMPORT, Source.API, Source.DASHBOARD)
FIELDS = ("match", "group_match", "group", "subject", "operator", "value")


class Row(Condition):
    """A condition in the form. Its controls' ids end in `id`, which stays the same when other rows come and go."""

    id: str = ""


@dataclass(frozen=True)
class Builder:
    """What there is to choose from, and the words for it."""

    defined: dict[str, FieldDefinition]
    untyped: list[str]
    values: dict[Subject, dict[str, str]]

    @classmethod
    async def of(cls, tenant: Tenant, *, is_for_editing: bool = True) -> "Builder":
        values: dict[Subject, dict[str, str]] = {
            Subject.TAG: {str(key): text for key, text in tags.distinct_labels(await tags.list_tags(tenant)).items()},
            Subject.CAMPAIGN: {str(each.id): each.name for each in await segments.sent_campaigns(tenant)},
            Subject.STATUS: {status: label for status, (label, _) in labels.SUBSCRIBER.items()},
            Subject.SOURCE: {source: labels.SOURCE[source] for source in _WAYS_IN},
        }
        return cls(
            await fields.list_by_key(tenant), await fields.list_untyped_keys(tenant) if is_for_editing else [], values
        )

    def subjects(self, condition: Condition) -> dict[str, dict[str, str]]:
        own = [condition.key] if condition.key else []
        keys = dict.fromkeys([*self.defined, *self.untyped, *own])
        return {
            "Subscriber": dict(_SUBJECTS.items()),
            "Fields": {f"field:{key}": self._field_label(key) for key in keys},
        }

    def operators(self, condition: Condition) -> dict[str, str]:
        return {each: _words_for(each) for each in (*self._offered(condition), condition.operator)}

    def choices(self, condition: Condition) -> dict[str, str] | None:
        """None if the value is typed."""
        definition, value = self.defined.get(condition.key), str(condition.value)
        known = self.values.get(condition.subject)
        if definition and definition.options and condition.operator in (Operator.IS, Operator.IS_NOT):
            known = {option: option for option in definition.options}
        return known if known is None or not value else {value: value} | known if value not in known else known

    def input_kind(self, condition: Condition) -> str:
        return _input_kind(condition.operator)

    def in_words(self, stored: dict[str, Any]) -> str:
        described = Rules.from_json(stored)

        def joined(match: Match, parts: list[str]) -> str:
            return (" and " if match is Match.ALL else " or ").join(parts)

        groups = [(joined(each.match, list(map(self._said, each.conditions))), each) for each in described.groups]
        return joined(
            described.match, [f"({text})" if len(groups) > 1 < len(each.conditions) else text for text, each in groups]
        )

    def fresh(self, subject: Subject | None = None, key: str = "") -> Row:
        subject = subject or (Subject.TAG if self.values[Subject.TAG] else Subject.STATUS)
        condition = Row(subject, Operator.IS, key=key)
        condition.operator = self._offered(condition)[0]
        return condition

    def edited(self, draft: Rules, edit: str) -> Rules:
        """`edit` is a verb and, with colons between, the place of the group and of the condition."""
        verb, *place = edit.split(":")
        has_room = len(draft.placed()) < rules.MAX_CONDITIONS
        with suppress(IndexError, ValueError):
            if verb == "group" and has_room:
                draft.groups.append(Group([self.fresh()], Match.ANY))
            conditions = draft.groups[int(place[0])].conditions
            if verb == "add" and has_room:
                conditions.append(self.fresh())
            at = int(place[1])
            if verb == "remove":
                del conditions[at]
            elif verb == "subject":
                row = conditions[at]
                row.operator, row.value = self.fresh(row.subject, row.key).operator, ""
            elif verb == "operator" and _input_kind(conditions[at].operator) != place[2]:
                conditions[at].value = ""
        draft.groups = [group for group in draft.groups if group.conditions] or [Group([self.fresh()])]
        return _with_ids(draft)

    def _offered(self, condition: Condition) -> tuple[Operator, ...]:
        definition = self.defined.get(condition.key)
        return rules.operators_for(condition.subject, definition.type if definition else None)

    def _field_label(self, key: str) -> str:
        return self.defined[key].label if key in self.defined else key

    def _said(self, condition: Condition) -> str:
        subject = _SUBJECTS.get(condition.subject) or self._field_label(condition.key)
        value = self.values.get(condition.subject, {}).get(str(condition.value), condition.value)
        if condition.subject is Subject.CAMPAIGN:
            return f"“{value}” {_words_for(condition.operator)}"
        shown = {"none": "", "days": f" {value} days", "text": f" “{value}”"}
        return f"{subject} {_words_for(condition.operator)}{shown.get(_input_kind(condition.operator), f' {value}')}"


def read(form: Form) -> Rules:
    """As typed, and so not yet checked."""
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


def showing(stored: Rules) -> dict[str, Any]:
    """The values of the form's fields, as `read` takes them."""
    placed = [(number, each) for number, group in enumerate(stored.groups) for each in group.conditions]
    return {
        "match": stored.match,
        "group_match": [group.match for group in stored.groups],
        "group": [number for number, _ in placed],
        "subject": [f"field:{each.key}" if each.key else each.subject for _, each in placed],
        "operator": [each.operator for _, each in placed],
        "value": [each.value for _, each in placed],
    }


def _with_ids(draft: Rules) -> Rules:
    rows = [
        (number, row) for number, group in enumerate(draft.groups) for row in group.conditions if isinstance(row, Row)
    ]
    taken = {row.id for _, row in rows}
    for number, row in rows:
        row.id = row.id or next(free for n in count() if (free := f"{number}-{n}") not in taken)
        taken.add(row.id)
    return draft


def _words_for(operator: Operator) -> str:
    return _OPERATORS.get(operator) or operator.replace("_", " ")


def _input_kind(operator: Operator) -> str:
    kinds = {
        "none": rules.WITHOUT_VALUE,
        "days": rules.WITH_DAYS,
        "date": rules.FOR_DATES,
        "number": rules.FOR_NUMBERS,
    }
    return next((kind for kind, operators in kinds.items() if operator in operators), "text")
