"""Every row is accounted for, and each cell is read as it was meant."""

import io
import zipfile
from datetime import UTC, datetime

import pytest
import xlsxwriter
import xlwt

from tests.support.files import as_ods, as_zip, read


def names(found):
    return [(person.first_name, person.last_name) for person in found.people]


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("no,email\n#1001,ann.example.com\n#1002,bo@example.com", [2]),
        ("no,email\n# 1001,none\n#1002,bo@example.com", [2]),
        ("email\n#ann.example.com\nbo@example.com", [2]),
        ("ann.example.com\nbo@example.com", [1]),
        ("ann at example.com\nnot an address\nbo@example.com", [1, 2]),
        ("Ann Lee\nbo@example.com", [1]),
        ("Ann,ann(at)example.com\nBo,bo@example.com", [1]),
        ("Ann,unknown,active\nBo,bo@example.com,active", [1]),
        ("Bob,Ray,none\nAl,Po,n/a\nBo,Ek,bo@example.com", [1, 2]),
        ("no,email\n#3,\n#4,bo@example.com", [2]),
        ("14,Ann,none\n15,Bo,bo@example.com", [1]),
        ("ann.example.com\nBo Lind <bo@example.com>", [1]),
    ],
)
def test_a_row_with_a_bad_address_is_refused_wherever_it_stands(content, lines):
    found = read(content)

    assert ([person.email for person in found.people], list(found.refused)) == (["bo@example.com"], lines)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("# Exported in May\nemail,name\nbo@example.com,Bo\n#end", "Left out as a title or a comment: lines 1 and 4."),
        ("Our choir\nBo,bo@example.com", "Left out as a title or a comment: line 1."),
        ("Ann,unknown\nBo,bo@example.com", "Line 1 was read as the header. If it is a person, add a header."),
    ],
)
def test_a_line_that_is_not_read_as_a_person_is_named(content, notice):
    found = read(content)

    assert (len(found.people), found.refused, notice in found.notices) == (1, {}, True)


@pytest.mark.parametrize("bad", ["ann.example.com", "ann@example", "not an address", "broken", "ann(at)example.com"])
@pytest.mark.parametrize("paste", ["{}, Bo Lind <bo@example.com>", "cy@example.com, {}, Bo Lind <bo@example.com>"])
def test_a_bad_address_is_not_glued_to_the_next_name(bad, paste):
    found = read(paste.format(bad))

    assert (names(found)[-1], f"“{bad}”" in found.refused[1]) == (("Bo", "Lind"), True)


@pytest.mark.parametrize(
    "paste", ["To: Ann Lee <a@example.com>\nCc: b@example.com", "1. Ann Lee a@example.com\n• b@example.com"]
)
def test_what_stands_before_a_pasted_address_is_no_part_of_it(paste):
    assert (names(found := read(paste)), found.refused) == ([("Ann", "Lee"), ("", "")], {})


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("Mr & Mrs Jones", ("", "Jones")),
        ("Mr. and Mrs. John Smith", ("John", "Smith")),
        ("Ms Jones", ("", "Jones")),
        ("Jones, Mr & Mrs", ("", "Jones")),
        ("Herr und Frau von Berg", ("", "von Berg")),
        ("M. et Mme Dupont", ("", "Dupont")),
        ("The Jones Family", ("", "Jones")),
        ("Ann & Bo Jones", ("Ann & Bo", "Jones")),
        ("Prof. Dr. Anna Berg", ("Anna", "Berg")),
        ("Drew Mraz", ("Drew", "Mraz")),
        ("Sig Hansen", ("Sig", "Hansen")),
        ("M. Night", ("M.", "Night")),
    ],
)
def test_a_title_is_no_first_name(name, parts):
    assert names(read(f'email,name\na@example.com,"{name}"\n')) == [parts]


def test_nor_is_it_one_in_a_column_of_first_names():
    assert names(read("email,first name\na@example.com,Mr & Mrs\nb@example.com,Dr. Anna\n")) == [("", ""), ("Anna", "")]
    assert names(read("Mrs,Ann,Lee,a@example.com\nMr,Bo,Ek,b@example.com\n")) == [("Ann", "Lee"), ("Bo", "Ek")]


@pytest.mark.parametrize(
    "cell",
    [
        "Mon Jan 15 2024 10:00:00 GMT+0100 (Mitteleuropäische Normalzeit)",
        "Mon Jan 15 2024 14:30:00 GMT+0530 (India Standard Time)",
        "2024-01-15 10:00:00 +0100 CET m=+0.000012345",
        "2024-01-15 06:00:00 -0300 -03",
        "2024-01-15T10:00:00+01:00[Europe/Paris]",
        "Mon Jan 15 01:00:00 PST 2024",
        "2024/01/15 11:00:00 AM GMT+2",
        "15.01.2024 10:00 MEZ",
        "Mon, 15 Jan 2024 09:00:00 GMT",
    ],
)
def test_a_time_with_its_zone(cell):
    [person] = read(f'email,created_at\na@example.com,"{cell}"\n').people

    assert person.created_at == datetime(2024, 1, 15, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cell", "stored"),
    [
        ("'02134-1234", "02134-1234"),
        ('="02134"', "02134"),
        ("'09", "'09"),
        ("'t Hooft", "'t Hooft"),
        (r'"Say \"hi\", Bo"', 'Say "hi", Bo'),
        (r'"A 12\""', 'A 12"'),
        ('"Two \\"big\\"\nlines"', 'Two "big"\nlines'),
        (r'"C:\"', "C:\\"),
        (r'"x\""y"', r"x\"y"),
    ],
)
def test_apostrophes_and_quotes(cell, stored):
    found = read(f'email,kept,city\na@example.com,{cell},"Bern"\nb@example.com,,"Rome"\n')

    assert [person.fields for person in found.people] == [{"kept": stored, "city": "Bern"}, {"city": "Rome"}]


FORMATS = [
    (2134, "00000", "02134"),
    (21341234, "[<=99999]00000;00000\\-0000", "02134-1234"),
    (1067, '"D-"00000', "D-01067"),
    (612345678, '0#" "##" "##" "##" "##', "06 12 34 56 78"),
    (1234567, "#,##0", "1234567"),
    (7, "00.00", "7"),
]


def xlsx_with_formats():
    with xlsxwriter.Workbook(output := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        for row, (value, shape, _) in enumerate(FORMATS, start=2):
            sheet.write(row, 1, "a@example.com")
            sheet.write(row, 3, value, workbook.add_format({"num_format": shape}))
    return output.getvalue()


def xls_with_formats():
    sheet = (workbook := xlwt.Workbook()).add_sheet("List")
    for row, (value, shape, _) in enumerate(FORMATS, start=2):
        sheet.write(row, 1, "a@example.com")
        sheet.write(row, 3, value, xlwt.easyxf(num_format_str=shape))
    workbook.save(output := io.BytesIO())
    return output.getvalue()


@pytest.mark.parametrize("workbook", [xlsx_with_formats, xls_with_formats])
def test_a_number_keeps_the_zeros_that_its_format_shows(workbook):
    assert [list(person.fields.values()) for person in read(workbook()).people] == [[shown] for *_, shown in FORMATS]


def test_so_does_one_in_opendocument():
    with zipfile.ZipFile(io.BytesIO(as_ods(List=[["", "email", "zip"], ["", "a@example.com", 2134]]))) as plain:
        files = {name: plain.read(name) for name in plain.namelist()}
    files["content.xml"] = files["content.xml"].replace(
        b'"float"/>', b'"float"><text:p>02134</text:p></table:table-cell>'
    )
    files["content.xml"] = files["content.xml"].replace(
        b'"2134"/>', b'"2134"><text:p>02134</text:p></table:table-cell>'
    )

    assert read(as_zip(files)).people[0].fields == {"zip": "02134"}


CARDS = """BEGIN:VCARD
VERSION:2.1
N;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:M=C3=BCller;Zo=
=C3=AB;;;
EMAIL;HOME:old@example.com
EMAIL;PREF;WORK:zoe@example.com
PHOTO;ENCODING=BASE64;JPEG:AAAA
 BBBB

END:VCARD
begin:vcard
version:3.0
fn:Acme\\, Inc.
org:Acme\\, Inc.;
email;type="a:b":office@example.com
categories:Choir,Board\\, old,myContacts
note:One\\nTwo
end:vcard
BEGIN:VCARD
FN:No Address
END:VCARD
BEGIN:VCARD
FN:Dr. Cy Cut
EMAIL:cy@example.com"""


@pytest.mark.parametrize(
    "save", [str, lambda text: text.replace("\n", "\r\n").encode("utf-16"), lambda text: as_zip({"a.vcf": text})]
)
def test_vcards_as_phones_and_mail_programs_write_them(save):
    found = read(save(CARDS))

    zoe, office, _ = found.people
    assert (names(found), found.refused) == (
        [("Zoë", "Müller"), ("", ""), ("Cy", "Cut")],
        {19: "This row has no email address."},
    )
    assert (zoe.email, zoe.fields) == ("zoe@example.com", {"other_emails": "old@example.com"})
    assert (office.tags, office.fields) == (
        ["Choir", "Board, old"],
        {"organization": "Acme, Inc.", "notes": "One\nTwo"},
    )
    assert "An address book shows no consent." in found.notices[0]
