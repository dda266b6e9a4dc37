"""Subscriber files in each format, and the importer's reader on its own."""

import io
import tempfile
import zipfile
from dataclasses import dataclass
from datetime import date

import xlsxwriter
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P
from PIL import Image

from app.imports.context import ImportContext
from app.imports.files.sheets import Spool
from app.imports.options import ImportOptions
from app.imports.reader import Reader


@dataclass
class Read:
    people: list
    refused: dict
    notices: list
    questions: list
    parts: dict


def read(content, name="list.csv", defined=(), **options):
    reader = Reader(name, ImportOptions(**options), ImportContext(fields={each.key: each for each in defined}), {})
    with tempfile.TemporaryFile() as file, tempfile.TemporaryFile() as spooled:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        reader.survey(file, Spool(spooled, lambda: None))
        asked = [question for question in reader.questions if question.answer is None]
        entries = [] if reader.is_blocked else [entry for chunk in reader.entries() for entry in chunk]
    assert reader.is_blocked or reader.total == len(entries)
    people, refused = [e.person for e in entries if e.person], {e.line: e.refusal for e in entries if not e.person}
    return Read(
        people, refused, reader.notices, asked, {part.name: part.left_out or part.rows for part in reader.parts}
    )


def picture(size=(900, 300), kind="PNG", **options):
    output = io.BytesIO()
    Image.new("RGB", size, "teal").save(output, kind, **options)
    return output.getvalue()


def as_zip(files):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


def as_xlsx(hidden=(), **sheets):
    options = {"strings_to_urls": False, "strings_to_formulas": False, "default_date_format": "dd/mm/yy"}
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, options) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name in hidden:
                sheet.hide()
    return output.getvalue()


def as_xls(**sheets):
    workbook, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yy")
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.write(number, column, cell, *([dated] if isinstance(cell, date) else []))
    output = io.BytesIO()
    workbook.save(output)
    return output.getvalue()


def as_ods(**sheets):
    document = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        table = Table(name=name)
        document.spreadsheet.addElement(table)
        for row in rows:
            cells = TableRow()
            table.addElement(cells)
            for value in row or [""]:
                cells.addElement(_ods_cell(value))
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()


def _ods_cell(value):
    if isinstance(value, bool):
        return TableCell(valuetype="boolean", booleanvalue=str(value).lower())
    if isinstance(value, date):
        return TableCell(valuetype="date", datevalue=value.isoformat())
    if not isinstance(value, str):
        return TableCell(valuetype="float", value=value)
    cell = TableCell(valuetype="string") if value else TableCell()
    for line in value.splitlines():
        cell.addElement(P(text=line))
    return cell
