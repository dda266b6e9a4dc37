"""Parses dates. Whether the day or the month comes first is learned from the column, or asked, and never guessed."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum

from dateutil import parser

from app.core import clock
from app.core.text.words import folded

_NUMERIC = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})\b")
_YEAR_FIRST = re.compile(r"\d{4}[./-]\d{1,2}[./-]\d{1,2}.*")
_SPELLED = re.compile(r"(?=.*[A-Za-z]{3})(?=.*\b\d{1,2}(?!\d)).*\d{2}.*")
_ZERO = re.compile(
    r"(0000[./-]00[./-]00|00?[./-]00?[./-]0{2,4}|(0001|1900|1970|1753)-01-01|1899-12-3[01]|1969-12-31|9999-12-31"
    r"|0?1[./-]0?1[./-](0001|1900|1970)|-0001-11-30)(?!\d)"
)
# JavaScript adds the zone's name in brackets, and Go its abbreviation and the monotonic clock.
_OFFSET = re.compile(
    r"(?P<time>.*\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?(?:GMT|UTC)? ?"
    r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
    r"(?: [A-Z]{2,5}| [+-]\d{2,4})?(?: m=[+-][\d.]+| ?\(.*\)?|\[.*\])?"
)
# Where an abbreviation has several zones, it is the North American one.
_ZONES = {
    name: offset
    for offset, names in {
        "+0000": "UTC GMT WET",
        "+0100": "CET MEZ WEST",
        "+0200": "CEST MESZ EET",
        "+0300": "EEST MSK",
        "+0900": "JST KST",
        "+1000": "AEST",
        "+1100": "AEDT",
        "-0400": "EDT",
        "-0500": "EST CDT",
        "-0600": "CST MDT",
        "-0700": "MST PDT",
        "-0800": "PST",
    }.items()
    for name in names.split()
}
_NAMED_ZONE = re.compile(rf"(?P<time>.*:.*) (?P<zone>{'|'.join(_ZONES)})(?P<year> \d{{4}})?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (Its days are local ones.)
_NO_YEAR = datetime(4, 1, 1)  # noqa: DTZ001
_MONTHS = {
    "Jan": "januar janner janvier janv gennaio gen enero ene",
    "Feb": "februar fevrier fevr febbraio febrero",
    "Mar": "marz mrz mars marzo",
    "Apr": "avril avr aprile abril abr",
    "May": "mai maggio mag mayo",
    "Jun": "juni juin giugno giu junio",
    "Jul": "juli juillet juil luglio lug julio",
    "Aug": "aout agosto ago",
    "Sep": "septembre settembre set septiembre",
    "Oct": "oktober okt octobre ottobre ott octubre",
    "Nov": "novembre noviembre",
    "Dec": "dezember dez decembre dec dicembre dic diciembre",
    "": "de del um uhr er",
}
_IN_ENGLISH = {word: english for english, words in _MONTHS.items() for word in words.split()}


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


def detect_order(column: Iterable[str]) -> tuple[DateOrder | None, str | None]:
    """The order that the column shows, if it shows just one, and a cell that could be either of two days."""
    shown, unclear = set(), None
    for cell in column:
        if found := _NUMERIC.match(cell):
            first, second = int(found[1]), int(found[3])
            if first <= 12 < second <= 31:
                shown.add(DateOrder.MONTH_FIRST)
            elif second <= 12 < first <= 31:
                shown.add(DateOrder.DAY_FIRST)
            elif first != second and 0 < min(first, second) <= max(first, second) <= 12:
                if found[2] == ".":  # Nobody writes the month first with dots.
                    shown.add(DateOrder.DAY_FIRST)
                unclear = unclear or found[0]
    return shown.pop() if len(shown) == 1 else None, unclear


def parse_datetime(cell: str, order: DateOrder | None, zone: tzinfo) -> datetime | None:
    """The time in the cell, in UTC, or None if it is no date. A time without a zone is taken to be in `zone`."""
    with suppress(ValueError, OverflowError, OSError):
        if (found := _parse(cell, order)) is not None:
            found = (found if found.tzinfo else found.replace(tzinfo=zone)).astimezone(UTC)
            return found if found.year >= 1970 else None
    return None


def parse_date(cell: str, order: DateOrder | None) -> str | None:
    """The day in the cell, in ISO 8601, or None if it is no date."""
    with suppress(ValueError, OverflowError, OSError):
        found = _parse(cell, order)
        if found is not None and found.year >= 1000:
            # A year like 65 would be read as 2065, and is likelier a birthday.
            is_unsure = found.year > clock.now().year + 10 and str(found.year) not in cell
            return None if is_unsure else found.date().isoformat()
    return None


def looks_like_date(cell: str) -> bool:
    return bool(_NUMERIC.match(cell) or parse_datetime(cell, None, UTC)) and not cell.isdigit()


def is_zero(cell: str) -> bool:
    """Whether it is what a database writes for "never"."""
    return bool(_ZERO.match(cell))


def _with_plain_offset(cell: str) -> str:
    """Rewrites the zone as `+0100`. dateutil reads `GMT+0100` as an hour behind, as POSIX does, and ignores names."""
    if found := _OFFSET.fullmatch(cell):
        return f"{found['time']} {found['sign']}{int(found['hours']):02}{found['minutes'] or '00'}"
    if named := _NAMED_ZONE.fullmatch(cell):
        return f"{named['time']}{named['year'] or ''} {_ZONES[named['zone']]}"
    return cell.removesuffix(" UTC")


def _parse(cell: str, order: DateOrder | None) -> datetime | None:
    if cell[4:5] == "-":
        with suppress(ValueError):  # Most are in ISO 8601.
            return datetime.fromisoformat(cell)
    cell = _with_plain_offset(" ".join(cell[:150].split()))[:60]
    if cell[4:5].isdigit() and re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        return _SPREADSHEET_EPOCH + timedelta(days=float(cell.replace(",", ".")))
    if cell.isdigit() and len(cell) in (10, 13):
        return datetime.fromtimestamp(int(cell[:10]), UTC)
    if found := _NUMERIC.match(cell):
        first, second = int(found[1]), int(found[3])
        is_day_first = first > 12 or (order is DateOrder.DAY_FIRST and second <= 12)
        month, date = (second, first) if is_day_first else (first, second)
        year = found[4] if len(found[4]) == 4 else parser.parserinfo().convertyear(int(found[4]))
        cell = f"{year}-{month:02}-{date:02}{cell[found.end() :]}"
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        cell = re.sub(r"[^\W\d]+", lambda word: _IN_ENGLISH.get(folded(word[0]), word[0]), cell)
    if year_first := _YEAR_FIRST.fullmatch(cell):
        if int(re.split(r"[./-]", year_first[0])[1]) > 12:
            return None
    elif not _SPELLED.fullmatch(cell):
        return None
    with warnings.catch_warnings(action="ignore"):
        return parser.parse(cell, default=_NO_YEAR)
