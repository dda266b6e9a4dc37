import asyncio

import pytest

from tests.support.clients.api_client import error_locations


@pytest.fixture(autouse=True)
async def scene(acme, clock):
    clock.set("2027-01-04T12:00Z")
    await acme.add_subscriber("ann@example.com")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"scheduled_at": "2027-01-15T09:00", "time_zone": "America/Sao_Paulo"}, "2027-01-15T12:00:00Z"),
        ({"scheduled_at": "2027-03-27T09:00"}, "2027-03-27T08:00:00Z"),
        ({"scheduled_at": "2027-03-28T09:00"}, "2027-03-28T07:00:00Z"),
        ({"scheduled_at": "2027-10-31T02:30", "occurrence": "first"}, "2027-10-31T00:30:00Z"),
        ({"scheduled_at": "2027-10-31T02:30", "occurrence": "second"}, "2027-10-31T01:30:00Z"),
        ({"scheduled_at": "2027-10-31T02:30:00+01:00"}, "2027-10-31T01:30:00Z"),
    ],
)
async def test_a_local_time_is_that_of_its_zone_on_that_day(api, draft, given, expected):
    await api.patch("settings", time_zone="Europe/Paris")

    answer = await api.create(f"{(path := await draft())}/send", **given)

    assert (answer["status"], (await api.read(path))["scheduled_at"]) == ("scheduled", expected)


@pytest.mark.parametrize(
    ("time", "field", "said"),
    [
        (
            "2027-03-28T02:30",
            "scheduled_at",
            "does not exist in Europe/Paris, as the clocks go forward. Choose another time, such as 03:30",
        ),
        ("2027-10-31T02:30", "occurrence", "occurs twice"),
        ("2027-01-04T12:30", "scheduled_at", "it is now 4 Jan 2027, 13:00"),
        ("2027-02-01", "scheduled_at", "Enter a date and a time"),
        ("", "scheduled_at", "Enter a date and a time"),
        ("2072-02-01T09:00", "scheduled_at", "within two years"),
    ],
)
async def test_a_doubtful_time_is_never_guessed(api, draft, time, field, said):
    refused = await api.post(f"{(path := await draft())}/send", scheduled_at=time, time_zone="Europe/Paris")

    assert (error_locations(refused), said in refused.text, (await api.read(path))["status"]) == (
        [["body", field]],
        True,
        "draft",
    )


async def test_it_goes_out_once_however_late_to_the_audience_of_that_moment(site, acme, api, smtp, clock):
    template = await acme.add_template(subject="As reviewed")
    path = f"campaigns/{(await api.create('campaigns', name='Spring', template_id=template.slug))['id']}"
    await api.create(f"{path}/send", scheduled_at="2027-01-05T09:00Z")
    await api.create(f"{path}/send", scheduled_at="2027-01-06T09:00Z")
    await api.put(f"templates/{template.slug}", subject="Changed since")
    await acme.add_subscriber("bo@example.com")
    await acme.owner.post("suppressions", email="ann@example.com")
    assert (await api.patch(path, name="Other")).status_code == 409
    clock.set("2027-01-06T08:59Z")
    await site.catch_up()
    assert (await api.read(path))["status"] == "scheduled"

    clock.set("2027-01-09T00:00Z")
    await asyncio.gather(site.catch_up(), site.catch_up())
    await site.catch_up()
    await site.deliver()

    assert [(mail.to, mail.subject) for mail in smtp.received] == [("bo@example.com", "As reviewed")]


@pytest.mark.parametrize(("action", "status"), [("unschedule", "draft"), ("cancel", "cancelled")])
async def test_it_can_be_called_off(site, acme, api, draft, clock, action, status):
    await api.create(f"{(path := await draft())}/send", scheduled_at="2027-01-05T09:00Z")

    await api.create(f"{path}/{action}")
    clock.advance(days=2)
    await site.catch_up()

    assert ((await api.read(path))["status"], await site.sql("SELECT 1 FROM email_sends")) == (status, [])
    assert (await acme.owner.get(path)).status == 200


async def test_one_that_cannot_go_is_a_draft_again_and_the_owner_hears_why(site, acme, api, smtp, draft, clock):
    await api.create(f"{(path := await draft())}/send", scheduled_at="2027-01-05T09:00Z")
    await site.sql("UPDATE organizations SET max_emails_per_month = 0")

    clock.advance(days=2)
    await site.catch_up()
    await site.catch_up()
    await site.deliver()

    [mail] = smtp.received
    assert (mail.to, "your plan has 0 left" in mail.text) == (acme.owner.email, True)
    assert "It could not go out at its time" in (await acme.owner.get(path)).text


async def test_the_form_shows_the_time_that_is_set_and_keeps_it_when_unscheduled(acme, api, draft, clock):
    async def shown():
        form = await acme.owner.get(f"{path}/sending")
        chosen = [option.attributes["value"] for option in form.html.css("[name=when][checked], option[selected]")]
        return [form.typed("scheduled_at"), *chosen]

    when = {"scheduled_at": "2027-10-31T02:30", "time_zone": "Europe/Paris", "occurrence": "second"}
    await api.create(f"{(path := await draft())}/send", **when)
    assert await shown() == ["2027-10-31T02:30", "later", "Europe/Paris", "second"]

    assert (await api.create(f"{path}/unschedule"))["scheduled_at"] is None

    assert await shown() == ["2027-10-31T02:30", "later", "Europe/Paris", "second"]
    clock.set("2027-11-01T12:00Z")
    acme.owner = await acme.member("admin")
    assert await shown() == ["2027-11-02T09:00", "now", "Europe/Paris"]
