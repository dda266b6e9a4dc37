"""Changing a field's type or options: the preview, the conversion, and what follows a rename."""

import pytest

from app.audience.fields import field_conversion
from tests.support.clients.api_client import error_locations


async def holding(team, *values):
    """A text field named Code, and one subscriber for each value."""
    for number, value in enumerate(values):
        await team.add_subscriber(f"reader{number}@example.com", fields={"code": value})
    return await team.add_field("Code")


async def stored(site, team):
    query = "SELECT metadata -> 'code' FROM subscribers WHERE organization_id = :id ORDER BY email"
    return [value for (value,) in await site.sql(query, id=team.id)]


async def submit(team, page, *, confirm=False, **typed):
    """Sends the field's form as the page has it, with what was typed."""
    form, sent = page.html.css_first("main form"), {}
    for node in form.css("input[name], textarea, select"):
        if node.tag == "select":
            value = (node.css_first("[selected]") or node.css_first("option")).attributes["value"]
        elif node.attributes.get("type") in ("checkbox", "radio") and "checked" not in node.attributes:
            continue
        else:
            value = node.text() if node.tag == "textarea" else node.attributes.get("value")
        sent.setdefault(node.attributes["name"], []).append(value or "")
    if confirm:
        sent["confirmed"] = page.attribute("[name=confirmed]", "value")
    return await team.owner.post(form.attributes["action"], **sent | typed)


async def edit(team, field, **typed):
    return await submit(team, await team.owner.get(f"fields/{field.id}"), **typed)


async def test_a_new_type_is_previewed_and_shortens_no_code(site, acme, rival):
    values = ["01234", "1.234,50", "12", "many", "+41791234567", "0,12345678901234567891"]
    field = await holding(acme, *values)
    await holding(rival, "7,5")

    preview = await edit(acme, field, type="number")
    await acme.run_bulk_jobs()

    assert (preview.all(".stat dd"), preview.all("#changes td")) == (["1", "1", "4"], ["1.234,50", "1234.5", "1"])
    assert "01234As a number it would lose its leading zero. reader0@example.com" in preview.all("#misfits tr")
    assert await stored(site, acme) == values
    await submit(acme, preview, confirm=True)
    await acme.run_bulk_jobs()
    assert (await stored(site, acme), await stored(site, rival)) == (["01234", 1234.5, 12, *values[3:]], ["7,5"])


@pytest.mark.parametrize(
    ("field_type", "values"),
    [
        ("date", ["31.12.2026", "01.02.2026", "3 mars 2026", "2026-02-01T09:00Z", "46000"]),
        ("date", ["12/31/2026", "01/02/2026"]),
        ("number", ["1.500", "2,5", "1 000"]),
        ("number", ["1.500", "2.5", "1,000", "-3"]),
    ],
)
async def test_a_conversion_reads_what_an_import_reads(site, acme, rival, api, field_type, values):
    await rival.add_field("Code", field_type)
    await rival.import_csv("email;code\n" + "".join(f"reader{n}@example.com;{v}\n" for n, v in enumerate(values)))
    field = await holding(acme, *values)

    await api.patch(f"fields/{field.id}", type=field_type)
    await acme.run_bulk_jobs()

    assert await stored(site, acme) == await stored(site, rival)


async def test_a_value_with_two_readings_waits_for_an_answer(site, acme, api):
    path = f"fields/{(await holding(acme, '01/02/2026')).id}"

    await api.patch(path, type="date")
    await acme.run_bulk_jobs()
    assert (await stored(site, acme), (await api.create(f"{path}/preview", convert=True))["unclear"]) == (
        ["01/02/2026"],
        "01/02/2026",
    )

    asked = await submit(acme, await acme.owner.get(path), convert="on")
    answered = await submit(acme, asked, date_order="month-first")
    await submit(acme, answered, confirm=True)
    await acme.run_bulk_jobs()
    assert (answered.all("#changes td")[1], await stored(site, acme)) == ("2 Jan 2026", ["2026-01-02"])


async def test_a_preview_that_is_out_of_date_is_shown_again(site, acme):
    preview = await edit(acme, await holding(acme, "1,5"), type="number")
    await acme.add_subscriber("late@example.com", fields={"code": "2,5"})

    again = await submit(acme, preview, confirm=True)

    assert ("Check it again" in again.text, again.all(".stat dd")[0]) == (True, "2")
    assert await site.value("SELECT type FROM custom_field_definitions") == "text"


async def test_values_past_the_previews_limit_are_counted_and_converted(site, acme, api, monkeypatch):
    monkeypatch.setattr(field_conversion, "MAX_VALUES", 1)
    path = f"fields/{(await holding(acme, 'x', 'x', '2,5')).id}"

    preview = await api.create(f"{path}/preview", type="number")
    await api.patch(path, type="number")
    await acme.run_bulk_jobs()

    assert (preview["misfit_count"], preview["unread_count"], await stored(site, acme)) == (2, 1, ["x", "x", 2.5])


async def test_a_segment_follows_a_converted_value(acme, api):
    path = f"fields/{(await holding(acme, '31.12.2026', '30.12.2026')).id}"
    exact = await acme.add_segment(("field:code", "is", "31.12.2026"), name="Exact")
    await acme.add_segment(("field:code", "ends_with", ".2026"), name="Part")

    preview = await api.create(f"{path}/preview", type="date")
    await api.patch(path, type="date")
    await acme.run_bulk_jobs()

    assert (preview["segments_updated"], preview["segments_to_check"]) == (["Exact"], ["Part"])
    assert await acme.listed(segment=exact.id) == ["reader0"]


@pytest.fixture
async def plan(acme):
    field = await acme.add_field("Code", "choice", options=["Gold", "Silver"])
    for number, value in enumerate(["Gold", "Silver"]):
        await acme.add_subscriber(f"reader{number}@example.com", fields={"code": value})
    field.gold = await acme.add_segment(("field:code", "is", "gold"), name="Golden")
    return field


async def test_a_rename_carries_people_and_segments_along_at_once(site, acme, rival, plan):
    await holding(rival, "Gold")
    others = await acme.add_segment(("field:code", "is_not", "Gold"), name="Others")
    await acme.add_template('{% if metadata.code == "Gold" %}Thanks{% endif %}')

    preview = await edit(acme, plan, options="Premium\nSilver\nTin")
    await submit(acme, preview, confirm=True)

    assert preview.all("#changes td") == ["Gold", "Premium", "1"]
    assert ("match: Golden, Others." in preview.text, "afterwards: Letter." in preview.text) == (True, True)
    assert (await stored(site, acme), await stored(site, rival)) == (["Premium", "Silver"], ["Gold"])
    assert [await acme.listed(segment=each.id) for each in (plan.gold, others)] == [["reader0"], ["reader1"]]


async def test_a_proposed_rename_can_be_declined_and_made_later(site, acme, plan):
    declined = await submit(acme, await edit(acme, plan, options="Tin\nSilver"), new_option="")
    await submit(acme, declined, confirm=True)
    assert (declined.all("#misfits a"), await stored(site, acme)) == (["reader0@example.com"], ["Gold", "Silver"])

    merging = await submit(acme, await edit(acme, plan, convert="on"), new_option="Silver")
    await submit(acme, merging, confirm=True)
    assert await stored(site, acme) == ["Silver", "Silver"]


async def test_an_old_name_goes_on_meaning_its_option(site, acme, api, smtp, plan):
    form, path = await acme.add_form(asks=["metadata.code"]), f"fields/{plan.id}"
    await site.as_reader(form.path, email="waiting@example.com", **{"metadata.code": "Gold"})
    job = await acme.import_csv("email,code\nstaged@example.com,Gold\n", is_confirmed=False)

    await api.patch(path, renamed_options={"Gold": "Premium"})
    changed = await api.patch(path, renamed_options={"premium": "Top"})
    await site.as_reader(form.path, email="embedded@example.com", **{"metadata.code": "Gold"})
    await api.create("subscribers", email="program@example.com", metadata={"code": "Premium"})
    await api.create(f"imports/{job.id}/confirm")
    await acme.run_import(job.id)
    await site.deliver()
    for name in ("waiting", "embedded"):
        await site.as_reader(smtp.last_to(f"{name}@example.com").link("c"))

    assert changed.json()["options"] == ["Top", "Silver"]
    assert await acme.listed(segment=plan.gold.id) == ["embedded", "program", "reader0", "staged", "waiting"]
    await api.patch(path, options=["Top", "Gold"])
    assert (await api.create("subscribers", email="a@example.com", metadata={"code": "Gold"}))["metadata"][
        "code"
    ] == "Gold"


async def test_the_api_guesses_no_rename_and_checks_one(site, acme, api, plan):
    path = f"fields/{plan.id}"

    for bad in ({"Gold": "Lead"}, {"Silver": "Tin"}, {"": "Tin"}):
        refused = await api.patch(path, options=["Tin", "Silver"], renamed_options=bad)
        assert error_locations(refused) == [["body", "renamed_options"]]
    await api.patch(path, options=["Tin", "SILVER"])
    await acme.run_bulk_jobs()

    assert await stored(site, acme) == ["Gold", "SILVER"]


async def test_a_rename_waits_for_a_campaign_that_would_skip_its_people(site, acme, api, smtp, plan):
    await acme.send(within=[plan.gold])
    renaming = {"renamed_options": {"Gold": "Premium"}}

    refused = await api.patch(f"fields/{plan.id}", **renaming)
    await site.deliver()

    assert (refused.status_code, smtp.recipients) == (409, ["reader0@example.com"])
    assert (await api.patch(f"fields/{plan.id}", **renaming)).status_code == 200
