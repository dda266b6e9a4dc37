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


class UnreadableFile(PostwrenError):
    """The upload as a whole cannot be imported."""


class NotAList(UnreadableFile):
    """A table holds no subscribers. If the upload has other sheets or files, only this one is left out."""


def format_size(number_of_bytes: int) -> str:
    return f"{number_of_bytes / 1024**3:g} GB"


def describe_too_large() -> str:
    return f"This file is larger than {format_size(MAX_BYTES)}. Pack it as a ZIP, or split it."


def validate_unpacked_size(number_of_bytes: int) -> None:
    if number_of_bytes > MAX_UNPACKED_BYTES:
        raise UnreadableFile(f"Unpacked, this file is larger than {format_size(MAX_UNPACKED_BYTES)}. Split it.")


def validate_row_count(rows: int) -> None:
    if rows > MAX_ROWS:
        raise UnreadableFile(f"This file has more than {MAX_ROWS:,} rows. Split it and import each part.")


def validate_column_count(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise UnreadableFile(f"This file has more than {MAX_COLUMNS} columns. Delete those that you do not need.")
