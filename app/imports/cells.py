"""What a single cell means."""

import ast
import csv
import json
import re
from contextlib import suppress
from typing import Any

from app.core.inputs import BadValue
from app.core.words import quoted
from app.imports.vocabulary import NO, NOTHING, STATUSES, YES, Meaning, folded
from app.models.audience import Status

_ADDRESS = r"[^\s@,;|<>\"]+@[^\s@,;|<>\"]+"
_BARE = re.compile(rf"(?:mailto:)?({_ADDRESS})", re.IGNORECASE)
_NAMED = re.compile(rf"([^<>@;|\t]*)<(?:mailto:)?({_ADDRESS})>", re.IGNORECASE)
_MARKS = {
    Meaning.OPT_OUT: Status.UNSUBSCRIBED,
    Meaning.BOUNCE: Status.BOUNCED,
    Meaning.COMPLAINT: Status.COMPLAINED,
}
_INVISIBLE = "\u200b\u200e\u200f\ufeff"


def is_address(cell: str) -> bool:
    return len(cell) < 500 and bool(_BARE.fullmatch(cell) or _NAMED.fullmatch(cell))


def name_and_address(cell: str) -> tuple[str, str]:
    cell = cell.strip(_INVISIBLE)
    if cell.endswith(">") and (named := _NAMED.fullmatch(cell)):
        return named[1].strip(' "'), named[2]
    return "", cell[7:] if cell[:7].lower() == "mailto:" else cell


def split_name(name: str) -> tuple[str, str]:
    if name.count(",") == 1:
        last, first = name.split(",")
    else:
        first, _, last = " ".join(name.split()).partition(" ")
    return first.strip(), last.strip()


def status(meaning: Meaning, heading: str, cell: str) -> Status:
    """A word that is not understood is never read as consent."""
    word = folded(cell)
    if meaning in _MARKS:
        # Brevo lists the channels that are blocked.
        is_clear = word in NO or word in NOTHING or ("sms" in word and "email" not in word)
        return Status.ACTIVE if is_clear else _MARKS[meaning]
    if word in YES or (not cell and meaning is Meaning.STATUS):
        return Status.ACTIVE
    if word in NO:
        return Status.UNSUBSCRIBED
    if word in STATUSES:
        return STATUSES[word]
    said = f"{quoted(cell)} is not a status that Postwren knows" if cell else "the cell is empty"
    expected = "yes or no" if meaning is Meaning.CONSENT else "active, pending, unsubscribed, bounced or complained"
    raise BadValue(f"Under {quoted(heading)}, {said}, so consent is unclear. Use {expected}.")


def tags(cell: str) -> list[str]:
    if cell.startswith("["):
        with suppress(BadValue):
            if isinstance(listed := _literal(cell), list):
                return [str(name).strip() for name in listed if str(name).strip()]
    if " ::: " in cell or cell.startswith("* "):
        # Google marks its own groups with a star.
        names = [name for name in cell.split(" ::: ") if not name.startswith("* ")]
    elif cell.startswith('"') and "\n" not in cell:
        names = next(csv.reader([cell[:100_000]], skipinitialspace=True))
    else:
        names = re.split(r"[,;|\n]", cell)
    return [name.strip() for name in names if name.strip()]


def fields(heading: str, cell: str) -> dict[str, Any]:
    if not cell.startswith("{"):
        return {} if folded(cell) in NOTHING else {field_key(heading): cell}
    if not isinstance(found := _literal(cell), dict):
        raise BadValue(f"{quoted(cell)} is not a JSON object.")
    return found


def field_key(heading: str) -> str:
    """A key that a template can reach as `metadata.key`."""
    return re.sub(r"\W+", "_", heading.lower()).strip("_")[:100]


def _literal(cell: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    # Some exports write Python's notation, with single quotes.
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return json.loads(json.dumps(ast.literal_eval(cell[:50_000])))
    raise BadValue(f"{quoted(cell)} is not valid JSON.")
