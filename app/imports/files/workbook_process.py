"""A program that writes the workbook on its standard input as JSON Lines: a sheet's details, and then its rows.

The library holds a whole sheet in memory, and aborts its process when a small file claims a vast one. So it runs
apart from the worker, under limits, and imports none of the rest of Postwren.
"""

import json
import resource
import sys
from collections import defaultdict
from contextlib import redirect_stdout, suppress
from datetime import date, time

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from app.imports.files import padded_numbers

LOCKED = 3
_PROCESSOR_SECONDS = 600


def main(max_memory: int) -> None:
    with suppress(ValueError, OSError):  # macOS has no limit on memory.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_PROCESSOR_SECONDS, _PROCESSOR_SECONDS))
        resource.setrlimit(resource.RLIMIT_AS, (max_memory, max_memory))
    workbook = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    padded = _padded_numbers()
    for details in workbook.sheets_metadata:
        if details.typ != SheetTypeEnum.WorkSheet:
            continue
        print(json.dumps({"name": details.name, "is_hidden": details.visible != SheetVisibleEnum.Visible}))
        sheet = workbook.get_sheet_by_name(details.name)
        if sheet.start:
            for number, row in enumerate(sheet.iter_rows(), start=1):
                cells = list(map(_as_text, row))
                for column, text in padded.pop((details.name, number - 1), ()):
                    if 0 <= column - sheet.start[1] < len(cells):
                        cells[column - sheet.start[1]] = text
                if any(cells):
                    while not cells[-1]:
                        cells.pop()
                    print(json.dumps([number, cells]))


def _padded_numbers() -> dict[tuple[str, int], list[tuple[int, str]]]:
    """The zero-padded numbers, by sheet and row. A workbook whose formats cannot be read still has its values."""
    found = defaultdict(list)
    with suppress(Exception), redirect_stdout(sys.stderr):
        for sheet, row, column, text in padded_numbers.find(sys.stdin.buffer):
            found[sheet, row].append((column, text))
    return found


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        # A spreadsheet keeps 15 digits, and stores even a postcode as a float.
        return str(int(value)) if value.is_integer() and abs(value) < 1e21 else f"{value:.15g}"
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]))
    except PasswordError:
        sys.exit(LOCKED)
