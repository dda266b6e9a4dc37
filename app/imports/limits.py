"""How much a file may hold, and the errors for a file that cannot be imported at all."""

from app.core.errors import PostwrenError

MAX_BYTES = 1024**3
MAX_REQUEST_BYTES = MAX_BYTES + 100_000  # With the rest of the form.
MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_ROWS = 5_000_000
MAX_COLUMNS = 500
MAX_PARTS = 100
MAX_ARCHIVE_ENTRIES = 20_000
LONGEST_LINE = 1_000_000
WORKBOOK_MEMORY = 2 * 1024**3


class Unreadable(PostwrenError):
    """The upload as a whole cannot be imported."""


class NotAList(Unreadable):
    """A table holds no subscribers. If the upload has other sheets or files, only this one is left out."""


def size(number_of_bytes: int) -> str:
    return f"{number_of_bytes / 1024**3:g} GB"


def too_large() -> str:
    return f"This file is larger than {size(MAX_BYTES)}. Pack it as a ZIP, or split it."


def check_unpacked(number_of_bytes: int) -> None:
    if number_of_bytes > MAX_UNPACKED_BYTES:
        raise Unreadable(f"Unpacked, this file is larger than {size(MAX_UNPACKED_BYTES)}. Split it.")


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise Unreadable(f"This file has more than {MAX_ROWS:,} rows. Split it and import each part.")


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(f"This file has more than {MAX_COLUMNS} columns. Delete those that you do not need.")
