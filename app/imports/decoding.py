"""From a file's bytes to its lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

import charset_normalizer

from app.core.errors import PostwrenError

_LONGEST_LINE = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a compressed archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = {"cp1252": "Windows-1252", "mac_roman": "Mac Roman"}
_OTHER_SCRIPTS = {
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1253": "Greek (Windows-1253)",
    "cp1255": "Hebrew (Windows-1255)",
    "cp1256": "Arabic (Windows-1256)",
    "cp932": "Japanese (Shift JIS)",
    "cp949": "Korean (Windows-949)",
    "gb18030": "Chinese (GB 18030)",
    "cp950": "Chinese (Big5)",
}


class Unreadable(PostwrenError):
    """The file as a whole cannot be imported."""


class Lines:
    """Can be iterated more than once. Bytes that are not UTF-8 are read in the likeliest code page."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        start = file.read(1 << 20)
        self._encoding = _encoding_of(start)
        self._code_page = _likelier_code_page(start)
        self._used_code_page = False
        if self._encoding == "utf-8" and (other := _code_page_of_another_script(start)):
            self._encoding, self._code_page, self._used_code_page = other, other, True

    @property
    def notices(self) -> list[str]:
        if not self._used_code_page:
            return []
        return [
            f"The file is not in UTF-8, so it was read as {(_WESTERN | _OTHER_SCRIPTS)[self._code_page]}. "
            "If names look garbled, save it as “CSV UTF-8” and import it again."
        ]

    def __iter__(self) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        with open(self._file.fileno(), "rb", closefd=False) as raw:
            raw.seek(0)
            text = io.TextIOWrapper(raw, self._encoding, errors, newline=None)
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise Unreadable("This file has a line of over a million characters, so it is not a CSV list.")
                if not line.isascii():
                    # Files that were joined together have a mark at the start of each.
                    line = _UNDECODED.sub(self._in_code_page, line).lstrip("\ufeff")
                yield line

    def _in_code_page(self, undecoded: re.Match[str]) -> str:
        self._used_code_page = True
        return undecoded[0].encode(errors="surrogateescape").decode(self._code_page, errors="replace")


def _encoding_of(start: bytes) -> str:
    if not start.strip():
        raise Unreadable("This file is empty.")
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise Unreadable(f"This file is {kind}. Save the list as CSV and import that.")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _likelier_code_page(start: bytes) -> str:
    """Read in the wrong one, the accented letters inside words come out as capitals and symbols."""
    inside_words = b"".join(re.findall(rb"(?<=[A-Za-z])[\x80-\xff](?![\x80-\xff])", start))

    def small_letters(code_page: str) -> int:
        return sum(c.islower() or c == "’" for c in inside_words.decode(code_page, errors="replace"))

    return max(_WESTERN, key=small_letters)


def _code_page_of_another_script(start: bytes) -> str | None:
    """Western text has an accented letter here and there. Other scripts have whole words of such bytes."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", start)]
    if sum(map(len, _UNDECODED.findall(start.decode(errors="surrogateescape")))) < sum(runs) / 3:
        return None  # It is UTF-8, or nearly all of it is.
    is_katakana = start.count(b"\x83") > len(runs) / 2  # Its second bytes are ASCII, which breaks the runs.
    if sum(runs) < 4 or (sum(run for run in runs if run > 2) < sum(runs) / 3 and not is_katakana):
        return None
    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", start.rpartition(b"\n")[0] or start)[:2_000])
    best = charset_normalizer.from_bytes(words, cp_isolation=list(_OTHER_SCRIPTS), threshold=0.5).best()
    return best.encoding if best and best.encoding in _OTHER_SCRIPTS else None
