"""Detects a suppression list from a file's name, its title, or the columns that it has and lacks."""

import re
import shlex
from dataclasses import dataclass

from app.core.text.words import folded, quoted
from app.imports.columns.layout import Column, Layout
from app.imports.columns.vocabulary import NAMES, Meaning
from app.imports.consent import titles, values, words
from app.imports.consent.headings import Heading
from app.imports.consent.statuses import ColumnValues
from app.imports.options import SKIP, STATUS_CHOICES, Question
from app.models.audience import Status

_SURELY_LEFT = re.compile(
    "unsub|optedout|optout|donotemail|abgemeldet|abmeldung|desabonn|desinscri|disiscri|nonsubscribed|cleaned|bounce"
    "|suppress|bl[ao]cklist|complain|unconfirmed"
)
_WHY_IT_FAILED = words.WordList("reason error diagnostic* grund raison motif motivo reden причина")
_IN_A_REASON = (
    *(words.NOT, words.MAYBE_NOT, words.BAD, words.STOPPED, words.EMAIL, words.MAIL),
    words.WordList("too_many too_often manual* unknown mailbox domain zu_viele trop demasiados"),
)
_BESIDE_A_SECOND_LIST = (
    "and lists their addresses. Import it first, on its own. What are the people in the main column of addresses?"
)
_HIDES_WHO_LEFT = (
    "This looks like an export of a mailing tool, but no column says who unsubscribed or bounced. If it holds such "
    "people, they would get your mail. Export only the subscribed, or first import the others as unsubscribed."
)


@dataclass(frozen=True)
class Suspicion:
    """Why a file looks like a suppression list: a list of people who must get no mail."""

    sign: str
    proposal: Status
    is_blocking: bool = False
    asking: str = "but no column says so. What are they?"

    def question(self, part: str, answer: str | None) -> Question:
        text = f"{self.sign} suggests people who get no mail, {self.asking}"
        text += "" if answer else f" Proposed: {STATUS_CHOICES[self.proposal].lower()}."
        return Question(text, "parts", STATUS_CHOICES | {SKIP: "Leave them out"}, part, answer)

    def refusal(self, part: str) -> str:
        flag = shlex.quote(f"{part}={self.proposal}")
        return (
            f"{self.sign} suggests people who get no mail, so consent is unclear. To answer, import again with their "
            f"status, such as --part {flag}, or with the API’s option “parts”."
        )


def find_suspicion(layout: Layout, names: list[str], statuses: list[ColumnValues]) -> Suspicion | None:
    """Looks for a sign of a suppression list. A sign raises a question, and never decides a status."""
    for column in layout.columns:
        if column.holds_addresses and column.meaning is Meaning.FIELD and titles.find_status(column.heading):
            return Suspicion(f"The column {quoted(column.heading)}", Status.PENDING, asking=_BESIDE_A_SECOND_LIST)
    if any(_decides_for_everyone(each, layout.sheet.total) for each in statuses):
        return None
    addresses = [("heading", column.heading) for column in layout.find_columns(Meaning.EMAIL)]
    for kind, text in [*(("name", name) for name in names), ("title", layout.sheet.title), *addresses]:
        is_sure = kind == "name" and bool(_SURELY_LEFT.search(folded(text.rpartition("/")[2])))
        proposal = titles.find_status(text)
        if proposal or is_sure:
            is_blocking = is_sure and not any(column.is_plain_status and column.samples for column in layout.columns)
            return Suspicion(f"The {kind} {quoted(text)}", proposal or Status.UNSUBSCRIBED, is_blocking)
    has_names = layout.find_columns(*NAMES)
    for column in () if has_names else layout.find_columns(Meaning.FIELD):
        if proposal := _propose_by_reasons(column):
            return Suspicion(f"The column {quoted(column.heading)}", proposal)
    return None


def _propose_by_reasons(column: Column) -> Status | None:
    """Proposes a status from a column "reason" or "error", unless its cells are reasons for something else."""
    heading = words.normalise(column.heading)
    if not column.samples or not heading or _WHY_IT_FAILED.remove_from(heading).strip():
        return None
    if said := [each.status for each in map(values.parse_status, column.samples) if each and each.status.is_stopped]:
        return said[0]
    texts = [heading, *map(words.normalise, column.samples)]
    is_telling = any(each.search(text) for text in texts for each in _IN_A_REASON)
    return Status.UNSUBSCRIBED if is_telling else None


def find_warning(layout: Layout, statuses: list[ColumnValues], suspicion: Suspicion | None, name: str) -> str | None:
    if layout.product.keeps_statuses_in_files or layout.product.is_postwren:
        return None
    if suspicion or any(_stops_everyone(each, layout.sheet.total) for each in statuses):
        subject = quoted(name) if name else "This"
        return f"{subject} looks like a suppression list: a list of people who must get no mail."
    headings = [Heading(column.heading) for column in layout.columns]
    has_statistics = any(heading.has(words.MAIL_STATISTICS) for heading in headings)
    has_opt_outs = any(hint and hint.meaning is Meaning.OPT_OUT for hint in (heading.hint for heading in headings))
    has_status_column = has_opt_outs or any(column.is_plain_status for column in layout.columns)
    return _HIDES_WHO_LEFT if has_statistics and not statuses and not has_status_column else None


def _stops_everyone(column: ColumnValues, rows: int) -> bool:
    stopping = [each.count for each in column.values if each.status != Status.ACTIVE and not each.is_asked]
    return len(stopping) == len(column.values) and sum(stopping) > rows / 2


def _decides_for_everyone(column: ColumnValues, rows: int) -> bool:
    """Whether it stops everyone, or tells those who are subscribed from those who are not."""
    understood = [each for each in column.values if not each.is_asked]
    stays = any(each.status == Status.ACTIVE and each.value for each in understood)
    leaves = any(each.status == Status.UNSUBSCRIBED for each in understood)
    return _stops_everyone(column, rows) or (stays and leaves)
