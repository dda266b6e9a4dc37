"""CSV for spreadsheets. A cell that would run as a formula gets a leading apostrophe, which `unescape` removes."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# Excel reads a file without this mark in the local code page, and garbles every accent.
BYTE_ORDER_MARK = "\ufeff".encode()

# A formula behind apostrophes gets one more, so that taking one off always gives back the original.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")


def render_csv(rows: Iterable[Sequence[str]]) -> bytes:
    output = io.StringIO()
    # Every cell is quoted, so that a spreadsheet which splits on semicolons cannot start a cell inside one.
    csv.writer(output, quoting=csv.QUOTE_ALL).writerows(
        [f"'{cell}" if _FORMULA.match(cell) else cell for cell in row] for row in rows
    )
    return output.getvalue().encode()


def unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
