"""Numbers and dates in the reader's language. Babel's own formatting and parsing of CLDR's patterns is the judge."""

import random
from datetime import date
from decimal import Decimal

import pytest
from babel.dates import format_date
from babel.numbers import format_decimal, parse_decimal
from selectolax.lexbor import LexborHTMLParser

from app.core.inputs import BadValue
from app.core.text.languages import LANGUAGES
from app.readers import notation

ANN = "ann@example.com"


@pytest.mark.parametrize("language", LANGUAGES)
def test_numbers_are_read_and_written_as_cldr_has_them(language):
    chance = random.Random(1)
    for _ in range(500):
        exact = Decimal(chance.randint(-(10 ** chance.randint(1, 13)), 10**7)).scaleb(-chance.randint(0, 5))
        number = int(exact) if exact == int(exact) else float(exact)
        written = notation.format_number(number, language)

        assert (
            notation.parse_number(format_decimal(exact, locale=language, decimal_quantization=False), language)
            == number
        )
        assert (parse_decimal(written, language), notation.parse_number(written, language)) == (exact, number)


@pytest.mark.parametrize("language", ["de", "fr", "it"])
@pytest.mark.parametrize("length", ["short", "medium", "long"])
def test_dates_are_read_as_cldr_writes_them(language, length):
    days = [date(2025, month, day) for month in range(1, 13) for day in (1, 2, 28)]

    assert [notation.parse_day(format_date(day, length, language), language) for day in days] == list(map(str, days))


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_number_with_one_reading_is_taken_in_any_language(language):
    typed = {"2.5": 2.5, "2,5": 2.5, "0.500": 0.5, "1 500": 1500, "1’500.250": 1500.25, "1.500,5": 1500.5, "−3": -3}

    assert {text: notation.parse_number(text, language) for text in typed} == typed


@pytest.mark.parametrize("text", ["1.500", "1.50.0", "1,5,0", "12 34", "1.500 000", "-", ",", "nan", "٣"])
def test_a_number_is_never_guessed(text):
    with pytest.raises(BadValue):
        notation.parse_number(text, "fr")


@pytest.mark.parametrize("text", ["01/02/2026", "31/04/2026", "45000", "May 2026", "soon"])
def test_a_date_is_never_guessed(text):
    with pytest.raises(BadValue):
        notation.parse_day(text, "en")


@pytest.fixture
async def form(acme):
    await acme.add_field("Seats", "number", reader_access="editable")
    await acme.add_field("Born", "date", reader_access="visible")
    return await acme.add_form(asks=["metadata.seats", "metadata.born"])


def inputs_of(html):
    return {node.attributes["name"]: node.attributes.get("value") or "" for node in html.css("input[name]")}


@pytest.mark.parametrize("is_embedded", [False, True])
async def test_a_german_form_reads_and_shows_german(site, acme, form, inbox, is_embedded):
    await acme.owner.post("settings", name="Acme", time_zone="UTC", locale="de")
    snippet = LexborHTMLParser((await acme.owner.get(f"forms/{form.id}")).html.css_first("#snippet").text())
    html = snippet if is_embedded else (await site.visitor().get(form.path)).html
    typed = {"email": ANN, "metadata.seats": "15.500", "metadata.born": "1990-03-01"}

    await site.as_reader(form.path, **inputs_of(html) | typed)
    asked = await site.visitor().get(link := (await inbox(ANN)).link("c"))
    await site.as_reader(link)

    assert (asked.all("dd"), html.css("[type=number]")) == ([ANN, "1. März 1990", "15.500"], [])
    assert (await acme.subscriber(ANN)).fields == {"seats": 15500, "born": "1990-03-01"}


async def test_an_older_snippets_number_is_asked_again_only_if_it_has_two_readings(site, form):
    async def errors(seats, **said):
        return (await site.as_reader(form.path, email=ANN, **{"metadata.seats": seats}, **said)).all("p.error")

    assert await errors("1.500", lang="de") == [notation.TWO_NUMBERS]
    assert [await errors("1.5", lang="de"), await errors("1.500", lang="en"), await errors("1.500")] == [[]] * 3


@pytest.mark.parametrize(("seats", "shown"), [(2.125, "2,125"), (1234567, "1.234.567"), ("1.500", "1.500")])
async def test_saving_what_was_shown_changes_nothing_even_in_another_language(site, acme, seats, shown):
    ann = await acme.add_subscriber(ANN, locale="de", fields={"seats": seats, "born": "1990-03-01", "city": "Bern"})
    await acme.add_field("Seats", "number", reader_access="editable")
    await acme.add_field("Born", "date", reader_access="visible")
    link = f"/p/{acme.fresh_token(ann)}"
    page = await site.visitor().get(f"{link}/data")
    await site.as_reader(f"{link}/language", language="en")
    await acme.add_field("City", reader_access="editable")

    await site.as_reader(f"{link}/data", **inputs_of(page.html.css_first("[action$='/data']")) | {"first_name": "Ann"})

    now = await acme.subscriber(ANN)
    assert (inputs_of(page.html)["metadata.seats"], page.all("dd")) == (shown, ["1. März 1990"])
    assert (now.first_name, now.fields) == ("Ann", ann.fields)
