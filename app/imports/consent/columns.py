"""Gives each column that is about consent the rule by which its cells are read."""

from bisect import bisect
from dataclasses import dataclass, field, replace

from app.core.text.words import join_words, quoted
from app.imports.columns.layout import Layout
from app.imports.columns.products import Product
from app.imports.columns.vocabulary import ABOUT_STATUS, MARKS, TIMESTAMPS, Meaning
from app.imports.consent import candidates, neighbours, nested, rules, titles, values, words
from app.imports.consent.candidates import Candidate
from app.imports.consent.headings import Certainty, Hint
from app.imports.consent.rules import STOPS_NOBODY, UNKNOWN, AnswerRule, CountRule, MarkRule, MentionRule, Rule
from app.imports.consent.values import A_DATE, Verdict
from app.imports.files.records import Record
from app.imports.files.sheets import Sheet
from app.models.audience import Status

SECTION = "Section of the file"
_SOFT_BOUNCES = 2


@dataclass
class StatusColumn:
    """A column, or a key inside a column of JSON, that can keep someone from getting mail."""

    heading: str
    index: int
    rule: Rule
    key: str = ""
    # Its heading says "status" or "subscribed" and no more, or the user said what it is.
    is_plain: bool = False

    def get_cell(self, row: Record) -> str:
        cell = row.cells[self.index] if self.index < len(row.cells) else ""
        return nested.flatten(cell).get(self.key, "") if self.key else cell


@dataclass
class _Sections(StatusColumn):
    """Stands in for a column where lines such as "Do not email:" divide the list."""

    starts: list[tuple[int, str]] = field(default_factory=list)

    def get_cell(self, row: Record) -> str:
        passed = bisect(self.starts, (row.line, ""))
        return self.starts[passed - 1][1] if passed else ""


def find(layout: Layout) -> list[StatusColumn]:
    """Returns the status columns, corrects each column's meaning, and notes those that only look like consent."""
    found, considered = [], candidates.find(layout)
    neighbours.weigh(layout, considered)
    if passed_over := [quoted(each.label) for each in considered if not each.hint and _resembles_consent(each)]:
        layout.notices.append(f"Not read as consent to your mail, and so stopping nobody: {join_words(passed_over)}.")
    for each in considered:
        others = [other for other in considered if other.hint and other is not each]
        rule = _choose_rule(each, each.hint, others, layout.product) if each.hint else _choose_mention_rule(each)
        if rule:
            found.append(StatusColumn(each.label, each.column.index, rule, each.key, each.is_plain))
    for each in considered:
        if not each.key and not each.column.is_chosen:
            _update_meaning(each)
    return found + _find_sections(layout.sheet)


def _find_sections(sheet: Sheet) -> list[StatusColumn]:
    """Finds sections of people who get no mail.

    One lasts until a line names subscribers again, as any other line may be a mistyped address.
    """
    starts = []
    for line, text in sheet.dividers:
        if titles.find_status(text):
            starts.append((line, text))
        elif starts and titles.names_subscribers(text):
            starts.append((line, ""))
    return [_Sections(SECTION, 0, rules.SectionRule(), starts=starts)] if starts else []


def _choose_rule(each: Candidate, hint: Hint, others: list[Candidate], product: Product) -> Rule | None:
    """Chooses the column's rule, or None if it can stop nobody."""
    if hint.meaning not in MARKS:
        when_empty = _judge_empty_cell(each, hint, others, product)
        is_harmless = each.values <= {A_DATE} and when_empty.is_sure and not each.is_plain
        return None if is_harmless else AnswerRule(hint, when_empty, each.when_generic)
    if not each.values:
        return None
    if not each.is_count:
        return MarkRule(hint, takes_any_text=each.is_plain or each.has_gaps or each.heading.has(words.REASON))
    # Where the other product has judged, in a column of its own, a few bounces were not enough.
    may_be_soft = hint.meaning is Meaning.BOUNCE and "hard" not in each.heading.text
    is_judged = any(other.is_sure for other in others) or each.heading.has(words.SOFT)
    certainty = Certainty.MAYBE if may_be_soft or hint.meaning is Meaning.OPT_OUT else hint.certainty
    return CountRule(replace(hint, certainty=certainty), _SOFT_BOUNCES if may_be_soft and is_judged else 0)


def _choose_mention_rule(each: Candidate) -> Rule | None:
    is_about_post = each.heading.has(words.MAIL) and not each.heading.has(words.EMAIL)
    if each.heading.is_about_something_else or is_about_post:
        return None
    rule = MentionRule(is_status=each.heading.has(words.STATE, words.RESULT) and not each.heading.has(words.OTHER_ROLE))
    has_few_samples = each.key or rule.is_status
    return rule if each.mentions_leaving or (has_few_samples and any(map(rule.to_value, each.samples))) else None


def _judge_empty_cell(each: Candidate, hint: Hint, others: list[Candidate], product: Product) -> Verdict:
    """Decides what an empty cell means: it may be an unticked box, or a value that nobody filled in."""
    if product.leaves_consent_empty or (each.holds_dates and product.name):
        return STOPS_NOBODY
    if not each.values:
        is_only_word = hint.meaning is Meaning.CONSENT and each.is_sure and not others
        return UNKNOWN if is_only_word and each.column.meaning not in TIMESTAMPS else STOPS_NOBODY
    if (each.holds_dates or not each.is_sure) and any(other.gives_consent for other in others):
        return STOPS_NOBODY
    statuses = {AnswerRule(hint, UNKNOWN).judge(value).status for value in each.known_values}
    marks_only_those_who_left = statuses and Status.ACTIVE not in statuses
    if hint.meaning is Meaning.CONSENT:
        return Verdict(Status.ACTIVE, is_sure=False) if marks_only_those_who_left else UNKNOWN
    is_about_mail = each.heading.names_mail or each.heading.has(words.CONSENT, words.MAYBE_CONSENT)
    return UNKNOWN if is_about_mail and not marks_only_those_who_left else STOPS_NOBODY


def _resembles_consent(each: Candidate) -> bool:
    """Whether to tell the user that the column was passed over. Any yes and no may be consent in another language."""
    is_known = each.heading.is_about_something_else or each.heading.has(words.OTHER_SUBJECT, words.ACTIVITY)
    has_yes_and_no = set(map(values.parse_yes_or_no, each.values)) == {True, False} and not is_known
    has_telling_words = each.heading.has(words.CONSENT, words.LEFT, words.NOT) and each.known_values == each.values
    is_eligible = bool(each.values) and not each.key and not each.column.is_chosen
    return is_eligible and (each.is_plain or has_telling_words or has_yes_and_no)


def _update_meaning(each: Candidate) -> None:
    """Updates the column's meaning. It stays a field if it holds more than a status, or may be about something else."""
    column = each.column
    if each.hint and each.is_sure:
        holds_more = each.known_values != each.values or A_DATE in each.values or each.is_count
        if column.meaning is Meaning.FIELD and (each.hint.meaning in MARKS or not each.holds_dates):
            column.meaning, column.is_also_field = each.hint.meaning, column.is_also_field or holds_more
        if each.has_mail_status and not each.fits_own_field and neighbours.is_generic(each):
            column.is_also_field = False  # It is another product's status, and not the organization's own field.
    elif column.meaning in ABOUT_STATUS:
        column.meaning = Meaning.FIELD
    column.detected = column.target
