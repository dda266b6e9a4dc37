import json
import tempfile
from datetime import UTC
from pathlib import Path

import pytest

from app.imports.decoding import Unreadable
from app.imports.reader import Reader

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
CLEAN = 'Email,First name,Status\nzoe@example.com,Zoë,active\nbo@example.com,"Bo, Jr.",unsubscribed\n'
PEOPLE = [("zoe@example.com", "Zoë", "active"), ("bo@example.com", "Bo, Jr.", "unsubscribed")]


def read(content):
    with tempfile.TemporaryFile() as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        reader = Reader(file, UTC)
        entries = list(reader.entries())
    assert reader.total == len(entries)
    return [e.person for e in entries if e.person], {e.line: e.refusal for e in entries if not e.person}, reader.notices


@pytest.mark.parametrize("name", EXPECTED)
async def test_other_products_exports_need_no_mapping(acme, name):
    job = await acme.import_csv((FILES / name).read_bytes())

    assert list(job.refused) == EXPECTED[name]["error_lines"]
    assert job.created_count == len(EXPECTED[name]["subscribers"])
    for wanted in EXPECTED[name]["subscribers"]:
        got = await acme.subscriber(wanted["email"])
        kept = {key: got.fields.get(key) for key in wanted.get("metadata", ())}
        found = vars(got) | {"tags": got.tag_names, "created_on": str(got.created_at.date()), "metadata": kept}
        assert {key: found[key] for key in wanted} == wanted


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n,,\n")),
        *(CLEAN.replace(",", mark).replace(f"{mark} Jr", ", Jr") for mark in (";", "\t", "|", " , ")),
        "sep=;\n" + CLEAN.replace(",", ";").replace("; Jr", ", Jr"),
        "Members, 2026\nContact:,office@example.com\n\n" + CLEAN,
        CLEAN.replace("Email,First name,Status", " E-MAIL ,first_name,STATUS"),
        CLEAN.replace("Email,First name,Status", "Courriel,Prénom,Statut"),
        CLEAN.replace("Email,First name,Status", "Where to write,First name,How it stands"),
        CLEAN.replace("active\n", "active\n\ufeffEmail,First name,Status\n"),
        CLEAN.replace("\n", ",,\n").rstrip(),
    ],
    ids=range(21),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    people, refused, _ = read(content)

    assert ([(p.email, p.first_name, p.status) for p in people], refused) == (PEOPLE, {})


def test_a_guess_is_never_silent():
    people, _, notices = read(CLEAN.replace("Zoë", "Zoë — 🎉"))
    assert (people[0].first_name, notices) == ("Zoë — 🎉", [])
    assert "read as Windows-1252" in read(CLEAN.encode("cp1252"))[2][0]
    assert "“work” was used" in read("work,home\na@example.com,b@example.com\n")[2][0]
    assert "no header" in read("ann@example.com,Ann\n")[2][0]


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1251", ["Анна Иванова", "Сергей Петров", "Ольга Смирнова"]),
        ("cp1253", ["Μαρία Παπαδοπούλου", "Γιώργος Νικολάου", "Ελένη Γεωργίου"]),
        ("cp932", ["佐藤 さくら", "鈴木 一郎", "タナカ ハルト"]),
        ("cp949", ["김 민준", "이 서연", "박 지훈"]),
        ("gbk", ["王 小明", "李 国华", "张 文学"]),
        ("cp1252", ["João Conceição", "Zoë Müßig", "Ásgeir Þórðarson"]),
    ],
)
def test_names_in_a_legacy_code_page_are_intact(code_page, names):
    rows = [f"reader{n}@example.com,{name}\n" for n, name in enumerate(names)]

    people, _, notices = read("".join(["email,first name\n", *rows]).encode(code_page))

    assert [person.first_name for person in people] == names
    assert "not in UTF-8" in notices[0]


def test_with_no_header_an_opt_out_is_still_seen():
    people, _, _ = read("Ann,Lee,ann@example.com,subscribed\nBo,Ek,bo@example.com,unsubscribed\n")

    assert [(p.first_name, p.last_name, p.status) for p in people] == [
        ("Ann", "Lee", "active"),
        ("Bo", "Ek", "unsubscribed"),
    ]


@pytest.mark.parametrize(
    ("heading", "cell", "status"),
    [
        ("Subscribed", "false", "unsubscribed"),
        ("subscribed", "FALSE", "unsubscribed"),
        ("Opt-in", "0", "unsubscribed"),
        ("Accepts Marketing", "Yes", "active"),
        ("Unsubscribed", "x", "unsubscribed"),
        ("Unsubscribed", "no", "active"),
        ("Unsubscribed at", "2024-01-01", "unsubscribed"),
        ("Unsubscribed at", "NULL", "active"),
        ("Has unsubscribed from list", "TRUE", "unsubscribed"),
        ("SMS opt-out", "yes", "active"),
        ("State", "Texas", "active"),
        ("State", "cancelled", "unsubscribed"),
        ("Status", "", "active"),
        ("Status", "Cleaned", "bounced"),
    ],
)
def test_a_column_that_speaks_of_consent_is_understood(heading, cell, status):
    assert read(f"email,{heading}\nann@example.com,{cell}\n")[0][0].status == status


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("not an address,A,active", "is not a valid email address"),
        (",A,active", "This row has no email address."),
        ("a@example.com,A,paused", "“paused” is not a status that Postwren knows"),
        ("a@example.com,A\x00,active", "First name: Remove the hidden control character (U+0000)."),
        (f"a@example.com,{'A' * 101},active", "First name: Use at most 100 characters."),
        ('a@example.com,"A,active', "A quotation mark in this row is never closed."),
        ("a@example.com,Lee, A,unsubscribed", "This row has 4 cells, and the file has 3 columns."),
    ],
    ids=range(7),
)
def test_a_broken_row_costs_that_row_alone(row, reason):
    people, refused, _ = read(CLEAN.replace("active\n", f"active\n{row}\n"))

    assert [(p.email, p.first_name, p.status) for p in people] == PEOPLE
    assert (list(refused), reason in refused[3]) == ([3], True)


def test_line_numbers_count_the_lines_inside_cells():
    assert list(read('email,bio\na@example.com,"one\ntwo"\nbroken,\n')[1]) == [4]


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["01/02/2024", "13/02/2024"], ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "02/13/2024"], ["2024-01-02", "2024-02-13"]),
        (["01.02.2024", "2024/02/01 10:00"], ["2024-02-01", "2024-02-01"]),
        (["1 Feb 2024", "45323", "1706745600"], ["2024-02-01"] * 3),
        (["2024-02-01T23:30:00-05:00"], ["2024-02-02"]),
    ],
)
def test_the_order_of_day_and_month_is_learned_from_the_column(cells, days):
    people, _, notices = read("email,created\n" + "".join(f"a@example.com,{cell}\n" for cell in cells))

    assert ([str(person.created_at.date()) for person in people], notices) == (days, [])


@pytest.mark.parametrize("cell", ["01/02/2024", "soon", "2024-13-45", "0000-00-00"])
def test_an_unclear_date_is_kept_as_a_field_and_reported(cell):
    (person,), _, (notice,) = read(f"email,created\na@example.com,{cell}\n")

    assert (person.created_at, person.fields, cell in notice) == (None, {"created": cell}, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"email,name\n", "no rows"),
        (b"name,city\nAnn,Bern\n", "No column of email addresses"),
        (b"PK\x03\x04 and so on", "workbook"),
        (b'[{"email": "a@example.com"}]', "JSON"),
        (bytes(range(1, 256)) * 40, "No column of email addresses"),
        (b"x" * 2_000_000, "not a CSV list"),
        (b"a@example.com,false\n", "without a header"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_list_is_refused_with_the_reason(content, message):
    with pytest.raises(Unreadable, match=message):
        read(content)
