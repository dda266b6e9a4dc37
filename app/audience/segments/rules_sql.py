"""Checked rules as an SQL condition that is never NULL. It has no parameters, so the send engine can embed it."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from app.audience.segments import rules
from app.audience.segments.rules import Condition, Match, Operator, Rules, Subject
from app.core.text import addresses
from app.core.text.words import NO, YES
from app.models.activity import EngagementType

_OPPOSITE = {
    Operator.LACKS: Operator.HAS,
    Operator.NOT_RECEIVED: Operator.RECEIVED,
    Operator.NOT_OPENED: Operator.OPENED,
    Operator.NOT_CLICKED: Operator.CLICKED,
    Operator.NOT_WITHIN_DAYS: Operator.WITHIN_DAYS,
    Operator.IS_NOT: Operator.IS,
    Operator.NOT_CONTAINS: Operator.CONTAINS,
    Operator.NOT_EQUALS: Operator.EQUALS,
    Operator.IS_EMPTY: Operator.IS_SET,
}
_SIGNS = {
    Operator.EQUALS: "=",
    Operator.MORE_THAN: ">",
    Operator.AT_LEAST: ">=",
    Operator.LESS_THAN: "<",
    Operator.AT_MOST: "<=",
}
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Compiler:
    now: datetime  # In the organization's zone.
    subscriber: str = "s"

    def sql(self, segment: Rules) -> str:
        groups = [_joined(group.match, list(map(self._condition, group.conditions))) for group in segment.groups]
        return _joined(segment.match, groups)

    def has_tag(self, tag_ids: list[str]) -> str:
        return f"""EXISTS (
            SELECT FROM subscriber_tags held
            WHERE held.subscriber_id = {self.subscriber}.id AND held.tag_id IN ({", ".join(map(literal, tag_ids))})
        )"""

    def received(self, campaign_id: str) -> str:
        return f"""EXISTS (
            SELECT FROM email_sends got WHERE got.subscriber_id = {self.subscriber}.id
                AND got.campaign_id = {literal(campaign_id)} AND got.status = 'sent'
        )"""

    def did(self, *deeds: EngagementType, campaign_id: str = "", where: str = "true") -> str:
        where = f"did.campaign_id = {literal(campaign_id)}" if campaign_id else where
        return f"""EXISTS (
            SELECT FROM mail_activity did WHERE did.subscriber_id = {self.subscriber}.id
                AND did.deed IN ({", ".join(f"'{deed}'" for deed in deeds)}) AND {where}
        )"""

    def _condition(self, condition: Condition) -> str:
        operator = _OPPOSITE.get(condition.operator, condition.operator)
        holds = self._positive(condition, operator, str(condition.value))
        if condition.operator in (Operator.NOT_OPENED, Operator.NOT_CLICKED):
            return f"({self.received(str(condition.value))} AND NOT {holds})"
        return holds if operator is condition.operator else f"NOT ({holds})"

    def _positive(self, condition: Condition, operator: Operator, value: str) -> str:
        match condition.subject:
            case Subject.TAG:
                return self.has_tag([value])
            case Subject.CAMPAIGN:
                return (
                    self.received(value)
                    if operator is Operator.RECEIVED
                    else self.did(EngagementType(operator), campaign_id=value)
                )
            case Subject.LAST_OPEN | Subject.LAST_CLICK:
                since = datetime.combine(self.now.date() - int(value) * _DAY, time(), self.now.tzinfo)
                deed = EngagementType.OPENED if condition.subject is Subject.LAST_OPEN else EngagementType.CLICKED
                return self.did(deed, where=_between("did.created_at", since, None))
            case Subject.CLICKED_LINK:
                return self.did(EngagementType.FOLLOWED, where=self._compared("did.link", operator, value))
            case Subject.STATUS | Subject.SOURCE:
                return f"{self.subscriber}.{condition.subject} = {literal(value)}"
            case Subject.SIGNUP_DATE:
                days = self._days(operator, value)
                midnights = [day and datetime.combine(day, time(), self.now.tzinfo) for day in days]
                return _between(f"{self.subscriber}.created_at", *midnights)
            case Subject.EMAIL:
                stored = f"coalesce({self.subscriber}.meant_email, {self.subscriber}.email)"
                return self._compared(stored, operator, addresses.as_stored(value))
            case Subject.FIELD:
                stored = f"({self.subscriber}.metadata ->> {literal(condition.key)})"
                return f"coalesce({self._compared(stored, operator, value)}, false)"
        return self._compared(f"{self.subscriber}.{condition.subject}", operator, value)

    def _compared(self, stored: str, operator: Operator, value: str) -> str:
        """A stored value of another type matches nothing, and never fails the query."""
        if operator in _SIGNS:
            looks_right = f"{stored} ~ '^-?[0-9]{{1,99}}([.][0-9]{{1,99}})?$'"
            return f"CASE WHEN {looks_right} THEN CAST({stored} AS numeric) END {_SIGNS[operator]} {literal(value)}"
        if operator in rules.FOR_DATES + rules.FOR_DAYS_BACK:
            in_range = _between(f'left({stored}, 10) COLLATE "C"', *self._days(operator, value))
            return f"{in_range} AND {stored} ~ '^[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}'"
        text, wanted = f"lower({stored})", f"lower({literal(value)})"
        return {
            Operator.IS: f"{text} = {wanted}",
            Operator.CONTAINS: f"strpos({text}, {wanted}) > 0",
            Operator.STARTS_WITH: f"starts_with({text}, {wanted})",
            Operator.ENDS_WITH: f"right({text}, length({wanted})) = {wanted}",
            Operator.IS_YES: f"{text} IN ({', '.join(map(literal, sorted(YES)))})",
            Operator.IS_NO: f"{text} IN ({', '.join(map(literal, sorted(NO)))})",
            Operator.IS_SET: f"{stored} <> ''",
        }[operator]

    def _days(self, operator: Operator, value: str) -> tuple[date | None, date | None]:
        """The first day that matches, and the first after those that do."""
        if operator in rules.FOR_DAYS_BACK:
            first = self.now.date() - int(value) * _DAY
            return (first, self.now.date() + _DAY) if operator is Operator.WITHIN_DAYS else (None, first)
        day = date.fromisoformat(value)
        if operator is Operator.ON:
            return day, day + _DAY
        return (None, day) if operator is Operator.BEFORE else (day + _DAY, None)


def literal(text: str) -> str:
    """All but letters, digits and hyphens are escaped, so no quote, colon or dollar sign can mean anything."""
    return "E'{}'".format("".join(c if c.isascii() and (c.isalnum() or c == "-") else f"\\U{ord(c):08x}" for c in text))


def _between(stored: str, start: date | None, end: date | None) -> str:
    bounds = [f"{stored} {sign} {literal(edge.isoformat())}" for sign, edge in ((">=", start), ("<", end)) if edge]
    return _joined(Match.ALL, bounds)


def _joined(match: Match, conditions: list[str]) -> str:
    return f"({(' AND ' if match is Match.ALL else ' OR ').join(conditions)})"
