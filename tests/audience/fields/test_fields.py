import pytest

STORED = [("text", 3, "3"), ("number", " 1.50", 1.5), ("number", "007", 7), ("date", "2026-02-01T09:00Z", "2026-02-01")]
STORED += [("yes_no", "Nein", False), ("yes_no", True, True), ("choice", "GOLD", "Gold")]
REFUSED = [("text", ["a"]), ("number", "1,5"), ("number", True), ("number", "nan"), ("date", "01/02/2026")]
REFUSED += [("date", "2026-02-30"), ("yes_no", "maybe"), ("choice", "Tin")]


@pytest.mark.parametrize(("field_type", "given", "stored"), STORED)
async def test_a_value_gets_its_fields_type(acme, api, field_type, given, stored):
    await acme.add_field("Plan", field_type, options=["Gold"])

    made = await api.create("subscribers", email="ann@example.com", metadata={"plan": given, "other": [given]})

    assert repr(sorted(made["metadata"].items())) == repr([("other", [given]), ("plan", stored)])


@pytest.mark.parametrize(("field_type", "given"), REFUSED)
async def test_a_value_of_another_type_is_refused(acme, api, field_type, given):
    await acme.add_field("Plan", field_type, options=["Gold"])
    person = {"email": "ann@example.com", "metadata": {"plan": given}}

    alone, in_bulk = await api.post("subscribers", **person), await api.post("subscribers/bulk", subscribers=[person])

    assert (alone.json()["errors"][0]["loc"], in_bulk.json()["failed"]) == (["body", "metadata", "plan"], 1)


async def test_giving_a_type_converts_what_fits_and_loses_nothing(acme, rival):
    for team in (acme, rival):
        await team.import_csv("email,VIP\nann@example.com,no\nbo@example.com,sort of\ncy@example.com,\n")
    assert (await acme.owner.get("fields")).all("a[href*='key=']") == ["vip"]

    form = {"label": "Very important", "key": "vip", "type": "yes_no"}
    preview = await acme.owner.post("fields", **form)
    started = await acme.owner.post("fields", confirmed=preview.attribute("[name=confirmed]", "value"), **form)
    await acme.run_bulk_jobs()

    values = [(await acme.subscriber(f"{name}@example.com")).fields for name in ("ann", "bo", "cy")]
    assert values == [{"vip": False}, {"vip": "sort of"}, {}]
    assert "1 value did not fit" in (await acme.owner.get(started.path)).text
    assert (await rival.subscriber("ann@example.com")).fields == {"vip": "no"}


async def test_the_subscriber_form_checks_typed_fields_and_keeps_an_untouched_misfit(acme):
    ann = await acme.add_subscriber("ann@example.com", fields={"seats": "a few", "city": "Bern", "born": "1990-01-02"})
    seats = await acme.add_field("Seats", "number")
    await acme.add_field("Born", "date")
    await acme.add_field("City", is_required=True)

    def save(**typed):
        values = {f"metadata.{key}": value for key, value in ({"seats": "a few", "city": "Bern"} | typed).items()}
        return acme.owner.post(f"subscribers/{ann.id}", email=ann.email, **values)

    assert "2 Jan 1990" in (await acme.owner.get(f"subscribers/{ann.id}")).text
    bad, missing = await save(seats="many"), await save(city=" ")
    await save(born="")

    assert (bad.all("p.error"), missing.all("p.error")) == (
        ["“many” is not a number like 12 or 3.5."],
        ["Fill in this field."],
    )
    assert bad.attribute(f"#field-{seats.id}", "value") == "many"
    assert (await acme.subscriber(ann.email)).fields == {"seats": "a few", "city": "Bern"}


async def test_a_required_field_that_is_empty_already_stops_no_other_edit(site, acme):
    ann = await acme.add_subscriber("ann@example.com", first_name="An")
    await acme.add_field("City", is_required=True, reader_access="editable")
    data, empty = f"/p/{acme.fresh_token(ann)}/data", {"metadata.city": ""}

    await acme.owner.post(f"subscribers/{ann.id}", email=ann.email, first_name="Ann", **empty)
    assert (await acme.subscriber(ann.email)).first_name == "Ann"
    await site.as_reader(data, first_name="Anna", **empty)
    assert (await acme.subscriber(ann.email)).first_name == "Anna"

    await site.as_reader(data, first_name="Anna", **{"metadata.city": "Bern"})
    emptied, added = await site.as_reader(data, **empty), await acme.owner.post("subscribers", email="bo@example.com")
    assert [emptied.all("p.error"), added.all("p.error")] == [["Fill in this field."]] * 2


async def test_a_definition_is_checked_and_deleting_it_keeps_the_values(acme):
    city = await acme.add_field("City")
    await acme.add_subscriber("ann@example.com", fields={"city": "Bern"})

    taken, bare = (
        await acme.owner.post("fields", label="CITY"),
        await acme.owner.post("fields", label="A", type="choice"),
    )
    await acme.owner.delete(f"fields/{city.id}")

    assert (list(taken.errors), list(bare.errors)) == (["key"], ["options"])
    assert (await acme.subscriber("ann@example.com")).fields == {"city": "Bern"}


async def test_a_template_can_reckon_with_typed_fields(site, acme, smtp):
    for label, field_type in (("Seats", "number"), ("VIP", "yes_no"), ("Born", "date")):
        await acme.add_field(label, field_type)
    await acme.import_csv("email;seats;vip;born\nann@example.com;2;no;31.12.1990\n")
    subject = "{{ metadata.seats | plus: 1 }} {% if metadata.vip %}VIP{% endif %}{{ metadata.born | date: '%B' }}"

    await acme.send(subject=subject)
    await site.deliver()

    assert smtp.last_to("ann@example.com").parsed["Subject"] == "3 December"
