"""Parses single cells: addresses, tags, JSON and consent records."""

import ast
import csv
import ipaddress
import json
import re
from contextlib import suppress
from typing import Any

import msgspec

from app.audience.subscribers.people import Proof
from app.core.inputs import BadValue, line, moment, text
from app.core.text.words import folded, quoted
from app.imports.columns.vocabulary import STATUSES
from app.models.audience import Status

_ADDRESS = r"[^\s@,;|<>\"]+@[^\s@,;|<>\"]+"
_BARE = re.compile(rf"(?:mailto:)?({_ADDRESS})", re.IGNORECASE)
_NAMED = re.compile(rf'("[^"]*"\s*|[^<>@;|\t]*)<(?:mailto:)?({_ADDRESS})>', re.IGNORECASE)
_MISTYPED = re.compile(
    r"\S*@\S*|.*\S\s*[(\[]at[)\]].*|.*\S at \S+( dot |\.)\w+|[^\s.]\S*[.,](com|org|net|edu|gov|info|[a-z]{2})",
    re.IGNORECASE,
)
_KEPT_AS_TEXT = re.compile(r"'(\d{3}[\d -]*)|=\"([\d +-]+)\"")
_JOINED = re.compile(r"\s:::\s")
_STARRED = re.compile(r"\*\s")
_INVISIBLE = "\u200b\u200e\u200f\ufeff"


def is_address(cell: str) -> bool:
    return len(cell) < 500 and bool(_BARE.fullmatch(cell) or _NAMED.fullmatch(cell))


def resembles_address(cell: str) -> bool:
    """Whether the cell looks like a mistyped address, such as `ann at example.com`. "J.Li" does not."""
    return len(cell) < 300 and bool(_MISTYPED.fullmatch(cell)) and not re.search(r"\.[A-Z][a-z]+$", cell)


def first_value(cell: str) -> str:
    """Returns the first of the values that Google joins in one cell."""
    return _JOINED.split(cell, 1)[0]


def split_name_and_address(cell: str) -> tuple[str, str]:
    cell = first_value(cell).strip(_INVISIBLE)
    named = _NAMED.fullmatch(cell[:1_000]) if cell.endswith(">") else None
    if named:
        return "" if "@" in named[1] else named[1].strip().strip(" \"'"), named[2]
    return "", cell


def unwrap_digits(cell: str) -> str:
    """Removes the apostrophe or formula with which an export keeps Excel from dropping leading zeros."""
    found = _KEPT_AS_TEXT.fullmatch(cell) if cell[0] in "'=" else None
    return found[1] or found[2] if found else cell


def parse_tags(cell: str) -> list[str]:
    if cell.startswith("["):
        with suppress(BadValue):
            items = parse_literal(cell)
            if isinstance(items, list):
                return list(filter(None, map(_tag_name, items)))
    if _JOINED.search(cell) or _STARRED.match(cell):
        # Google marks its own groups with a star.
        names = [name for name in _JOINED.split(cell) if not _STARRED.match(name)]
    elif cell.startswith('"') and "\n" not in cell:
        names = next(csv.reader([re.sub(r',\s+"', ', "', cell[:100_000])], skipinitialspace=True))
    else:
        names = re.split(r"[,;|\n]", cell)
    return [name.strip() for name in names if name.strip()]


def _tag_name(item: Any) -> str:
    """The name of a tag, which an API may give as an object. It is empty if the person has left that tag."""
    if not isinstance(item, dict):
        return str(item).strip()
    statuses = (STATUSES.get(folded(str(value))) for key, value in item.items() if "status" in key.lower())
    has_left = any(status and status is not Status.ACTIVE for status in statuses)
    return "" if has_left else str(item.get("name") or item.get("title") or "").strip()


def parse_json_object(cell: str) -> dict[str, Any]:
    found = parse_literal(cell)
    if not isinstance(found, dict):
        raise BadValue(f"{quoted(cell)} is not a JSON object.")
    return found


def parse_ip_address(cell: str) -> str | None:
    try:
        return None if "%" in cell else str(ipaddress.ip_address(cell))
    except ValueError:
        return None


def parse_consent_records(cell: str) -> list[Proof]:
    """Parses the column `consent_records` of Postwren's own export."""
    try:
        records = msgspec.json.decode(cell, type=list[Proof])
    except (msgspec.DecodeError, RecursionError) as error:
        raise BadValue(f"This is not a list of consent records. {error}.") from None
    for record in records:
        record.channel, record.wording = line(32)(record.channel), text(10_000, strip=False)(record.wording)
        record.consented_at, record.confirmed_at = moment(record.consented_at), moment(record.confirmed_at)
        if not all(map(parse_ip_address, filter(None, (record.ip_address, record.confirmed_ip_address)))):
            raise BadValue("A consent record has an IP address that is not valid.")
        record.ip_address, record.confirmed_ip_address = record.ip_address or None, record.confirmed_ip_address or None
        if not 0 <= (record.wording_version or 0) < 2**31:
            raise BadValue("A consent record has a wording version that is out of range.")
    return records


def parse_literal(cell: str) -> Any:
    for spelling in (cell, cell.replace("\N{NO-BREAK SPACE}", " ")):
        with suppress(ValueError, RecursionError):
            return json.loads(spelling)
    # Some exports write Python's notation, with single quotes.
    with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return json.loads(json.dumps(ast.literal_eval(cell[:50_000])))
    raise BadValue(f"{quoted(cell)} is not valid JSON.")
