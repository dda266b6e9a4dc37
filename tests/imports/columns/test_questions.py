"""Where a file can be read in two ways, the reader asks, and reads nobody until it is answered."""

import pytest

from app.imports.limits import UnreadableFile
from app.models.segments import FieldDefinition, FieldType
from tests.support.files import as_xlsx, read

SPEND = FieldDefinition(key="spend", label="Total spent", type=FieldType.NUMBER)
BORN = FieldDefinition(key="born", label="Birthday", type=FieldType.DATE)


def asked(found):
    return [(question.option, question.name) for question in found.questions]


@pytest.mark.parametrize("more", ["", "b@example.com,13/01/2024\nc@example.com,01/13/2024"])
def test_day_or_month_first(more):
    content = f"email,joined\na@example.com,01/02/2024\n{more}"

    assert (asked(read(content)), "“01/02/2024”" in read(content).questions[0].text) == ([("date_order", None)], True)
    assert [read(content, date_order=order).people[0].created_at.month for order in ("day-first", "month-first")] == [
        2,
        1,
    ]


@pytest.mark.parametrize("header", ["Work,Home", "Email,E-Mail-Adresse", "email,Email"])
def test_two_address_columns(header):
    content = f"{header}\na@example.com,b@example.com\n"
    [question] = read(content).questions

    [person] = read(content, email_columns=[list(question.choices)[1]]).people

    assert (question.option, person.email, list(person.fields.values())) == (
        "email_columns",
        "b@example.com",
        ["a@example.com"],
    )


def test_bad_addresses_in_a_column_do_not_hand_the_choice_to_another():
    rows = "a@example.com,x@example.com\nnone,y@example.com\n"

    assert asked(read(f"Work,Home\n{rows}")) == [("email_columns", None)]
    assert [p.email for p in read(f"Email,Referrer\n{rows}unknown,z@example.com\n?,\n").people] == ["a@example.com"]


def test_two_columns_of_bare_addresses_may_all_be_subscribers():
    content = "a@example.com,b@example.com\nc@example.com,d@example.com\n"

    assert list(read(content).questions[0].choices) == ["Column 1", "Column 2", "*"]
    assert len(read(content, email_columns=["*"]).people) == 4


def test_an_unknown_status_word():
    content = "email,status\na@example.com,active\nb@example.com,Paused\nc@example.com,PAUSED\nd@example.com,churned\n"

    found = read(content, status_words={"paused": "unsubscribed", "churned": "refuse"})

    assert asked(read(content)) == [("status_words", "Paused"), ("status_words", "churned")]
    assert ([p.status for p in found.people], list(found.refused)) == (["active", "unsubscribed", "unsubscribed"], [5])


def test_words_past_those_asked_about_are_refused_and_never_active():
    words = [f"kind {letter}" for letter in "abcdefghijklmno"]
    content = "email,status\n" + "".join(f"a@example.com,{word}\n" for word in words)

    *named, rest = read(content).questions

    found = read(content, status_words={question.name: "pending" for question in named})

    assert ({person.status for person in found.people}, len(found.refused)) == ({"pending"}, 3)
    assert (rest.name, read(content, answers={rest.name: "pending"}).refused) == ("status=*", {})


def test_an_empty_cell_where_others_say_yes():
    content = "email,newsletter\na@example.com,yes\nb@example.com\n"

    assert asked(read(content)) == [("status_words", "")]
    assert [p.status for p in read(content, status_words={"": "unsubscribed"}).people] == ["active", "unsubscribed"]


def test_yes_or_no_without_a_header():
    content = "a@example.com,false\nb@example.com,true\n"

    assert asked(read(content)) == [("columns", "Column 2")]
    assert [p.status for p in read(content, columns={"column 2": "opt_out"}).people] == ["active", "unsubscribed"]


def test_a_name_that_speaks_of_people_who_left():
    rows = [["email"], ["a@example.com"]]
    workbook = as_xlsx(Members=rows, Unsubscribed=rows)

    assert asked(read("a@example.com", name="bounces.csv")) == [("parts", "bounces.csv")]
    assert read("a@example.com", name="bounces.csv", status="bounced").people[0].status == "bounced"
    assert asked(read(workbook)) == [("parts", "Unsubscribed")]
    assert [p.status for p in read(workbook, parts={"Unsubscribed": "unsubscribed"}).people] == [
        "active",
        "unsubscribed",
    ]


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1.234", "2,5"], {}, [1234, 2.5]),
        (["1.234", "1,234.50"], {}, [1.234, 1234.5]),
        (["1’234.50", "-1 000", "0.125"], {}, [1234.5, -1000, 0.125]),
        (["1,234"], {"decimal_mark": "comma"}, [1.234]),
        (["1,234"], {"decimal_mark": "point"}, [1234]),
        (["1,234"], {}, []),
    ],
)
def test_the_decimal_mark_is_learned_or_asked(cells, options, numbers):
    found = read(
        "email;Total spent\n" + "".join(f"a@example.com;{cell}\n" for cell in cells), defined=[SPEND], **options
    )

    assert [person.fields["spend"] for person in found.people] == numbers
    assert asked(found) == ([] if numbers else [("decimal_mark", None)])


def test_a_date_field_reaches_back_before_1970_but_guesses_no_century():
    found = read("email,birthday\na@example.com,3.4.1952\nb@example.com,3.4.52\nc@example.com,n/a\n", defined=[BORN])

    assert [person.fields for person in found.people] == [{"born": "1952-04-03"}, {}]
    assert found.refused == {3: "birthday: “3.4.52” is not a date like 2026-12-31."}


def test_a_misspelt_heading_in_an_option_is_not_ignored():
    with pytest.raises(UnreadableFile, match=r"no column “Gnoe”\. It has: email, Gone"):
        read("email,Gone\na@example.com,x\n", columns={"Gnoe": "opt_out"})
