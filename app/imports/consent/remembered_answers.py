"""Answers about consent, kept for the organization's next file with the same headings."""

import hashlib
from typing import Any

import msgspec
from msgspec import Struct, field
from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from app.core import clock
from app.core.text.words import folded
from app.imports.columns.layout import Layout
from app.imports.columns.vocabulary import ABOUT_STATUS, NEW_FIELDS, Meaning
from app.imports.consent.headings import Heading
from app.imports.consent.rules import MentionRule
from app.imports.consent.statuses import ColumnValues, answer_name
from app.imports.consent.values import ANY_OTHER
from app.imports.options import ImportOptions
from app.models.audience import Status
from app.models.handles import Tenant
from app.models.imports import RememberedAnswers

_MAX_STORED = 200


class Answers(Struct):
    """The options of `ImportOptions` that are remembered."""

    answers: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.answers or self.columns)

    def without_overridden(self, options: ImportOptions) -> "Answers":
        """Returns a copy without the columns that the options speak of, as a given option beats a remembered one."""
        chosen = tuple(answer_name(heading.casefold(), "") for heading in options.columns)
        # An answer to a value that is asked about whatever the column means leaves that meaning alone.
        mentioned = MentionRule(is_status=True).to_value
        answered = [name.casefold() for name in options.answers if not mentioned(name.rpartition("=")[2])]

        def is_given(heading: str) -> bool:
            return any(name.startswith(answer_name(heading.casefold(), "")) for name in (*chosen, *answered))

        return Answers(
            {name: answer for name, answer in self.answers.items() if not name.casefold().startswith(chosen)},
            {heading: target for heading, target in self.columns.items() if not is_given(heading)},
        )


def collect(layout: Layout, columns: list[ColumnValues]) -> Answers:
    """Collects what the user has said about this sheet's consent, as opposed to its names or dates."""
    given = Answers()
    for column in columns:
        answered = (each for each in column.values if each.is_answered and each.value != ANY_OTHER)
        given.answers |= {answer_name(column.heading, each.value): each.status for each in answered}
    for each in (each for each in layout.columns if each.is_chosen and not each.is_remembered):
        if each.meaning in ABOUT_STATUS:
            given.columns[each.heading] = each.target
        elif each.meaning is not Meaning.EMAIL and (each.is_plain_status or Heading(each.heading).hint):
            given.columns[each.heading] = Meaning.FIELD if each.meaning in NEW_FIELDS else each.target
            # The choice covers only these values. Should "unsubscribed" turn up among them later, that is asked about.
            seen = filter(None, map(MentionRule(is_status=True).to_value, each.samples))
            given.answers |= {answer_name(each.heading, value): Status.ACTIVE for value in seen}
    return given


def fingerprint(headings: list[str]) -> str:
    """A hash of the headings that ignores their order and spelling. It is empty for a file without a header."""
    known = sorted(filter(None, map(folded, headings)))
    return hashlib.sha256("\n".join(known).encode()).hexdigest() if known else ""


async def load(tenant: Tenant) -> dict[str, Answers]:
    """Returns the organization's remembered answers, by fingerprint."""
    return {row.fingerprint: msgspec.convert(row.content, Answers) for row in await tenant.list_rows(RememberedAnswers)}


async def save(tenant: Tenant, given: dict[str, Answers]) -> None:
    """Stores answers. They replace older ones about the same columns."""
    known = await load(tenant) if given else {}
    for key, new in given.items():
        old = known.get(key, Answers()).without_overridden(ImportOptions(answers=new.answers, columns=new.columns))
        content: dict[str, Any] = {"answers": old.answers | new.answers, "columns": old.columns | new.columns}
        latest = {"content": content, "created_at": clock.now()}
        adding = insert(RememberedAnswers).values(organization_id=tenant.organization.id, fingerprint=key, **latest)
        adding = adding.on_conflict_do_update(index_elements=["organization_id", "fingerprint"], set_=latest)
        await tenant.db.execute(adding)
    if given:
        oldest = select(RememberedAnswers.id).order_by(RememberedAnswers.created_at.desc()).offset(_MAX_STORED)
        await tenant.db.execute(delete(RememberedAnswers).where(RememberedAnswers.id.in_(oldest)))
