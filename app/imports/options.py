"""An import's options, and the questions that it asks when a file can be read in more than one way."""

import codecs
from contextlib import suppress
from dataclasses import field, replace
from typing import Annotated, Any

from msgspec import Struct

from app.core.inputs import BadValue, Input, Limits, enforces, get_limits, line, one_of
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.core.text.words import quoted
from app.imports.columns.vocabulary import Meaning
from app.imports.files.decoding import ENCODINGS
from app.models.audience import Status

SKIP, REFUSE, EVERY_COLUMN = "skip", "refuse", "*"
_MAX_NAMES = 2_000
_name = line(600)


@enforces(Limits(max_length=_MAX_NAMES, each=get_limits(_name)))
def _names_rule(given: list[str]) -> list[str]:
    if len(given) > _MAX_NAMES:
        raise BadValue(f"Give at most {_MAX_NAMES:,}.")
    return list(map(_name, given))


def _mapping_rule(*choices: str, prefix: str | None = None) -> Any:
    @enforces(Limits(max_length=_MAX_NAMES, each=get_limits(_name) if prefix else Limits(choices=choices)))
    def rule(given: dict[str, str]) -> dict[str, str]:
        for value in given.values():
            if value not in choices and not (prefix and value.startswith(prefix) and value != prefix):
                allowed = ", ".join([*choices, *([f"{prefix}KEY"] if prefix else [])])
                raise BadValue(f"{quoted(value)} is not one of: {allowed}.")
        return dict(zip(_names_rule(list(given)), _names_rule(list(given.values())), strict=True))

    return rule


@enforces(Limits(note=f"One of {', '.join(ENCODINGS)}, or another name for it."))
def _encoding_rule(name: str) -> str:
    if not name:
        return name
    with suppress(LookupError, ValueError):
        canonical = codecs.lookup(name).name
        if canonical in {codecs.lookup(known).name for known in ENCODINGS}:
            return canonical
    raise BadValue(f"Use one of these encodings: {', '.join(ENCODINGS)}.")


class ImportOptions(Input):
    tag: Annotated[str, line(100)] = ""
    fire_triggers: bool = False
    # Everyone gets at least this strict a status.
    status: Annotated[Status | None, one_of(Status, required=False)] = None
    encoding: Annotated[str, _encoding_rule] = ""
    date_order: Annotated[DateOrder | None, one_of(DateOrder, required=False)] = None
    decimal_mark: Annotated[DecimalMark | None, one_of(DecimalMark, required=False)] = None
    email_columns: Annotated[list[str], _names_rule] = field(default_factory=list)
    # These three are keyed by heading, by word, and by the name of a sheet or of a file in an archive.
    columns: Annotated[dict[str, str], _mapping_rule(*Meaning, prefix="field:")] = field(default_factory=dict)
    status_words: Annotated[dict[str, str], _mapping_rule(*Status, REFUSE)] = field(default_factory=dict)
    parts: Annotated[dict[str, str], _mapping_rule(*Status, SKIP)] = field(default_factory=dict)
    # Keyed by `HEADING=VALUE`, where the value `*` stands for all that are in doubt.
    answers: Annotated[dict[str, str], _mapping_rule(*Status, REFUSE)] = field(default_factory=dict)
    # Whether each question about consent that has no answer gets the proposed one.
    accept_proposals: bool = False

    def reads_like(self, other: "ImportOptions") -> bool:
        """Whether both options find the same people in a file, with the same values and statuses."""
        return replace(self, tag=other.tag, fire_triggers=other.fire_triggers) == other


class Question(Struct):
    """Answered by setting `option` to one of the `choices`, under the key `name` if that option is a mapping."""

    text: str
    option: str
    choices: dict[str, str]
    name: str | None = None
    answer: str | None = None


STATUS_CHOICES: dict[str, str] = {
    Status.ACTIVE: "Subscribed",
    Status.PENDING: "Unconfirmed",
    Status.UNSUBSCRIBED: "Unsubscribed",
    Status.BOUNCED: "Bounced",
    Status.COMPLAINED: "Marked as spam",
}
