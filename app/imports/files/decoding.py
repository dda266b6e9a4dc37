"""Decodes a file's bytes into lines, and detects its encoding."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

import charset_normalizer

from app.imports import limits
from app.imports.limits import NotAList, UnreadableFile

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "a text document",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = "àâæçéèêëîïôœùûüÿ’ äöüßé’ áéíóúüñç’ áàâãçéêíóôõú àèéìòùïçíóú’ åäöéæø áéíóúýðþæöø äöõšžüå"
# Each code page with the alphabets of its languages. Of two that fit equally well, the first is taken.
_LATIN = {
    "cp1252": _WESTERN,
    "mac_roman": _WESTERN,
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıöşüâîi̇",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "cp850": _WESTERN,
}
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
ENCODINGS = {
    "utf-8": "UTF-8",
    "cp1252": "Western (Windows-1252)",
    "mac-roman": "Western (Mac Roman)",
    "cp850": "Western (DOS)",
    "iso8859-1": "Western (ISO 8859-1)",
    "cp1250": "Central European (Windows-1250)",
    "iso8859-2": "Central European (ISO 8859-2)",
    "cp1254": "Turkish (Windows-1254)",
    "cp1257": "Baltic (Windows-1257)",
    "cp1258": "Vietnamese (Windows-1258)",
    "cp874": "Thai (Windows-874)",
    **_OTHER_SCRIPTS,
}


class Lines:
    """A file's lines, which can be iterated again. Bytes that are not UTF-8 are read in the likeliest code page."""

    def __init__(self, file: IO[bytes], chosen_encoding: str = "") -> None:
        self._file = file
        file.seek(0)
        start = file.read(1 << 20)
        self._encoding = _detect_encoding(start)
        self._code_page = ""
        if self._encoding == "utf-8":
            if chosen_encoding and not start.startswith(codecs.BOM_UTF8):
                self._encoding = chosen_encoding
            elif other := _guess_other_code_page(start):
                self._encoding = self._code_page = other

    @property
    def notices(self) -> list[str]:
        if not self._code_page:
            return []
        name = ENCODINGS[self._code_page.replace("_", "-")]
        return [f"The file is not in UTF-8, so it was read as {name}. If names look garbled, choose its encoding."]

    def __iter__(self) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        with open(self._file.fileno(), "rb", closefd=False) as raw:
            raw.seek(0)
            text = io.TextIOWrapper(raw, self._encoding, errors, newline=None)
            while line := text.readline(limits.LONGEST_LINE):
                if len(line) == limits.LONGEST_LINE:
                    raise UnreadableFile("This file has a line of over a million characters, so it is not a list.")
                if not line.isascii():
                    if not self._code_page and _UNDECODED.search(line):
                        self._code_page = _guess_latin_code_page(line.encode(errors=errors) + _peek_around(raw))
                    # Files that were joined together have a byte order mark at the start of each.
                    line = _UNDECODED.sub(self._in_code_page, line).lstrip("\ufeff")
                yield line

    def _in_code_page(self, undecoded: re.Match[str]) -> str:
        return undecoded[0].encode(errors="surrogateescape").decode(self._code_page, errors="replace")


def _peek_around(raw: IO[bytes]) -> bytes:
    """Returns the bytes around the current position, without moving it."""
    position = raw.tell()
    raw.seek(max(0, position - 16_384))
    around = raw.read(1 << 20)
    raw.seek(position)
    return around


def _detect_encoding(start: bytes) -> str:
    if not start.strip():
        raise NotAList("This file is empty.")
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise NotAList(f"This file is {kind}. Save the list as CSV or as a spreadsheet, and import that.")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _guess_latin_code_page(sample: bytes) -> str:
    """Picks the code page in which the most words are spelt in one alphabet.

    In a wrong one, a word has symbols or capitals inside it, or letters that no language has together.
    """
    every_word = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]{2,40}", sample))
    words = [word for word in every_word if _UNDECODED.search(word.decode(errors="surrogateescape"))][:1_000]

    def fitting_words(code_page: str) -> int:
        alphabets = list(map(set, _LATIN[code_page].split()))
        readings = (word.decode(code_page, errors="replace") for word in words)
        lowered = (word.lower() if word.isupper() else word[0].lower() + word[1:] for word in readings)
        return sum(any(letters >= {c for c in word if not c.isascii()} for letters in alphabets) for word in lowered)

    # Teams' lists mix languages, so a rarer code page must fit clearly better.
    return max(_LATIN, key=lambda code_page: fitting_words(code_page) * (1.1 if code_page == "cp1252" else 1))


def _guess_other_code_page(start: bytes) -> str | None:
    """Detects the code page of a non-Latin script, which has whole words of high bytes, unlike Western text."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", start)]
    if sum(map(len, _UNDECODED.findall(start.decode(errors="surrogateescape")))) < sum(runs) / 3:
        return None  # It is UTF-8, or nearly all of it is.
    is_katakana = start.count(b"\x83") > len(runs) / 2  # Its second bytes are ASCII, which breaks the runs.
    if sum(runs) < 4 or (sum(run for run in runs if run > 2) < sum(runs) / 3 and not is_katakana):
        return None
    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", start.rpartition(b"\n")[0] or start)[:2_000])
    best = charset_normalizer.from_bytes(words, cp_isolation=list(_OTHER_SCRIPTS), threshold=0.5).best()
    return best.encoding if best and best.encoding in _OTHER_SCRIPTS else None
