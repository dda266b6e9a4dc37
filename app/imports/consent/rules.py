"""The ways in which a column's cells give a status."""

from dataclasses import dataclass

from app.core.text.words import folded
from app.imports.columns.vocabulary import ACCOUNT_WORDS, EMPTY_WORDS, STATUSES, Meaning
from app.imports.consent import mentions, titles, values, words
from app.imports.consent.headings import Certainty, Hint
from app.imports.consent.values import A_DATE, Verdict
from app.models.audience import Status

STOPS_NOBODY = Verdict(Status.ACTIVE)
# An unconfirmed subscriber gets no mail and has not opted out, so this guess can be undone.
UNKNOWN = Verdict(Status.PENDING, is_sure=False)


class Rule:
    """Turns one column's cells into values, and each value into a verdict."""

    @property
    def could_be_reversed(self) -> bool:
        return False

    def to_value(self, cell: str) -> str | None:
        """Returns the value under which the cell is counted and asked about, or None if it says nothing."""
        return values.to_value(cell)

    def judge(self, value: str) -> Verdict:
        raise NotImplementedError


@dataclass
class _HeadingRule(Rule):
    hint: Hint

    @property
    def could_be_reversed(self) -> bool:
        return self.hint.certainty is Certainty.EITHER_WAY


@dataclass
class AnswerRule(_HeadingRule):
    """The cells are statuses, or say yes or no to mail."""

    when_empty: Verdict
    # What is proposed for a word like "cancelled", where that may be about a membership.
    when_generic: Status | None = None

    def judge(self, value: str) -> Verdict:
        if not value:
            return self.when_empty
        said, answer = values.parse_status(value), values.parse_yes_or_no(value)
        is_consent = self.hint.meaning is Meaning.CONSENT
        if answer is None and is_consent and not (said and said.is_sure):
            answer = True if value == A_DATE else values.parse_answer(value)
        if answer is not None:
            return _verdict_by_heading(self.hint, Status.ACTIVE if answer else self.hint.stop)
        if said and said.status is not Status.ACTIVE and (is_consent or not values.is_about_mail(value)):
            is_sure = said.is_sure and self.hint.certainty is Certainty.SURE
            return Verdict(said.status if is_sure else self.when_generic or said.status, is_sure)
        return said or UNKNOWN


@dataclass
class MarkRule(_HeadingRule):
    """A yes, a date or any other mark stops someone, as under "Unsubscribed" or "Bounce reason"."""

    takes_any_text: bool

    def judge(self, value: str) -> Verdict:
        answer = values.parse_yes_or_no(value)
        if answer is False or value in ("", "-", "–", "[]", "{}") or (folded(value) or value) in EMPTY_WORDS:
            return _verdict_by_heading(self.hint, Status.ACTIVE)
        if answer or value == A_DATE:
            return _verdict_by_heading(self.hint, self.hint.stop)
        if values.names_only_other_channels(value):
            return STOPS_NOBODY
        said = values.parse_status(value)
        if said and said.status is Status.ACTIVE and self._clears(value, said):
            return said
        if said and said.is_sure and said.status.strictness > self.hint.stop.strictness and len(value.split()) <= 3:
            return said
        is_clear = self.takes_any_text or (said and said.is_sure and said.status is not Status.ACTIVE)
        if is_clear and not (said and said.is_sure and said.status is Status.ACTIVE) and not values.is_cross(value):
            return _verdict_by_heading(self.hint, self.hint.stop)
        return Verdict(self.hint.stop, is_sure=False)

    def _clears(self, value: str, said: Verdict) -> bool:
        """Whether the value undoes the mark. "Allow" does and "soft bounce" may, but "Yes, please" does not."""
        text = words.normalise(value)
        if said.is_sure:
            return folded(value) in STATUSES
        return any(each.search(text) for each in (words.BOUNCED, words.LEFT, words.COMPLAINED, words.BAD))


@dataclass
class CountRule(_HeadingRule):
    """The cells count bounces or complaints. A few bounces may be soft ones, which stop nobody."""

    tolerated: int

    def judge(self, value: str) -> Verdict:
        if not value.isdecimal():
            return STOPS_NOBODY if folded(value) in EMPTY_WORDS else Verdict(self.hint.stop, is_sure=False)
        return STOPS_NOBODY if int(value) <= self.tolerated else _verdict_by_heading(self.hint, self.hint.stop)


@dataclass
class MentionRule(Rule):
    """The column is about something else, such as notes or tags, but some cells say "do not email" or the like."""

    is_status: bool = False  # It holds a status or a result, where "blocked" or "invalid" may count too.

    def to_value(self, cell: str) -> str | None:
        if self.is_status and folded(cell[:50]) in ACCOUNT_WORDS:
            return cell
        if "://" in cell and " " not in cell:
            return None
        text = words.normalise(cell[:5_000])
        found = mentions.find(text)
        return values.to_value(cell) if found == text else found

    def judge(self, value: str) -> Verdict:
        said = values.parse_status(value)
        return Verdict(said.status if said and said.status.is_stopped else Status.UNSUBSCRIBED, is_sure=False)


class SectionRule(Rule):
    """The "cell" is the line above a row that divides the list, such as "Do not email:"."""

    def to_value(self, cell: str) -> str | None:
        return values.to_value(cell) or None

    def judge(self, value: str) -> Verdict:
        return Verdict(titles.find_status(value) or Status.UNSUBSCRIBED, is_sure=False)


def _verdict_by_heading(hint: Hint, status: Status) -> Verdict:
    """A verdict that rests on the heading, and so is only as sure as the heading is."""
    is_harmless = hint.certainty is Certainty.MAYBE and status is Status.ACTIVE
    return Verdict(status, hint.certainty is Certainty.SURE or is_harmless)
