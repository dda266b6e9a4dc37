"""Finds the columns, and the keys inside columns of JSON, that may be about consent, and judges each on its own."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from app.core.text.words import folded
from app.imports.columns.layout import Column, Layout
from app.imports.columns.vocabulary import ABOUT_STATUS, MARKS, NAMES, TIMESTAMPS, Meaning
from app.imports.consent import mentions, nested, values, words
from app.imports.consent.headings import Certainty, Heading, Hint
from app.imports.consent.rules import MentionRule
from app.imports.consent.values import A_DATE
from app.imports.files.sheets import SAMPLE_VALUES, Sheet
from app.models.audience import Status

_FEW_VALUES = 12
_MAX_NESTED_KEYS = 200
# Words in the headings of columns that give consent by a date, and by a tick.
_DATE_HEADINGS = (words.CONSENT, words.CONFIRMING, words.VERIFYING, words.NEWSLETTER)
_TICK_BOX_HEADINGS = (words.AGREEING, words.CONSENT, words.NEWSLETTER, words.LEFT)

Samples = dict[str, None]


@dataclass
class Candidate:
    column: Column
    label: str
    samples: list[str]
    has_gaps: bool
    key: str = ""  # Inside the column's JSON.
    mentions_leaving: bool = False
    hint: Hint | None = None  # None if it is about something else.
    is_plain: bool = False  # As in `StatusColumn`.
    # What is proposed for a word like "cancelled", where that may be about a membership.
    when_generic: Status | None = None

    @cached_property
    def heading(self) -> Heading:
        return Heading(self.key if self.key and self.column.meaning is Meaning.METADATA else self.label)

    @cached_property
    def values(self) -> set[str]:
        return set(map(values.to_value, self.samples)) - {""}

    @cached_property
    def known_values(self) -> set[str]:
        return set(filter(values.is_known, self.values))

    @cached_property
    def has_mail_status(self) -> bool:
        return len(self.values) <= _FEW_VALUES and any(map(values.is_about_mail, self.values))

    @property
    def has_stop(self) -> bool:
        return any(said and said.status is not Status.ACTIVE for said in map(values.parse_status, self.values))

    @property
    def holds_dates(self) -> bool:
        return self.values == {A_DATE}

    @property
    def is_count(self) -> bool:
        numbers = {value for value in self.values if value.isdecimal()}
        if self.heading.has(words.REASON):
            return False
        if self.heading.has(words.COUNT):
            return bool(numbers)
        return numbers == self.values and not self.is_plain and not numbers <= {"0", "1"}

    @property
    def is_sure(self) -> bool:
        return bool(self.hint and self.hint.certainty is Certainty.SURE)

    @property
    def gives_consent(self) -> bool:
        """Whether it surely says who does get mail, and not only who does not."""
        is_positive = bool(self.hint and self.hint.meaning not in MARKS)
        return is_positive and self.is_sure and bool(self.values) and not self.holds_dates

    @property
    def fits_own_field(self) -> bool:
        """Whether its values are among the choices of the organization's field of that name."""
        options = self.column.definition.options if self.column.definition else None
        return bool(options) and set(map(folded, self.values)) <= set(map(folded, options or ()))


def find(layout: Layout) -> list[Candidate]:
    sheet = layout.sheet
    columns = [each for each in layout.columns if each.meaning in ABOUT_STATUS or _may_be_about_consent(layout, each)]
    to_scan = [each.index for each in columns if each.samples and not _is_chosen_now(each)]
    mentioning, keys = _scan_cells(sheet, to_scan)
    found = []
    for column in columns:
        for key, samples in keys.get(column.index, {}).items():
            found.append(Candidate(column, values.to_value(f"{column.heading}.{key}"), list(samples), True, key))
        if column.index not in keys or column.meaning in MARKS:
            has_gaps = sheet.count_filled(column.index) < sheet.total
            found.append(Candidate(column, column.heading, column.samples, has_gaps, "", column.index in mentioning))
    for each in found:
        each.is_plain = each.column.meaning in ABOUT_STATUS and not each.key
        each.hint = _find_hint(each)
    return found


def _may_be_about_consent(layout: Layout, column: Column) -> bool:
    may_speak = column.meaning in (Meaning.FIELD, Meaning.TAGS, Meaning.METADATA, *TIMESTAMPS, *NAMES)
    may_speak |= column.meaning is Meaning.IGNORE and column.is_remembered
    is_settled = _is_chosen_now(column) or folded(column.heading) in layout.product.plain_fields
    return may_speak and not is_settled and not column.holds_addresses


def _is_chosen_now(column: Column) -> bool:
    """Whether the user chose its meaning for this file. An earlier choice does not cover a new opt-out."""
    return column.is_chosen and not column.is_remembered


def _scan_cells(sheet: Sheet, indexes: list[int]) -> tuple[set[int], dict[int, dict[str, Samples]]]:
    """Returns the columns whose text mentions leaving, and each column's nested keys with samples of their values.

    Every row is read, since a single note far down the file may be an opt-out.
    """
    mentioning, mention_in = set(), MentionRule().to_value
    keys: dict[int, dict[str, Samples]] = defaultdict(dict)
    for chunk in sheet.chunks() if indexes else ():
        for index in indexes:
            texts = {row.cells[index] for row in chunk if index < len(row.cells)}
            for cell in sorted(filter(nested.may_hold_keys, texts)):
                for key, value in nested.flatten(cell).items():
                    _add_sample(keys[index], key, value)
            if index not in mentioning and any(map(mention_in, mentions.prefilter(texts))):
                mentioning.add(index)
    return mentioning, keys


def _add_sample(known: dict[str, Samples], key: str, value: str) -> None:
    if key in known or len(known) < _MAX_NESTED_KEYS:
        samples = known.setdefault(key, {})
        if value and len(samples) < SAMPLE_VALUES:
            samples[value[:300]] = None


def _find_hint(each: Candidate) -> Hint | None:
    if each.is_plain:
        return Hint(each.column.meaning, stop=MARKS.get(each.column.meaning, Status.UNSUBSCRIBED))
    if each.column.is_chosen or (each.column.meaning in (Meaning.TAGS, *NAMES) and not each.key):
        return None
    hint = each.heading.hint
    if hint and _cells_fit(each, hint):
        return hint
    return None if each.heading.is_about_something_else else _find_hint_in_cells(each)


def _cells_fit(each: Candidate, hint: Hint) -> bool:
    """Whether the column's cells are of a kind that its heading could mean."""
    counts_failures = each.is_count and hint.stop is not Status.UNSUBSCRIBED
    if hint.meaning in MARKS and (hint.certainty is Certainty.SURE or counts_failures):
        return True
    if each.holds_dates:
        return hint.meaning in MARKS or each.heading.has(*_DATE_HEADINGS)
    if len(each.values) > _FEW_VALUES:
        says_no = any(values.parse_yes_or_no(value) is False for value in each.values - {"0"})
        return says_no or len(each.known_values) > len(each.values) / 2
    if each.is_count and each.values and hint.meaning is not Meaning.STATUS:
        return hint.certainty is Certainty.SURE and not each.heading.has(words.COUNT) and len(each.values) <= 4
    if hint.certainty is Certainty.SURE:
        return True
    if hint.meaning is Meaning.STATUS:
        is_bare = not words.STATE.remove_from(each.heading.text).strip() and not each.column.is_region
        return is_bare or (each.has_stop and each.heading.has(words.ACCOUNT))
    is_tick_box = len(each.values) == 1 and each.has_gaps and each.heading.has(*_TICK_BOX_HEADINGS)
    is_worded = len(each.values) > 1 and each.heading.has(words.CONSENT, words.LAW)
    has_answers = len(each.values) > 1 and any(map(values.parse_answer, each.values))
    lists_channels = has_answers and not each.heading.has(words.CONTACT, words.EMAIL)
    return lists_channels or bool(each.known_values) or each.has_stop or is_tick_box or is_worded


def _find_hint_in_cells(each: Candidate) -> Hint | None:
    """Guesses from the cells, for a column whose heading does not tell."""
    if each.heading.has(words.FREE_TEXT, words.DETAIL) and not each.heading.has(words.STATE):
        return None
    are_short = all(len(value.split()) <= 3 or value[0].isdigit() for value in each.values)
    if each.has_mail_status and are_short and len(each.known_values) >= len(each.values) / 2:
        return Hint(Meaning.STATUS)
    if len(each.values) <= 2 and any(map(_asks_for_mail, each.values)):
        return Hint(Meaning.CONSENT, Certainty.MAYBE)
    return None


def _asks_for_mail(value: str) -> bool:
    """Whether the value is like the label of a ticked box: "Yes, send me the newsletter"."""
    said = Heading(value)
    return said.has(words.NEWSLETTER, words.NEWS, words.EMAIL) and said.has(words.AGREEING, words.CONSENT)
