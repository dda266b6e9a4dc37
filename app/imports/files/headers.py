"""Tells a table's header from its title and from a first row whose address is mistyped."""

import re

from app.core.text import dates
from app.core.text.words import folded
from app.imports import limits
from app.imports.columns import cells
from app.imports.columns.vocabulary import COLUMNS, STATUSES, Meaning, get_meaning
from app.imports.files.records import Record

_NAMES_PEOPLE = re.compile(
    r"(?!.*\b(no|not|none|without|kein\w*|pas|sans|sin)\b).*"
    r"(mail|post\b|ad+res|indirizz|direcci|correo|courriel|[ck]onta[ck]t|member|mitglied|membre|subscri|abonn|recipient"
    r"|empf.nger|destinat|teilnehmer|people|user|customer|kunde|client|list|newsletter|почт|адрес|メール|邮|메일)",
    re.IGNORECASE,
)


def find(rows: list[Record], named_by_user: set[str]) -> Record | None:
    """Returns the row that names an address column, or else a row above the first address that is no person."""
    with_address = [index for index, row in enumerate(rows) if any(map(cells.is_address, row.cells))]
    above = rows[: with_address[1]] if len(with_address) > 1 else rows
    naming = [row for row in above if _may_be_header(row) and Meaning.EMAIL in map(get_meaning, _short_cells(row))]
    if naming:
        return max(naming, key=_count_known_headings)
    if not with_address:
        return None
    data = [rows[index] for index in with_address[:50]]
    candidates = [row for row in rows[: with_address[0]] if _may_be_header(row)]
    if chosen := [row for row in candidates if named_by_user & {cell.casefold() for cell in row.cells}]:
        return chosen[0]
    candidates = [row for row in candidates if not _resembles_data(row, data)]
    if known := [row for row in candidates if _count_known_headings(row) > 1]:
        return known[0]
    wide = [row for row in candidates if _count_filled(row) >= _count_filled(data[0])]
    # Of several rows alike, with no heading among them, none is likelier to be the header than a person.
    return wide[-1] if wide and (len(wide) == 1 or is_known(wide[-1])) else None


def is_known(header: Record) -> bool:
    """Whether the row has a known heading, or a word for people or their addresses."""
    return bool(_count_known_headings(header)) or any(map(_NAMES_PEOPLE.match, _short_cells(header)))


def is_title(row: Record, width: int) -> bool:
    """Whether a row above the first address of a table without a header is a title, and not a person."""
    is_alone_in_its_row = width > 1 and _count_filled(row) == 1
    return is_comment(row, width) or (_may_be_header(row) and (is_alone_in_its_row or (is_known(row) and width == 1)))


def is_comment(row: Record, width: int) -> bool:
    """Whether the row is a comment. One that begins with "#" may also hold an order's or a member's number."""
    if not row.text.startswith("#") or any(map(cells.is_address, row.cells)):
        return False
    if width > 1 and len(row.cells) == width and (_count_filled(row) > 1 or row.cells[0][1:2].isdigit()):
        return False
    is_sentence = bool(re.match(r"#+(\s|$)", row.text)) and not cells.resembles_address(row.text.lstrip("# ").strip())
    return is_sentence or (_count_filled(row) == 1 and not cells.resembles_address(row.cells[0]) and width > 1)


def find_divider(row: Record) -> str | None:
    """Returns the text of a line that may begin a new section: a few words on their own, or another header."""
    if "@" in row.text or len(row.text) > 100 or any(map(cells.resembles_address, row.cells)):
        return None
    is_header = Meaning.EMAIL in map(get_meaning, _short_cells(row))
    return " ".join(filter(None, row.cells)).strip("#:-=* ") if is_header or _count_filled(row) == 1 else None


def _may_be_header(row: Record) -> bool:
    """Whether the row holds no address, even a mistyped one. A heading like `contact.email` only looks like one."""
    is_mistyped = (
        cells.resembles_address(cell) and not re.search(r"\.e?mail$", cell.lower()) for cell in _short_cells(row)
    )
    return "@" not in row.text and (_count_known_headings(row) > 1 or not any(is_mistyped))


def _resembles_data(row: Record, data: list[Record]) -> bool:
    """Whether the row is more like the people below it than like a header."""
    if max(map(_count_filled, data)) == 1:
        return not is_known(row)
    for index, cell in enumerate(_short_cells(row)):
        below = {other.cells[index] for other in data if index < len(other.cells)} - {""}
        if cell and (cell in below or (_classify(cell) and {_classify(cell)} == set(map(_classify, below)))):
            return True
    return False


def _classify(cell: str) -> str:
    if dates.looks_like_date(cell):
        return "date"
    return "number" if re.fullmatch(r"[#+]?[\d .,-]+", cell) else "status" if folded(cell) in STATUSES else ""


def _count_known_headings(row: Record) -> int:
    return sum(folded(cell) in COLUMNS for cell in _short_cells(row))


def _short_cells(row: Record) -> list[str]:
    return [cell if len(cell) < 200 else "" for cell in row.cells[: 10 * limits.MAX_COLUMNS]]


def _count_filled(row: Record) -> int:
    return sum(map(bool, row.cells))
