import io
import zipfile
from datetime import date

import pytest
import xlsxwriter

from app.imports import limits
from app.imports.limits import UnreadableFile
from tests.support.files import as_ods, as_xls, as_xlsx, as_zip, read

LIST = "email\nann@example.com\n"


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_a_workbooks_typed_cells_read_like_their_text(save):
    rows = [
        [],
        [],
        ["", "Email", "Joined", "Subscribed", "Postcode", "Rate"],
        ["", "ann@example.com", date(2024, 2, 1), False, 8001, 0.1 + 0.2],
        ["", "broken", "", True],
    ]

    found = read(save(Empty=[], Notes=[["Ask Bo"]], People=rows))

    [ann] = found.people
    assert (ann.status, str(ann.created_at.date())) == ("unsubscribed", "2024-02-01")
    assert (ann.fields, list(found.refused)) == ({"postcode": "8001", "rate": "0.3"}, [5])


def test_each_visible_sheet_with_addresses_is_read():
    sheets = {name: [["email"], [f"{name}@example.com"]] for name in ("one", "two", "old")}
    workbook = as_xlsx(hidden=["old"], **sheets)

    assert read(workbook).parts == {"one": 1, "two": 1, "old": "The sheet is hidden."}
    assert [p.email[:3] for p in read(workbook, parts={"two": "skip", "old": "active"}).people] == ["one", "old"]


def test_json_lines_keep_their_types_and_a_broken_line_costs_itself():
    lines = [
        '{"email": "ann@example.com", "seats": 3, "zip": "007", "tags": ["a, b"], "metadata": {"vip": true}}',
        '{"email": "cut',
        "[1]",
        '{"Email": null}',
        '{"email": "bo@example.com", "unsubscribed": true}',
    ]

    found = read("\n".join(lines))

    assert [(p.status, p.tags, p.fields) for p in found.people] == [
        ("active", ["a, b"], {"seats": 3, "zip": "007", "vip": True}),
        ("unsubscribed", [], {}),
    ]
    assert list(found.refused) == [2, 3, 4]


def test_an_archive_may_mix_formats_and_other_files():
    readme = "Thank you for exporting.\nIf you need help, write to\nhelp@example.com\nGoodbye\n"
    files = {"a.csv": LIST, "b.xlsx": as_xlsx(One=[["bo@example.com"]]), "c.jsonl": '{"email": "cy@example.com"}'}

    found = read(as_zip(files | {"README.txt": readme, "logo.png": "\x89PNG"}))

    assert [person.email[:2] for person in found.people] == ["an", "bo", "cy"]
    assert list(found.parts) == ["a.csv", "b.xlsx: One", "c.jsonl", "README.txt", "1 more"]


def with_a_password():
    archive = bytearray(as_zip({"a.csv": LIST}))
    archive[archive.index(b"PK\x01\x02") + 8] |= 1
    return bytes(archive)


def with_a_wrong_byte():
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", LIST)
    return output.getvalue().replace(b"ann@", b"anm@")


def vast_and_empty():
    with xlsxwriter.Workbook(output := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write("A1", "ann@example.com")
        sheet.write("XFD1048576", "x")
    return output.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"email,name\n", "no rows"),
        (b"name,city\nAnn,Bern\n", "No column of email addresses"),
        (b"%PDF-1.7", "is a PDF"),
        (b'[{"email": "a@example.com"}]', "one JSON, XML or HTML document"),
        (b"<!doctype html><p>a@example.com", "one JSON, XML or HTML document"),
        (bytes(range(1, 256)) * 40, "No column of email addresses"),
        (b"x" * 2_000_000, "over a million characters"),
        (b"Dear all\n" * 50 + b"ann@example.com\n" + b"Bye\n" * 50, "Few of this file’s lines"),
        (b"email" + b",x" * 500 + b"\na@example.com\n", "more than 500 columns"),
        (as_zip({"a.csv": LIST})[:-30], "damaged or incomplete"),
        (as_zip({"a.png": "x"}), "holds no CSV file"),
        (as_zip({"a.csv": "x", "b.csv": "y"}), "None of the sheets or files"),
        (as_zip({"a.zip": as_zip({"a.csv": LIST})}), "an archive inside the archive"),
        (as_zip({"word/document.xml": "<x/>"}), "a Word or Numbers document"),
        (as_zip({"xl/workbook.xml": "<x"}), "damaged"),
        (as_zip({f"{n}.csv": LIST for n in range(101)}), "more than 100 sheets or files"),
        (with_a_password(), "has a password"),
        (with_a_wrong_byte(), "“a.csv” in this archive is damaged"),
        (b"\xd0\xcf\x11\xe0" + b"x" * 600, "damaged"),
        (vast_and_empty(), "too large to open"),
    ],
    ids=range(21),
)
def test_a_file_that_is_no_list_is_refused_with_the_reason(content, message):
    with pytest.raises(UnreadableFile, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_ROWS", "more than 20 rows"), ("MAX_UNPACKED_BYTES", "Unpacked"), ("MAX_ARCHIVE_ENTRIES", "20 files")],
)
def test_past_a_limit_the_whole_upload_is_refused(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 20)

    with pytest.raises(UnreadableFile, match=message):
        read(as_zip({f"{n}.csv": LIST for n in range(21)}))
