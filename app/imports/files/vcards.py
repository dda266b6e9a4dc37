"""vCards of versions 2.1, 3 and 4, as address books export them. Each card becomes a row."""

import quopri
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import msgspec

from app.imports.files.records import Record

HEADINGS = [
    *("Email", "First name", "Last name", "Full name", "Categories"),
    *("Other emails", "Phone", "Organization", "Job title", "Birthday", "Notes"),
]
START = re.compile(r"BEGIN:VCARD\s*$", re.IGNORECASE | re.MULTILINE)

_PROPERTY = re.compile(r'(?:[\w-]+\.)?([\w-]+)((?:;(?:"[^"]*"|[^";:])*)*):(.*)', re.DOTALL)
_LONGEST_PROPERTY = 20_000  # Photos are longer, and are not kept.
_MAX_PROPERTIES = 1_000
_GOOGLES_OWN_GROUPS = {"myContacts", "starred"}


@dataclass
class _Property:
    name: str
    parameters: str
    value: str

    def parts(self, separator: str) -> list[str]:
        """Splits the value where the separator is not escaped."""
        pieces = re.findall(rf"((?:\\.|[^\\{separator}])*\\?)(?:{separator}|$)", self.value, re.DOTALL)
        return list(map(_unescape, pieces))

    @property
    def text(self) -> str:
        return _unescape(self.value)

    @property
    def rank(self) -> int:
        """The PREF parameter. Lower is more preferred."""
        found = re.search(r"\bPREF\b(?:=\"?(\d{1,3}))?", self.parameters)
        return int(found[1] or 1) if found else 1_000


def parse(lines: Iterable[str]) -> Iterator[Record]:
    """Yields a row for each card, also for one that is cut off, so that none goes missing."""
    start, card = 0, list[_Property]()
    for number, line in _unfold(lines):
        if not (found := _PROPERTY.fullmatch(line)):
            continue
        each = _decode(_Property(found[1].upper(), found[2].upper(), found[3]))
        if each.name in ("BEGIN", "END"):
            if start:
                yield _to_record(start, card)
            start, card = number if each.name == "BEGIN" else 0, []
        elif len(card) < _MAX_PROPERTIES:
            card.append(each)
    if start:
        yield _to_record(start, card)


def _unfold(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    start, whole = 0, ""
    for number, line in enumerate((line.rstrip("\n") for line in lines), start=1):
        if whole.endswith("=") and "QUOTED-PRINTABLE" in whole.partition(":")[0].upper():
            whole = whole[:-1][:_LONGEST_PROPERTY] + line
        elif line.startswith((" ", "\t")) and whole:
            whole = whole[:_LONGEST_PROPERTY] + line[1:]
        elif line.strip():
            yield start, whole
            start, whole = number, line.lstrip()
    yield start, whole


def _decode(each: _Property) -> _Property:
    if "QUOTED-PRINTABLE" in each.parameters:
        raw, charset = quopri.decodestring(each.value.encode()), re.search(r"CHARSET=([\w-]+)", each.parameters)
        for encoding in (charset[1] if charset else "utf-8", "cp1252", "latin-1"):
            with suppress(LookupError, ValueError):
                each.value = raw.decode(encoding).replace("\r\n", "\n")
                break
    return each


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\,;:nN])", lambda found: "\n" if found[1] in "nN" else found[1], text).strip()


def _to_record(line: int, card: list[_Property]) -> Record:
    def find_all(name: str) -> list[_Property]:
        return sorted((each for each in card if each.name == name and each.text), key=lambda each: each.rank)

    def first_text(name: str) -> str:
        return next((each.text for each in find_all(name)), "")

    address, *other_addresses = [each.text for each in find_all("EMAIL")] or [""]
    last, first, *_ = [*next((each.parts(";") for each in find_all("N")), []), "", ""]
    groups = [name for each in find_all("CATEGORIES") for name in each.parts(",")]
    groups = [name for name in groups if name and name not in _GOOGLES_OWN_GROUPS]
    organization = ", ".join(part for each in find_all("ORG")[:1] for part in each.parts(";") if part)
    full_name = "" if "@" in first_text("FN") or first_text("FN") == organization else first_text("FN")
    cells = [
        *(address, first, last, full_name, msgspec.json.encode(groups).decode() if groups else ""),
        *(", ".join(other_addresses), first_text("TEL").removeprefix("tel:"), organization),
        *(first_text("TITLE"), first_text("BDAY"), first_text("NOTE")),
    ]
    text = ", ".join(filter(None, cells))
    # A row with nothing in it would be passed over.
    return Record(line, cells, text, "" if text else "This card is empty.")
