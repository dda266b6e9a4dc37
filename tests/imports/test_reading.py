import pytest

from tests.support.files import read

CLEAN = 'Email,First name,Status\nzoe@example.com,Zoë,active\nbo@example.com,"Bo, Jr.",unsubscribed\n'
PEOPLE = [("zoe@example.com", "Zoë", "active"), ("bo@example.com", "Bo, Jr.", "unsubscribed")]


def briefly(found):
    return [(person.email, person.first_name, person.status) for person in found.people]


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
        "E-Mail-Adresse;Vorname;Status\nzoe@example.com;Zoë;Angemeldet\nbo@example.com;Bo, Jr.;Abgemeldet",
        "Indirizzo e-mail;Nome;Stato\nzoe@example.com;Zoë;Iscritta\nbo@example.com;Bo, Jr.;Disiscritto",
        "Correo electrónico;Nombre;Estado\nzoe@example.com;Zoë;Activo\nbo@example.com;Bo, Jr.;Dado de baja",
        "Adresse e-mail;Prénom;Date de désinscription\nzoe@example.com;Zoë\nbo@example.com;Bo, Jr.;01/02/2024",
        CLEAN.replace("Email,First name,Status", "Where to write,First name,How it stands"),
        CLEAN.replace("active\n", "active\n\ufeffEmail,First name,Status\n"),
        CLEAN.replace("\n", ",,\n").rstrip(),
    ],
    ids=range(25),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    found = read(content)

    assert (briefly(found), found.refused) == (PEOPLE, {})


def test_a_guess_is_never_silent():
    found = read(CLEAN.replace("Zoë", "Zoë — 🎉"))
    assert (found.people[0].first_name, found.notices) == ("Zoë — 🎉", [])
    assert "read as Western (Windows-1252)" in read(CLEAN.encode("cp1252")).notices[0]
    assert "Mail will go to “email”" in read("referrer,email\na@example.com,b@example.com\n").notices[0]
    assert "no header" in read("ann@example.com,Ann\n").notices[0]


def test_a_chosen_encoding_replaces_the_guess():
    found = read("email,first name\na@example.com,Ayşe\n".encode("cp1254"), encoding="Windows-1254")

    assert (found.people[0].first_name, found.notices) == ("Ayşe", [])


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1251", ["Анна Иванова", "Сергей Петров", "Ольга Смирнова"]),
        ("cp1253", ["Μαρία Παπαδοπούλου", "Γιώργος Νικολάου", "Ελένη Γεωργίου"]),
        ("cp932", ["佐藤 さくら", "鈴木 一郎", "タナカ ハルト"]),
        ("cp949", ["김 민준", "이 서연", "박 지훈"]),
        ("gbk", ["王 小明", "李 国华", "张 文学"]),
        ("cp1250", ["Michał Wałęsa", "Jiří Dvořák", "Győző Szűcs"]),
        ("cp1254", ["Çağla Yılmaz", "Ayşe Güneş", "Gökhan Doğan"]),
        ("mac_roman", ["Jürg Bähler", "René Côté", "Iñaki"]),
        ("cp1252", ["Søren Kierkegård", "Hélène", "O’Brien", "ÉLODIE", "Niccolò"]),
        ("cp1252", ["João Conceição", "Zoë Müßig", "Ásgeir Þórðarson"]),
    ],
)
def test_names_in_a_legacy_code_page_are_intact(code_page, names):
    rows = [f"reader{n}@example.com,{name}\n" for n, name in enumerate(names)]

    found = read("".join(["email,first name\n", *rows]).encode(code_page))

    assert [person.first_name for person in found.people] == names
    assert "not in UTF-8" in found.notices[0]


def test_with_no_header_an_opt_out_is_still_seen():
    people = read("Ann,Lee,ann@example.com,subscribed\nBo,Ek,bo@example.com,unsubscribed\n").people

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
        ("_BLOCKLISTED", "email_marketing|sms_marketing", "unsubscribed"),
        ("_BLOCKLISTED", "sms_marketing", "active"),
        ("Unsubscribed", "✓", "unsubscribed"),
        ("State", "Texas", "active"),
        ("State", "cancelled", "unsubscribed"),
        ("Status", "", "active"),
        ("Status", "Cleaned", "bounced"),
    ],
)
def test_a_column_that_speaks_of_consent_is_understood(heading, cell, status):
    assert read(f"email,{heading}\nann@example.com,{cell}\n").people[0].status == status


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("not an address,A,active", "is not a valid email address"),
        (",A,active", "This row has no email address."),
        ("a@example.com,A,2024-01-01", "“2024-01-01” is not a status that Postwren knows"),
        ("a@example.com,A\x00,active", "First name: Remove the hidden control character (U+0000)."),
        (f"a@example.com,{'A' * 101},active", "First name: Use at most 100 characters."),
        ('a@example.com,"A,active', "A quotation mark in this row is never closed."),
        ("a@example.com,Lee, A,active", "This row has 4 cells, and the file has 3 columns."),
    ],
    ids=range(7),
)
def test_a_broken_row_costs_that_row_alone(row, reason):
    found = read(CLEAN.replace("active\n", f"active\n{row}\n"))

    assert briefly(found) == PEOPLE
    assert (list(found.refused), reason in found.refused[3]) == ([3], True)


def test_line_numbers_count_the_lines_inside_cells():
    assert list(read('email,bio\na@example.com,"one\ntwo"\nbroken,\n').refused) == [4]


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["01/02/2024", "13/02/2024"], ["2024-02-01", "2024-02-13"]),
        (["01/02/24 3:00 PM", "02/13/2024"], ["2024-01-02", "2024-02-13"]),
        (["01.02.2024", "2024/02/01 10:00"], ["2024-02-01", "2024-02-01"]),
        (["1 Feb 2024", "45323", "1706745600", "1 février 2024", "1 de febrero de 2024"], ["2024-02-01"] * 5),
        (["3. März 2024", "March 3rd, 2024", "03/03/2024"], ["2024-03-03"] * 3),
        (["2024-02-01T23:30:00-05:00"], ["2024-02-02"]),
    ],
)
def test_the_order_of_day_and_month_is_learned_from_the_column(cells, days):
    found = read("email,created\n" + "".join(f'a@example.com,"{cell}"\n' for cell in cells))

    assert ([str(person.created_at.date()) for person in found.people], found.notices) == (days, [])


@pytest.mark.parametrize("cell", ["soon", "2024-13-05", "0000-00-00", "31/31/2024", "May 12"])
def test_what_is_no_date_is_kept_as_a_field_and_reported(cell):
    found = read(f"email,created\na@example.com,{cell}\n")

    assert [(person.created_at, person.fields) for person in found.people] == [(None, {"created": cell})]
    assert "are not a date" in found.notices[0]


def test_an_opt_out_far_down_a_column_with_a_strange_heading_is_seen():
    rows = [f"r{n}@example.com," for n in range(3_000)]

    found = read("\n".join(["email,How it stands", *rows, "last@example.com,unsubscribed"]))

    assert [person.email for person in found.people if person.status != "active"] == ["last@example.com"]


def test_a_bad_cell_never_costs_an_opt_out():
    found = read(f"email,first name,status,city\na@example.com,{'A' * 200},unsubscribed,Be\x00rn\n")

    assert (briefly(found), found.people[0].fields) == ([("a@example.com", "", "unsubscribed")], {})


def test_an_extra_cell_is_kept_and_reported_where_no_status_can_have_shifted():
    found = read(CLEAN.replace("Zoë,active", "Zoë,active,call her"))

    assert (briefly(found), found.people[0].fields) == (PEOPLE, {"column_4": "call her"})
    assert "line 2, have more cells" in found.notices[0]


@pytest.mark.parametrize(
    "pasted",
    [
        "ann@example.com, bo@example.com,cy@example.com",
        "ann@example.com bo@example.com\ncy@example.com",
        "ann@example.com;\nbo@example.com; cy@example.com;",
        '"Lee, Ann" <ann@example.com>, Bo <bo@example.com>, <cy@example.com>',
        "Lee, Ann <ann@example.com>; Ek, Bo <bo@example.com>; cy@example.com",
        "Lee, Ann <ann@example.com>\nBo <bo@example.com>\nCy <cy@example.com>",
    ],
)
def test_addresses_as_a_mail_program_lists_them(pasted):
    found = read(pasted)

    assert ([person.email[:2] for person in found.people], found.refused) == (["an", "bo", "cy"], {})
    assert (found.people[0].first_name, found.people[0].last_name) == (("Ann", "Lee") if "Lee" in pasted else ("", ""))


@pytest.mark.parametrize("heading", ["Unsub", "Unsub?", "Unsubbed", "Removed", "Cancelled", "No marketing", "DNC"])
def test_short_names_for_an_opt_out_column(heading):
    found = read(f"email,{heading}\na@example.com,yes\nb@example.com,\n")

    assert [person.status for person in found.people] == ["unsubscribed", "active"]


@pytest.mark.parametrize("rest", ["unsubscribed", "Unsubscribed,", "Lee, Ann,unsubscribed", '"Bo,unsubscribed'])
def test_an_opt_out_survives_a_broken_row(rest):
    found = read(f"email,name,status\na@example.com,Ann,active\nb@example.com,{rest}\n")

    assert briefly(found) == [("a@example.com", "Ann", "active"), ("b@example.com", "", "unsubscribed")]
    assert "the first on line 3, say that the person left" in " ".join(found.notices)


def test_a_paste_may_mix_every_way_of_naming_people():
    found = read(
        '"Lee, Ann" <a@example.com>; Bo Li <b@example.com>, c@example.com\nd@example.com e@example.com\n'
        "Fay Wu f@example.com\ng@example.com (Gus Hill)"
    )

    assert [person.email[0] + person.first_name for person in found.people] == [
        "aAnn",
        "bBo",
        "c",
        "d",
        "e",
        "fFay",
        "gGus",
    ]


def test_placeholders_are_empty_and_a_future_signup_date_is_kept_as_a_field():
    found = read("email,first name,last name,city,joined\na@example.com,#N/A,Null,NULL,2099-01-01\n")

    [person] = found.people
    assert (person.first_name, person.last_name, person.fields) == ("", "Null", {"joined": "2099-01-01"})
    assert "not a date in the past" in " ".join(found.notices)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("John Smith, Jr.", ("John", "Smith, Jr.")),
        ("Acme, Inc.", ("Acme, Inc.", "")),
        ("Dr. Anna van Berg", ("Anna", "van Berg")),
    ],
)
def test_titles_and_suffixes_are_no_first_names(name, parts):
    [person] = read(f'email,name\na@example.com,"{name}"\n').people

    assert (person.first_name, person.last_name) == parts


@pytest.mark.parametrize("space", [" ", "\N{NO-BREAK SPACE}"], ids=["plain", "no-break"])
class TestSpacesAsCopiedFromAWebPage:
    @pytest.mark.parametrize("cell", ["a ::: * myContacts ::: b", '"""a"", ""b"""', '"[""a"", ""b""]"'])
    def test_between_tags(self, space, cell):
        (person,) = read(f"email,tags\nann@example.com,{cell}\n".replace(" ", space)).people
        assert list(person.tags) == ["a", "b"]

    @pytest.mark.parametrize("cell", ["15. 3. 2024", "2024-03-15 01:00:00 +0100 UTC"])
    def test_in_a_date(self, space, cell):
        (person,) = read(f"email,created_at\nann@example.com,{cell}\n".replace(" ", space)).people
        assert person.created_at.isoformat() == "2024-03-15T00:00:00+00:00"

    @pytest.mark.parametrize("item", ['"Lee, Ann" <{}>', "Ann Lee {}", "{} (Ann Lee)"])
    def test_among_pasted_addresses(self, space, item):
        found = read(f"Bo <bo@example.com>; {item.format('ann@example.com')}".replace(" ", space))
        assert briefly(found) == [("bo@example.com", "Bo", "active"), ("ann@example.com", "Ann", "active")]
