"""The sheets of an xlsx, xls or ods file, read by `workbook_process`."""

import os
import subprocess
import sys
from collections.abc import Iterator
from itertools import groupby
from typing import IO, Any

import msgspec

from app.core.text import spreadsheets
from app.imports import limits
from app.imports.files import workbook_process
from app.imports.files.records import Record
from app.imports.limits import UnreadableFile


def read_sheets(file: IO[bytes]) -> Iterator[tuple[str, bool, Iterator[Record]]]:
    """Yields each sheet's name, whether it is hidden, and its rows."""
    sheet: dict[str, Any] = {}

    def track_sheet(line: Any) -> dict[str, Any]:
        nonlocal sheet
        if isinstance(line, dict):
            sheet = line
        return sheet

    for details, lines in groupby(_read_output(file), track_sheet):
        yield details["name"], details["is_hidden"], (_to_record(*line) for line in lines if isinstance(line, list))


def _read_output(file: IO[bytes]) -> Iterator[Any]:
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    command = [sys.executable, "-P", workbook_process.__file__, str(limits.WORKBOOK_MEMORY)]
    with subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield from (msgspec.json.decode(line) for line in process.stdout or () if line.endswith(b"\n"))
            process.wait()
        finally:
            process.kill()
    if process.returncode == workbook_process.LOCKED:
        raise UnreadableFile("This workbook has a password. Save a copy without one, and import that.")
    if process.returncode:
        raise UnreadableFile("This is no workbook, or it is damaged or too large to open. Save the list as CSV.")


def _to_record(line: int, cells: list[str]) -> Record:
    return Record(line, list(map(spreadsheets.unescape, cells)), ", ".join(cells))
