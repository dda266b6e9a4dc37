"""Reads an upload into a stream of people and refused rows, in constant memory."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import IO, Any

from msgspec import Struct

from app.audience.subscribers.people import Person
from app.core.inputs import BadValue
from app.core.text.words import join_words, quoted
from app.imports import limits
from app.imports.columns import conventions, layout, products
from app.imports.columns.layout import Layout
from app.imports.columns.rows import RowReader
from app.imports.columns.vocabulary import NEW_FIELDS, Meaning
from app.imports.consent import columns, questions, remembered_answers, titles, values, whole_file
from app.imports.consent.columns import StatusColumn
from app.imports.consent.remembered_answers import Answers
from app.imports.consent.statuses import ColumnValues, StatusReader, UnclearConsent, answer_name
from app.imports.context import ImportContext
from app.imports.files import sheets, tables
from app.imports.files.records import Record
from app.imports.files.sheets import Sheet, Spool
from app.imports.files.tables import Table
from app.imports.limits import NotAList, UnreadableFile
from app.imports.options import EVERY_COLUMN, SKIP, ImportOptions, Question
from app.models.audience import Status
from app.models.segments import FieldDefinition

_REMEMBERED = "Your answers about an earlier file with these headings were used again, for {}."
_LEFT_OUT = "It is left out unless you give it a status, so its people may get mail if another sheet has them."


class Entry(Struct, array_like=True):
    """A row, with either the person in it or the reason that it is refused."""

    part: str
    line: int
    text: str
    person: Person | None = None
    refusal: str = ""
    doubted_address: str = ""  # Set if the row is refused because this person's consent is unclear.


class Part(Struct):
    """A sheet, or a file in an archive."""

    name: str
    rows: int = 0
    left_out: str = ""
    is_list: bool = True


@dataclass
class _PreparedSheet:
    """A sheet that is ready to be read."""

    layout: Layout
    status_values: list[ColumnValues]
    rows: RowReader | None  # None until it is known which column has the address.
    least_statuses: list[Status]
    refusal: str = ""  # For all its active people, while it is suspected of being a suppression list.
    questions: list[Question] = field(default_factory=list)  # Those that do not block the import.


class Reader:
    """Call `survey` first. Then the questions and notices are known, and `entries` gives the rows."""

    def __init__(
        self, filename: str, options: ImportOptions, context: ImportContext, remembered: dict[str, Answers]
    ) -> None:
        self.parts: list[Part] = []
        self.layouts: list[Layout] = []
        self._filename, self._options, self._context, self._remembered = filename, options, context, remembered
        self._notices: list[str] = []
        self._prepared: list[_PreparedSheet] = []

    def survey(self, file: IO[bytes], spool: Spool) -> None:
        """Scans the whole upload, so that a file that must be refused is refused before anything is imported."""
        with closing(tables.find(file, self._options)) as found:
            for table in found:
                if len(self.parts) == limits.MAX_PARTS:
                    raise UnreadableFile(f"This upload has more than {limits.MAX_PARTS} sheets or files. Split it.")
                self.parts.append(self._survey_table(table, spool))
        if not any(part.is_list for part in self.parts):
            several = "None of the sheets or files in this upload is a list with email addresses."
            raise UnreadableFile(self.parts[0].left_out if len(self.parts) == 1 else several)
        self._refuse_unknown_names()
        self._prepared = list(map(self._prepare, self.layouts))

    @property
    def total(self) -> int:
        return sum(each.sheet.total for each in self.layouts)

    @property
    def status_values(self) -> list[ColumnValues]:
        return questions.merge_columns(column for each in self._prepared for column in each.status_values)

    @property
    def questions(self) -> list[Question]:
        """All questions, each once even if several parts raise it. An unanswered copy wins."""
        raised = [question for each in self._prepared for question in (*each.layout.questions, *each.questions)]
        asked: dict[Any, Question] = {}
        for question in (*raised, *(one for column in self.status_values for one in questions.ask_about(column))):
            name = question.name
            if name and question.option == "status_words":
                name = values.to_key(name)
            key = (question.option, name, *question.choices)
            if key not in asked or asked[key].answer is not None:
                asked[key] = question
        return list(asked.values())

    @property
    def is_blocked(self) -> bool:
        """Whether an open question blocks the whole import. Other questions cost only the rows in doubt."""
        is_asking = any(question.answer is None for each in self.layouts for question in each.questions)
        return is_asking or any(each.is_open and each.holds_up for one in self.status_values for each in one.values)

    @property
    def notices(self) -> list[str]:
        found = [*self._notices, *(notice for each in self.layouts for notice in each.notices)]
        found += (text for each in self._prepared if each.rows for text in each.rows.notices.values())
        return list(dict.fromkeys(found))

    @property
    def new_fields(self) -> list[FieldDefinition]:
        new = (column for each in self.layouts for column in each.find_columns(*NEW_FIELDS))
        return list({column.key: column.definition for column in new if column.definition}.values())

    @property
    def answers_to_remember(self) -> dict[str, Answers]:
        """The user's answers about consent, by the fingerprint of each sheet's headings."""
        found = {}
        for each in self._prepared:
            fingerprint = remembered_answers.fingerprint(each.layout.sheet.headings)
            answers = remembered_answers.collect(each.layout, each.status_values)
            if fingerprint and answers:
                found[fingerprint] = answers
        return found

    def entries(self) -> Iterator[list[Entry]]:
        """Yields the rows in chunks. Do not call it while the import is blocked."""
        for each in self._prepared:
            part = each.layout.sheet.name if len(self.layouts) > 1 else ""
            for chunk in each.layout.sheet.chunks():
                yield [_read_entry(each, part, record) for record in chunk]

    def _survey_table(self, table: Table, spool: Spool) -> Part:
        is_alone = not table.name
        while any(part.name == table.name for part in self.parts):
            table.name += " (again)"
        chosen = self._options.parts.get(table.name or self._filename)
        if table.is_hidden and not chosen and titles.find_status(table.name):
            self._notices.append(f"The hidden sheet {quoted(table.name)} looks like a suppression list. {_LEFT_OUT}")
        if chosen == SKIP or (table.is_hidden and not chosen):
            return Part(table.name, left_out="You left it out." if chosen else "The sheet is hidden.")
        named = {name.casefold() for name in (*self._options.columns, *self._options.email_columns)}
        try:
            sheet = sheets.read(table, spool, is_alone=is_alone, named_by_user=named)
            self.layouts.append(self._detect_layout(sheet))
        except NotAList as error:
            return Part(table.name, left_out=str(error), is_list=False)
        self._notices += table.lines.notices if table.lines else []
        return Part(table.name, sheet.total)

    def _detect_layout(self, sheet: Sheet) -> Layout:
        remembered = self._recall_answers(sheet).columns
        if remembered:
            self._notices.append(_REMEMBERED.format(join_words(list(map(quoted, remembered)))))
        options = replace(self._options, columns=remembered | self._options.columns)
        found = layout.detect(sheet, products.recognise(sheet.headings), options, self._context.fields)
        for column in found.columns:
            column.is_remembered = column.heading.casefold() in map(str.casefold, remembered)
        return found

    def _find_status_columns(self, layout: Layout) -> list[StatusColumn]:
        return columns.find(layout)

    def _recall_answers(self, sheet: Sheet) -> Answers:
        stored = self._remembered.get(remembered_answers.fingerprint(sheet.headings), Answers())
        return stored.without_overridden(self._options)

    def _prepare(self, each: Layout) -> _PreparedSheet:
        part = each.sheet.name or self._filename
        least = [Status(status) for status in (self._options.status, self._options.parts.get(part)) if status]
        remembered = self._recall_answers(each.sheet).answers
        statuses = StatusReader(each, self._find_status_columns(each), self._options, remembered)
        status_values = statuses.survey(anyone_may_be_active=set(least) <= {Status.ACTIVE})
        if recalled := sorted(map(quoted, statuses.recalled)):
            self._notices.append(_REMEMBERED.format(join_words(recalled)))
        conventions.detect(each, self._options)
        rows = RowReader(each, statuses, self._context) if each.find_columns(Meaning.EMAIL) else None
        prepared = _PreparedSheet(each, status_values, rows, least)
        if not each.product.is_stored_fields and not self._options.status:
            self._check_for_suppression_list(prepared, part)
        return prepared

    def _check_for_suppression_list(self, prepared: _PreparedSheet, part: str) -> None:
        """Asks about a sheet that looks like a suppression list."""
        each, answer = prepared.layout, self._options.parts.get(part)
        names = [part, self._filename] if len(self.layouts) == 1 else [part]
        suspicion = whole_file.find_suspicion(each, names, prepared.status_values)
        each.notices += filter(None, [whole_file.find_warning(each, prepared.status_values, suspicion, part)])
        if not suspicion:
            return
        if not answer and self._options.accept_proposals:
            answer = suspicion.proposal
            prepared.least_statuses.append(suspicion.proposal)
        prepared.refusal = "" if answer else suspicion.refusal(part)
        (each.questions if suspicion.is_blocking else prepared.questions).append(suspicion.question(part, answer))

    def _refuse_unknown_names(self) -> None:
        """Refuses options that name no part or column. A misspelt one would leave its column misread."""
        options = self._options
        parts = [part.name or self._filename for part in self.parts]
        if unknown := [name for name in options.parts if name not in parts]:
            raise UnreadableFile(f"This upload has no part {quoted(unknown[0])}. It has: {', '.join(parts)}.")
        if SKIP in options.parts.values() or EVERY_COLUMN in options.email_columns:
            return
        headings = {column.heading.casefold(): column.heading for each in self.layouts for column in each.columns}
        answerable = (*headings, columns.SECTION.casefold())
        starts = tuple(start for heading in answerable for start in (answer_name(heading, ""), f"{heading}."))
        unknown = [name for name in (*options.columns, *options.email_columns) if name.casefold() not in headings]
        if not any(each.product.is_stored_fields for each in self.layouts):  # Their columns change between readings.
            unknown += [name.partition("=")[0] for name in options.answers if not name.casefold().startswith(starts)]
        if unknown:
            present = ", ".join(headings.values())
            raise UnreadableFile(f"This file has no column {quoted(unknown[0])}. It has: {present}.")


def _read_entry(sheet: _PreparedSheet, part: str, record: Record) -> Entry:
    assert sheet.rows
    entry = Entry(part, record.line, record.text[:2_000])
    try:
        person = sheet.rows.read(record, sheet.least_statuses)
        if sheet.refusal and person.status is Status.ACTIVE:
            raise UnclearConsent(sheet.refusal, person.email)
        entry.person = person
    except UnclearConsent as doubt:
        entry.refusal, entry.doubted_address = str(doubt), doubt.email
    except BadValue as error:
        entry.refusal = str(error)
    return entry
