"""Decides what each column of a sheet holds, from its heading, its content and the user's choices."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from app.audience.fields import fields
from app.core.text import dates
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.core.text.words import NO, YES, folded, quoted
from app.imports.columns import cells, names
from app.imports.columns.products import Product
from app.imports.columns.vocabulary import (
    ABOUT_STATUS,
    NEW_FIELDS,
    OTHER_NAMES,
    STATUSES,
    TIMESTAMPS,
    Meaning,
    get_meaning,
)
from app.imports.files.sheets import Sheet
from app.imports.limits import NotAList
from app.imports.options import EVERY_COLUMN, ImportOptions, Question
from app.models.segments import FieldDefinition

_ONLY_ONE = {Meaning.FIRST_NAME, Meaning.LAST_NAME, Meaning.FULL_NAME, *TIMESTAMPS}
_JSON = {Meaning.METADATA, Meaning.CONSENT_RECORDS, Meaning.READER_CHOICES}
_SERIAL_NUMBER = re.compile(r"\D{0,3}\d{3,}\w*")
_YES_OR_NO: dict[str, str] = {
    Meaning.CONSENT: "Yes means subscribed",
    Meaning.OPT_OUT: "Yes means unsubscribed",
    Meaning.FIELD: "Something else: keep it as a field",
}


@dataclass
class Column:
    index: int
    heading: str
    samples: list[str]
    meaning: Meaning = Meaning.FIELD
    key: str = ""  # Its key in `metadata`, if it is kept as a field.
    definition: FieldDefinition | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    detected: str = ""  # Its target before the user chose one.
    is_chosen: bool = False  # By the user.
    is_remembered: bool = False  # Chosen for an earlier file.
    is_also_field: bool = False  # It fills a field besides its meaning.
    is_plain_status: bool = False  # Its heading is one of the few that say "status" or "unsubscribed" and no more.

    @property
    def target(self) -> str:
        """Its meaning, spelt as a value of `ImportOptions.columns`."""
        return f"field:{self.key}" if self.meaning is Meaning.FIELD and self.definition else self.meaning

    @property
    def is_field(self) -> bool:
        """Whether its cells are stored in `metadata`."""
        return self.is_also_field or self.meaning in (Meaning.FIELD, *NEW_FIELDS)

    @cached_property
    def address_count(self) -> int:
        return sum(cells.is_address(cells.first_value(cell)) for cell in self.samples)

    @property
    def holds_addresses(self) -> bool:
        """Whether over a third of its samples are addresses. One that strayed among names is not enough."""
        return self.address_count > len(self.samples) / 3

    @property
    def is_region(self) -> bool:
        return folded(self.heading) in ("state", "stato", "estado", "etat") and not self.words & STATUSES.keys()

    @cached_property
    def words(self) -> set[str]:
        return set(map(folded, self.samples))


@dataclass
class Layout:
    sheet: Sheet
    columns: list[Column]
    product: Product
    notices: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)

    def find_columns(self, *meanings: Meaning) -> list[Column]:
        return [column for column in self.columns if column.meaning in meanings]


def detect(sheet: Sheet, product: Product, options: ImportOptions, defined: dict[str, FieldDefinition]) -> Layout:
    """Gives each column a meaning. Only plainly named status columns are found: `consent.columns` finds the rest."""
    notices = [product.warning] if product.warning else []
    layout = Layout(sheet, _build_columns(sheet, product), product, notices + sheet.notices)
    for column in layout.columns:
        meaning = _correct_by_cells(product.columns.get(folded(column.heading)) or get_meaning(column.heading), column)
        column.meaning = Meaning.FIELD if meaning in _ONLY_ONE and layout.find_columns(meaning) else meaning
    candidates = _find_address_candidates(layout)
    if len(candidates) == 1:
        candidates[0].meaning = Meaning.EMAIL
    _guess_by_content(layout, [column for column in layout.columns if column not in candidates], options)
    _resolve_names(layout)
    _match_fields(layout, defined)
    for column in layout.columns:
        column.detected, column.is_plain_status = column.target, column.meaning in ABOUT_STATUS
        if chosen := _find_choice(options.columns, column.heading):
            _override(column, chosen, defined)
    _choose_address(layout, candidates, options)
    return layout


def _build_columns(sheet: Sheet, product: Product) -> list[Column]:
    columns: list[Column] = []
    seen, keys = Counter[str](), set()
    for index in range(max(len(sheet.headings), len(sheet.samples))):
        given = sheet.headings[index] if index < len(sheet.headings) else ""
        heading = " ".join("".join(c if c.isprintable() else " " for c in given[:200]).split())
        heading = heading if fields.make_key(heading) else f"Column {index + 1}"
        seen[heading.casefold()] += 1
        samples = sheet.samples[index] if index < len(sheet.samples) else {}
        column = Column(index, heading, [cell for cell in samples if cell not in product.placeholders])
        column.key = fields.make_key(heading)
        if seen[heading.casefold()] > 1:
            column.heading += f" ({seen[heading.casefold()]})"
        if column.key in keys:
            column.key = f"{column.key[:95]}_{index + 1}"
        keys.add(column.key)
        columns.append(column)
    return columns


def _correct_by_cells(meaning: Meaning, column: Column) -> Meaning:
    """Corrects a heading's usual meaning by the cells, as some headings differ between products."""
    repeated = re.fullmatch(r"(.*) \(\d+\)", column.heading)
    if meaning is Meaning.FIELD and repeated:
        meaning = get_meaning(repeated[1])
    words = column.words
    if meaning is Meaning.CONSENT and not words & {*YES, *NO, *STATUSES}:
        if column.samples and all(map(dates.looks_like_date, column.samples)):
            return Meaning.CREATED_AT
        # A few words of their own, such as "granted" and "withdrawn", are asked about.
        return meaning if 0 < len(words) <= 4 and all(map(str.isalpha, words)) else Meaning.FIELD
    is_numbered = meaning is Meaning.FULL_NAME and words and all(map(_SERIAL_NUMBER.fullmatch, words))
    is_second_list = meaning in ABOUT_STATUS and column.holds_addresses
    return Meaning.FIELD if column.is_region or is_numbered or is_second_list else meaning


def _find_address_candidates(layout: Layout) -> list[Column]:
    named = layout.find_columns(Meaning.EMAIL)
    holding = [column for column in layout.columns if column.address_count]
    for column in named:
        column.meaning = Meaning.FIELD
    likely = [column for column in holding if column.holds_addresses]
    candidates = [column for column in named if column.address_count] or likely or named[:1] or holding
    if not candidates:
        raise NotAList("No column of email addresses was found. Give it the heading “email”.")
    return candidates


def _choose_address(layout: Layout, candidates: list[Column], options: ImportOptions) -> None:
    wanted = {heading.casefold() for heading in options.email_columns}
    holding = [column for column in layout.columns if column.holds_addresses]
    mapped = layout.find_columns(Meaning.EMAIL)
    by_hand = [column for column in mapped if column.detected != Meaning.EMAIL]
    named = [column for column in layout.columns if column.heading.casefold() in wanted]
    chosen = by_hand or named or mapped
    for column in mapped:
        column.meaning = Meaning.FIELD
    if len(chosen) == 1:
        chosen[0].meaning = Meaning.EMAIL
    if len(chosen) != 1 or (len(candidates) > 1 and not by_hand):
        choices = {column.heading: column.heading for column in (*candidates, *holding, *chosen)}
        if not layout.sheet.headings:
            choices[EVERY_COLUMN] = "All of them: each address is a subscriber"
        text = "Which column has the address that should get your mail?"
        answer = chosen[0].heading if len(chosen) == 1 else None
        layout.questions.append(Question(text, "email_columns", choices, answer=answer))
    elif len(holding) > 1 and not by_hand and not named:
        layout.notices.append(f"Several columns hold addresses. Mail will go to {quoted(chosen[0].heading)}.")


def _guess_by_content(layout: Layout, others: list[Column], options: ImportOptions) -> None:
    """Guesses the meanings of columns from their cells, if the file has no header."""
    if layout.sheet.headings:
        return
    parts = [Meaning.FIRST_NAME, Meaning.LAST_NAME]
    for column in (column for column in others if column.samples):
        words = column.words
        stopped = {word for word in words if word in STATUSES and STATUSES[word].is_stopped}
        may_be_initials = words <= set("xtfj") or words in ({"y"}, {"n"})
        if len(words & STATUSES.keys()) > len(words) / 2 or (stopped and len(words) <= 6):
            column.meaning = Meaning.STATUS
        elif words <= YES | NO and not may_be_initials:
            text = f"{column.heading} says yes or no, and the file has no header. What does it mean?"
            answer = _find_choice(options.columns, column.heading)
            layout.questions.append(Question(text, "columns", _YES_OR_NO, column.heading, answer))
        elif all(map(dates.looks_like_date, column.samples)) or all(map(names.is_title, column.samples)):
            column.meaning = Meaning.FIELD
        elif parts and sum(bool(re.search(r"[\d@{]", cell)) for cell in column.samples) <= len(column.samples) / 10:
            column.meaning = parts.pop(0)
    if len(parts) == 1:
        layout.find_columns(Meaning.FIRST_NAME)[0].meaning = Meaning.FULL_NAME
    if len(layout.columns) > 1:
        layout.notices.append("The file has no header, so its columns were recognised by their content.")


def _resolve_names(layout: Layout) -> None:
    """Makes "Name" the last name beside a first name, and the other way round. Alone, it is the full name."""
    missing = [part for part in (Meaning.FIRST_NAME, Meaning.LAST_NAME) if not layout.find_columns(part)]
    for name in layout.find_columns(Meaning.FULL_NAME):
        if len(missing) == 1 and folded(name.heading) in ("name", "nom"):
            name.meaning = missing[0]
    others = [column for column in layout.find_columns(Meaning.FIELD) if folded(column.heading) in OTHER_NAMES]
    if others and len(missing) == 2 and not layout.find_columns(Meaning.FULL_NAME):
        others[0].meaning, others[0].is_also_field = Meaning.FULL_NAME, True


def _match_fields(layout: Layout, defined: dict[str, FieldDefinition]) -> None:
    """Links columns to the organization's fields. One like "Joined" fills its field and keeps its usual meaning."""
    by_word = {folded(name): each for each in defined.values() for name in (each.label, each.key)}
    taken = set()
    for column in layout.columns:
        found = defined.get(column.key) or by_word.get(folded(column.heading))
        may_fill = column.meaning is Meaning.FIELD or not (column.meaning in _JSON or layout.product.is_postwren)
        if found and found.key not in taken and may_fill:
            column.key, column.definition, column.is_also_field = found.key, found, True
            taken.add(found.key)


def _override(column: Column, chosen: str, defined: dict[str, FieldDefinition]) -> None:
    meaning, _, key = chosen.partition(":")
    column.meaning, column.key = Meaning(meaning), key or column.key
    column.is_chosen, column.is_also_field = True, False
    column.definition = defined.get(column.key)
    if column.meaning in NEW_FIELDS:
        if column.definition:
            column.meaning = Meaning.FIELD
        else:
            column.definition = FieldDefinition(key=column.key, label=column.heading, type=NEW_FIELDS[column.meaning])


def _find_choice(chosen: dict[str, str], heading: str) -> str | None:
    return next((target for name, target in chosen.items() if name.casefold() == heading.casefold()), None)
