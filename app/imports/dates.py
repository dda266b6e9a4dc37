"""Signup dates. Whether the day or the month comes first is learned from the whole column, never guessed."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from dateutil import parser

_NUMERIC = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})\b")
_SPELLED = re.compile(r"\d{4}[./-]\d{1,2}[./-]\d{1,2}.*|(?=.*[A-Za-z]{3})(?=.*\b\d{1,2}(?!\d)).*\d{2}.*")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 (Its days are local ones.)


class DateColumn:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._day_first: set[bool] = set()

    def learn(self, cell: str) -> None:
        if found := _NUMERIC.match(cell):
            if int(found[3]) > 12:
                self._day_first.add(False)
            elif int(found[1]) > 12 or found[2] == ".":
                self._day_first.add(True)

    def read(self, cell: str) -> datetime | None:
        """None if it is no date, or could be either of two. A time without a zone is the organization's."""
        with suppress(ValueError, OverflowError, OSError):
            if (moment := self._parse(cell[:60].removesuffix(" UTC") + ("Z" if _only_utc(cell) else ""))) is not None:
                moment = (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).astimezone(UTC)
                return moment if moment.year >= 1970 else None
        return None

    def _parse(self, cell: str) -> datetime | None:
        if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
            return _SPREADSHEET_EPOCH + timedelta(days=float(cell.replace(",", ".")))
        if re.fullmatch(r"\d{10}(\d{3})?", cell):
            return datetime.fromtimestamp(int(cell[:10]), UTC)
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
        day_first = False
        if found := _NUMERIC.match(cell):
            first, second = int(found[1]), int(found[3])
            if len(self._day_first) != 1 and first != second and max(first, second) <= 12:
                return None
            day_first = True in self._day_first
        elif not _SPELLED.fullmatch(cell):
            return None
        with warnings.catch_warnings(action="ignore"):
            return parser.parse(cell, dayfirst=day_first)


def looks_like_date(cell: str) -> bool:
    return bool(_NUMERIC.match(cell) or DateColumn(UTC).read(cell)) and not cell.isdigit()


def _only_utc(cell: str) -> bool:
    return cell.endswith(" UTC") and not re.search(r"[+-]\d{4} UTC$", cell)
