"""Finds the tables in an upload, whatever its format. The content tells the format, and the name is only shown."""

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import IO

from app.core.text.words import quoted
from app.imports import limits
from app.imports.files import json_lines, pasted, records, vcards, workbooks
from app.imports.files.decoding import Lines
from app.imports.files.records import Record
from app.imports.limits import NotAList, UnreadableFile
from app.imports.options import EVERY_COLUMN, ImportOptions

SAMPLE_ROWS = 500
_ZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MAY_BE_A_LIST = re.compile(
    r"[^.]*|.*\.(csv|tsv|tab|txt|jsonl?|ndjson|xls[xmb]?|ods|vcf|vcard|zip)", re.IGNORECASE | re.DOTALL
)
# Whole-account exports log who got or opened each mail. Those people may have left since.
_ACTIVITY = re.compile(r"\.(opens|delivers|clicks)\.csv$|(^|/)(granular|aggregate)_activity/")
_HIDDEN = re.compile(r"(^|/)(\.\w|__MACOSX)")
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError)


@dataclass
class Table:
    """A text file or a sheet of a workbook. Read its rows before asking for the next table."""

    name: str
    rows: Iterator[Record] = field(default_factory=lambda: iter(()))
    headings: list[str] | None = None  # If the format gives them.
    lines: Lines | None = None
    has_fixed_cells: bool = False  # No stray separator can have shifted them, and numbers are not in a local format.
    is_hidden: bool = False
    problem: str = ""


def find(file: IO[bytes], options: ImportOptions, name: str = "") -> Generator[Table, None, None]:
    file.seek(0)
    start = file.read(4)
    if start in _ZIP:
        with _open_archive(file) as archive:
            if not _IN_A_WORKBOOK.intersection(archive.namelist()):
                yield from _find_in_archive(archive, options, name)
                return
    if start in (*_ZIP, _OLD_EXCEL):
        for sheet, is_hidden, rows in workbooks.read_sheets(file):
            full_name = clean_name(f"{name}: {sheet}" if name else sheet) or "No name"
            yield Table(full_name, rows, has_fixed_cells=True, is_hidden=is_hidden)
        return
    try:
        yield _read_text(name, Lines(file, options.encoding), options)
    except NotAList as error:
        yield Table(name, problem=str(error))


def _open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    # The directory is read whole, so its length is checked first, in the record at the file's end.
    file.seek(max(0, file.seek(0, 2) - 66_000))
    _, has_end, end_record = file.read().rpartition(_ZIP[1])
    too_many = UnreadableFile(
        f"This archive holds more than {limits.MAX_ARCHIVE_ENTRIES:,} files. Pack only the lists."
    )
    if has_end and int.from_bytes(end_record[8:12], "little") > 10_000_000:
        raise too_many
    try:
        archive = zipfile.ZipFile(file)
    except _ARCHIVE_ERRORS:
        raise UnreadableFile("This archive or workbook is damaged or incomplete. Download or save it again.") from None
    if len(archive.filelist) > limits.MAX_ARCHIVE_ENTRIES:
        raise too_many
    # The library never unpacks more than an entry claims to hold.
    limits.validate_unpacked_size(sum(entry.file_size for entry in archive.filelist))
    return archive


def _find_in_archive(archive: zipfile.ZipFile, options: ImportOptions, outer_name: str) -> Iterator[Table]:
    if outer_name:
        raise UnreadableFile(f"{quoted(outer_name)} is an archive inside the archive. Unpack it, and import it alone.")
    if "word/document.xml" in archive.namelist() or "Index/Document.iwa" in archive.namelist():
        raise UnreadableFile("This file is a Word or Numbers document. Save the list as CSV or xlsx, and import that.")
    files = [entry for entry in archive.filelist if entry.file_size and not _HIDDEN.search(entry.filename)]
    lists = [entry for entry in files if _MAY_BE_A_LIST.fullmatch(entry.filename.rpartition("/")[2])]
    lists = [entry for entry in lists if not _ACTIVITY.search(entry.filename)]
    if not lists:
        raise UnreadableFile("This archive holds no CSV file, workbook, vCard or JSON Lines file.")
    for entry in lists:
        name = clean_name(entry.filename) or "No name"
        if entry.flag_bits & 1:
            raise UnreadableFile("This archive has a password. Pack it again without one.")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnreadableFile("This archive is packed in an unusual way. Pack it again as an ordinary ZIP.")
        with tempfile.TemporaryFile() as unpacked:
            try:
                with archive.open(entry) as packed:
                    shutil.copyfileobj(packed, unpacked)
            except _ARCHIVE_ERRORS:
                raise UnreadableFile(
                    f"{quoted(name)} in this archive is damaged. Download the archive again."
                ) from None
            unpacked.flush()
            yield from find(unpacked, options, name)
    if others := len(files) - len(lists):
        yield Table(f"{others:,} more", problem="These are no lists of subscribers.")


def _read_text(name: str, lines: Lines, options: ImportOptions) -> Table:
    sample = list(_first_lines(lines))
    start = "".join(sample[:50]).lstrip()
    if vcards.START.match(start):
        return Table(name, vcards.parse(lines), list(vcards.HEADINGS), lines, has_fixed_cells=True)
    if re.match(r'\{\s*".*\}[ \t]*(\n|$)', start) or re.search(r'^\{".*\}$', "".join(sample[1:3]), re.MULTILINE):
        headings: list[str] = []
        return Table(name, json_lines.parse(lines, headings), headings, lines, has_fixed_cells=True)
    if re.match(r'(\[\s*)?(\{\s*"|<[!?a-z]+[ >])', start):
        raise NotAList("This file holds one JSON, XML or HTML document. Save the list as CSV or JSON Lines.")
    if EVERY_COLUMN in options.email_columns or pasted.is_pasted(sample):
        return Table(name, pasted.parse(lines), ["Email address"], lines)
    if separator := records.find_declared_separator(sample[0] if sample else ""):
        return Table(name, records.parse(chain([""], islice(lines, 1, None)), separator), lines=lines)
    return Table(name, records.parse(lines, records.guess_separator(sample)), lines=lines)


def _first_lines(lines: Lines) -> Iterator[str]:
    size = 0
    for line in islice(lines, SAMPLE_ROWS):
        yield line
        size += len(line)
        if size > limits.LONGEST_LINE:
            return


def clean_name(name: str) -> str:
    """Makes the name of a file or a sheet fit to store and show."""
    return " ".join("".join(c for c in name if c.isprintable()).split())[-255:]
