"""Addresses as people paste them from a mail program: several on a line, some with names."""

import re
from collections.abc import Iterable, Iterator

from app.core.text.words import NO, YES, folded
from app.imports.columns import cells
from app.imports.columns.vocabulary import COLUMNS, STATUSES
from app.imports.files.records import Record

_ITEM = re.compile(
    r"""(?: "[^"]{0,300}" | [^<>@;"\t|,\s][^<>@;"\t|,]{0,200}(?:,[^<>@;"\t|,]{1,200})? )? [^\S\t]* <[^<>\s]{1,300}>
        | [^,;\t|\s][^,;\t|]*""",
    re.VERBOSE,
)
_NAME, _ADDRESS = r"(?P<name>[^\W\d][\w.'’-]{0,40}(?:\s[\w.'’-]{1,40}){0,3})", r"(?P<address>[^\s@<>()]+@[^\s@<>()]+)"
_NAME_BEFORE, _NAME_AFTER = re.compile(rf"{_NAME}\s{_ADDRESS}"), re.compile(rf"{_ADDRESS}\s\({_NAME}\)")
_LEAD_IN = re.compile(
    r"^\s*(?:(?:to|cc|bcc|from|an|von|à|para)\s?:\s*|(?:\d{1,5}[.)]|[•·*–-])\s+)(?=.*@)", re.IGNORECASE
)
_LAST_NAME = re.compile(r"[^\W\d_]+(?:(?:[\s'’-]|\.\s)[^\W\d_]+){0,3}\.?")
_NAME_SUFFIX = re.compile(r"(jr|sr|inc|ltd|llc|ph\.?d|m\.?d|esq)\.?", re.IGNORECASE)


def is_pasted(lines: list[str]) -> bool:
    """Whether the text is a pasted list of addresses.

    Lines that all have the same number of bare addresses could be a table's columns, so the user is asked about them.
    """
    rows = list(filter(None, (_split_items(line[:5_000]) for line in lines)))
    counts = [sum(map(cells.is_address, items)) for items in rows]
    if not any(counts) or (not counts[0] and any(folded(item) in COLUMNS for item in rows[0])):
        return False
    has_names = any(item.endswith(">") for items in rows for item in items) or any(map(_LEAD_IN.match, lines))
    has_status = any(folded(item) in STATUSES or folded(item) in YES | NO for items in rows for item in items)
    is_even = len(rows) > 1 and len(set(map(len, rows))) == 1 and not any(map(_has_only_spaces, lines))
    if has_names and not is_even and not has_status and max(counts) * 2 >= max(map(len, rows)):
        return True
    attempts = [sum(cells.is_address(item) or cells.resembles_address(item) for item in items) for items in rows]
    if sum(count > len(items) / 2 for count, items in zip(attempts, rows, strict=True)) < 0.6 * len(rows):
        return False
    return has_names or (max(attempts) > 1 and not is_even and (len(rows) == 1 or max(counts) > 1))


def parse(lines: Iterable[str]) -> Iterator[Record]:
    for number, line in enumerate(lines, start=1):
        for item in _split_items(line):
            yield Record(number, [item], item)


def _split_items(line: str) -> list[str]:
    items = []
    commas_separate_people = ";" not in line and line.count("@") > 1
    for item in map(str.strip, _ITEM.findall(_LEAD_IN.sub("", line))):
        words = item.split()
        if len(words) > 1 and any(map(cells.is_address, words)) and all(map(cells.resembles_address, words)):
            items += words
        else:
            items += _split_off_bad_address(_to_bracket_form(item), commas_separate_people=commas_separate_people)
    return items


def _split_off_bad_address(item: str, *, commas_separate_people: bool) -> list[str]:
    """Splits off text before `Bo Lind <bo@example.com>` that is someone else's bad address, and not Bo's name."""
    name, bracket, address = item.rpartition("<")
    if not bracket or item.startswith('"'):
        return [item]
    before, comma, after = (part.strip() for part in name.partition(","))
    if comma and not _NAME_SUFFIX.fullmatch(after):
        is_whole_name = commas_separate_people and len(before.split()) > 1 and len(after.split()) > 1
        is_last_name = _LAST_NAME.fullmatch(before) and (not before.islower() or after.islower())
        if is_whole_name or not is_last_name or cells.resembles_address(before):
            return [before, f"{after} <{address}"]
    first, _, rest = name.strip().partition(" ")
    return [first, f"{rest} <{address}"] if rest and cells.resembles_address(first) else [item]


def _to_bracket_form(item: str) -> str:
    """Rewrites `Ann Lee ann@example.com` and `ann@example.com (Ann Lee)` as `Ann Lee <ann@example.com>`."""
    found = _NAME_BEFORE.fullmatch(item) or _NAME_AFTER.fullmatch(item)
    words = found["name"].split() if found else []
    is_capitalised = words and words[0].istitle() and words[-1].istitle()
    has_keyword = any(folded(word) in STATUSES or folded(word) in COLUMNS for word in words)
    return f"{found['name']} <{found['address']}>" if found and is_capitalised and not has_keyword else item


def _has_only_spaces(line: str) -> bool:
    return line.count("@") > 1 and not re.search(r"[,;\t|]", line)
