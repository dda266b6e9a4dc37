"""What a reading of the file found, as it is stored on the job and shown before the import is confirmed."""

from collections import Counter
from itertools import islice

import msgspec
from msgspec import Struct, field

from app.accounts import entitlements
from app.audience.consent import merging
from app.audience.subscribers import upserts
from app.audience.subscribers.people import Person
from app.audience.tags.tag_references import NewTags
from app.core.text.words import pluralize
from app.imports.columns.vocabulary import Meaning
from app.imports.consent.remembered_answers import Answers
from app.imports.consent.statuses import ColumnValues
from app.imports.jobs import summary
from app.imports.options import Question
from app.imports.reader import Part, Reader
from app.models.audience import Status
from app.models.handles import Tenant
from app.models.imports import ImportJob
from app.models.segments import FieldType

_SHOWN_PEOPLE = 5


class MappedColumn(Struct):
    heading: str
    target: str
    detected: str
    key: str


class NewField(Struct):
    key: str
    label: str
    type: FieldType


class Mapping(Struct):
    columns: list[MappedColumn] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    product: str = ""
    keys: list[str] = field(default_factory=list)
    new_fields: list[NewField] = field(default_factory=list)
    answers_to_remember: dict[str, Answers] = field(default_factory=dict)
    # The headings of columns that fill a field besides their meaning.
    also_fields: list[str] = field(default_factory=list)


class Preview(Struct):
    """What the import would do. While a question blocks it, there are no counts and no people."""

    questions: list[Question]
    samples: dict[str, list[str]]
    counts: dict[str, int] = field(default_factory=dict)
    statuses: dict[str, int] = field(default_factory=dict)
    people: list[Person] = field(default_factory=list)
    status_columns: list[ColumnValues] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)

    @property
    def open_questions(self) -> list[Question]:
        return [question for question in self.questions if question.answer is None]


def get_mapping(job: ImportJob) -> Mapping:
    return msgspec.convert(job.mapping, Mapping)


def find_preview(job: ImportJob) -> Preview | None:
    return msgspec.convert(job.preview, Preview) if job.preview else None


def describe(reader: Reader) -> tuple[Mapping, Preview]:
    """Builds the mapping and the preview. They show each heading once, and leave out empty columns."""
    filled = [column for each in reader.layouts for column in each.columns if column.samples]
    filled = [] if any(each.product.is_stored_fields for each in reader.layouts) else filled
    by_heading = {column.heading: column for column in reversed(filled)}
    columns = [by_heading[heading] for heading in dict.fromkeys(column.heading for column in filled)]
    mapping = Mapping(
        [MappedColumn(column.heading, column.target, column.detected, column.key) for column in columns],
        reader.parts,
        next((each.product.name for each in reader.layouts if each.product.name), ""),
        [column.key for column in columns if column.is_field],
        [NewField(each.key, each.label, each.type) for each in reader.new_fields],
        reader.answers_to_remember,
        [column.heading for column in columns if column.is_also_field and column.meaning is not Meaning.FIELD],
    )
    samples = {column.heading: [replace_nul(cell[:80]) for cell in column.samples[:3]] for column in columns}
    return mapping, Preview(reader.questions, samples, status_columns=reader.status_values)


def replace_nul(text: str) -> str:
    """Replaces NUL, which Postgres cannot store."""
    return text.replace("\x00", "\N{REPLACEMENT CHARACTER}")


class Forecast:
    """Counts what `upserts.upsert` would do to each batch, limits included, as the list stands now."""

    def __init__(self, tenant: Tenant, room: int | None) -> None:
        self._tenant, self._room, self._new_tags = tenant, room, NewTags()
        self._counts, self._statuses, self._reasons = Counter[str](), Counter[str](), Counter[str]()
        self._reach, self._tag_refusal = Counter[str](), ""
        self._people: list[Person] = []

    @classmethod
    async def start(cls, tenant: Tenant) -> "Forecast":
        limit = tenant.organization.max_subscribers
        room = None if limit is None else limit - await entitlements.count_subscribers(tenant)
        return cls(tenant, room)

    async def add(self, people: list[Person]) -> None:
        predictions = await merging.preview(self._tenant, people)
        unusable = await self._new_tags.plan(self._tenant, *upserts.tags_named_by(people))
        self._people += islice(people, _SHOWN_PEOPLE - len(self._people))
        for person in people:
            prediction = predictions[person.email]
            outcome = self._predict_outcome(person, prediction, unusable)
            self._counts[outcome] += 1
            self._reach[summary.REFUSED if outcome == "refused" else _summary_reason(person, prediction)] += 1
            self._statuses[person.status] += 1
        if self._room is not None:
            leaving = (predictions[person.email] for person in people if person.status is not Status.ACTIVE)
            self._room += sum(each.is_active for each in leaving)

    def write_to(self, preview: Preview, repeats: int, refused: int) -> None:
        counts = self._counts + Counter(skipped=repeats, refused=refused)
        preview.counts = {name: counts[name] for name in ("created", "updated", "skipped", "refused")}
        preview.statuses = {status: self._statuses[status] for status in Status if self._statuses[status]}
        preview.people, preview.summary = self._people, summary.render(self._reach, refused)

    @property
    def notices(self) -> list[str]:
        return [f"{pluralize(number, 'person', 'people')} {reason}" for reason, number in self._reasons.items()]

    def _predict_outcome(self, person: Person, prediction: merging.Prediction, unusable_tags: dict[str, str]) -> str:
        takes_room = prediction.is_new and not prediction.is_opted_out and person.status is Status.ACTIVE
        if takes_room and self._room is not None:
            if self._room <= 0:
                self._reasons[f"cannot be added. {entitlements.subscriber_limit_message(self._tenant)}"] += 1
                return "refused"
            self._room -= 1
        if refusal := upserts.tag_refusal(person, unusable_tags):
            self._tag_refusal = self._tag_refusal or refusal
            self._reasons[f"cannot be imported with their tags. {self._tag_refusal}"] += 1
            return "refused"
        if prediction.is_erased:
            self._reasons["in this file had their data erased, and will not be added again."] += 1
            return "skipped"
        if prediction.is_opted_out and not person.status.is_stopped:
            self._reasons["in this file opted out or bounced earlier. That holds, whatever the file says."] += 1
        if prediction.is_active and person.status is not Status.ACTIVE:
            self._reasons["whom you mail now will get no more mail."] += 1
        return "created" if prediction.is_new else "updated" if prediction.would_change else "skipped"


def _summary_reason(person: Person, prediction: merging.Prediction) -> str:
    if prediction.is_erased:
        return summary.ERASED
    if person.status is not Status.ACTIVE:
        return person.status
    if prediction.is_opted_out or not (prediction.is_new or prediction.is_active):
        return summary.OPTED_OUT_EARLIER
    return summary.PAUSED if prediction.is_paused else summary.GETS_MAIL
