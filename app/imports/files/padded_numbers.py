"""Numbers that a workbook shows with leading zeros, such as the ZIP code 2134 in the format `00000`.

calamine reads values and not their formats, so a workbook that has such a format is read a second time. It runs
in `workbook_process`.
"""

import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

import openpyxl
import xlrd

# The sheet's name, the row and the column from 0, and the text as it is shown.
Cell = tuple[str, int, int, str]

_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|(.)')
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office"))
_MAX_REPEATS = 1_000


def find(file: IO[bytes]) -> Iterator[Cell]:
    if not zipfile.is_zipfile(file):
        file.seek(0)
        yield from _find_in_xls(file)
        return
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            yield from _find_in_ods(archive)
        elif "xl/styles.xml" in archive.namelist():
            styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
            if any(format_number(1, each.get("formatCode", "")) for each in styles.iterfind(".//{*}numFmt")):
                yield from _find_in_xlsx(file)


def format_number(value: object, number_format: str) -> str | None:
    """Returns a whole number as the format shows it, or None unless the format is a mask of digits that pads."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e15 or value % 1:
        return None
    digits, masks = str(int(value)), []
    for section in number_format.split(";")[:2]:
        tokens = _TOKEN.findall(section)
        if not re.fullmatch(r"[0#() +/-]*", "".join(plain for _, _, plain in tokens)):
            return None
        masks.append([plain if plain in ("0", "#") else f"'{text}{escaped}{plain}" for text, escaped, plain in tokens])
    # With a condition, as in `[<=99999]00000;00000-0000`, the second section is for the longer numbers.
    is_longer = number_format.startswith("[<") and len(digits) > sum(len(token) == 1 for token in masks[0])
    mask = masks[-1] if is_longer else masks[0]
    first, second, *_ = [*(token for token in mask if token != "'"), "", ""]
    pads = mask.count("0") > 1 or (first in ("0", "'0") and second in ("0", "#"))
    return _fill_mask(mask, digits) if pads else None


def _fill_mask(mask: list[str], digits: str) -> str:
    """Puts the digits into the mask, whose literal text is marked by a leading apostrophe."""
    places = [index for index, token in enumerate(mask) if token in ("0", "#")]
    pieces = [token[1:] if token.startswith("'") else token.replace("#", "") for token in mask]
    for place in reversed(places):
        if digits:
            pieces[place], digits = (digits, "") if place == places[0] else (digits[-1], digits[:-1])
    return "".join(pieces)


def _find_in_xlsx(file: IO[bytes]) -> Iterator[Cell]:
    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()
        for cell in (cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, int | float)):
            if text := format_number(cell.value, cell.number_format):
                yield sheet.title, cell.row - 1, cell.column - 1, text


def _find_in_xls(file: IO[bytes]) -> Iterator[Cell]:
    workbook = xlrd.open_workbook(file_contents=file.read(), formatting_info=True, on_demand=True, ragged_rows=True)
    formats = [workbook.format_map[style.format_key].format_str for style in workbook.xf_list]
    for sheet in workbook if any(format_number(1, each) for each in formats) else ():
        for row, cells in enumerate(sheet.get_rows()):
            for column, cell in enumerate(cells):
                text = format_number(cell.value, formats[cell.xf_index]) if cell.ctype == xlrd.XL_CELL_NUMBER else None
                if text:
                    yield sheet.name, row, column, text


def _find_in_ods(archive: zipfile.ZipFile) -> Iterator[Cell]:
    """OpenDocument stores the shown text beside each value."""
    name, row = "", 0
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            name, row = element.get(f"{_TABLE}name", ""), 0
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for column, text in _find_in_row(element):
                yield from ((name, row + n, column, text) for n in range(min(repeats, _MAX_REPEATS)))
            row += repeats
            element.clear()


def _find_in_row(row: ElementTree.Element) -> Iterator[tuple[int, str]]:
    column = 0
    for cell in row:
        repeats, text = int(cell.get(f"{_TABLE}number-columns-repeated", 1)), "".join(cell.itertext()).strip()
        if cell.get(f"{_OFFICE}value-type") == "float" and re.fullmatch(r"0\d[\d /-]*", text):
            yield from ((column + n, text) for n in range(min(repeats, _MAX_REPEATS)))
        column += repeats
