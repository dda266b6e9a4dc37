import asyncio
import signal

import pytest

from tests.support.clients.api_client import error_locations
from tests.support.programs.installation import Installation
from tests.support.waiting import until

ANN, BO = "ann@example.com", "bo@example.com"
DAY = {"kind": "wait", "minutes": 24 * 60}


async def waiting(api, path):
    return [step["waiting"] for step in (await api.read(path))["steps"]]


async def test_a_person_goes_through_once(acme, api, course, mails, sequence, later):
    await acme.add_tag("done")
    ending = [{"kind": "add_tag", "tag_id": "done"}, {"kind": "remove_tag", "tag_id": "course"}]
    path = await sequence(mails[0], DAY, *ending, mails[1])
    await acme.add_subscriber(ANN, course)
    await acme.add_subscriber(BO)

    assert (await later(), await later(hours=23), await waiting(api, path)) == (["ann 1"], [], [0, 1, 0, 0, 0])
    assert (await later(hours=1), (await acme.subscriber(ANN)).tag_names) == (["ann 2"], ["done"])
    await acme.in_bulk("tag", everyone="on", tag_id=course.id, fires_triggers="on")

    assert await later() == ["bo 1"]
    assert (await api.read(path))["people"] == {"running": 1, "finished": 1, "stopped": 0, "left": 0}
    assert (await acme.owner.get(path)).all("#steps td.figure strong") == ["0", "1", "0", "0", "0"]


async def test_it_is_not_deleted_with_more_people_in_it_than_the_question_named(acme, course, mails, sequence, later):
    path = await sequence(DAY, mails[0])

    async def button():
        return (await acme.owner.get(path)).attribute("main [hx-delete*=counted]", "hx-delete")

    stale = await button()
    await acme.add_subscriber(ANN, course)
    await later()

    await acme.owner.delete(stale)
    assert (await acme.owner.get(path)).toast == "Nothing was done, as this now affects more people: 1 subscriber."
    await acme.owner.delete(await button())
    assert (await acme.owner.get(path)).status == 404


async def test_a_signup_starts_it_only_once_it_is_confirmed(site, acme, smtp, mails, sequence, later):
    await sequence(mails[0], start="signup_confirmed")
    await acme.add_subscriber(BO)
    await site.as_reader((await acme.add_form()).path, email=ANN)
    assert await later() == ["ann Confirm your subscription to Acme"]

    await site.as_reader(smtp.received[0].link("c"))

    assert await later() == ["ann 1"]


async def test_a_custom_event_starts_it_and_its_mails_can_read_the_data(acme, rival, api, smtp, mails, sequence, later):
    path = await sequence(DAY, mails[0], start="custom_event", event_name="order.placed")
    await acme.add_subscriber(ANN)
    await acme.add_subscriber(BO, status="unsubscribed")

    started = [
        (await api.create("events", name=name, email=email, data={"order": "<A1>"}))["started_sequences"]
        for name, email in (("other", ANN), ("order.placed", BO), ("Order.Placed", ANN.upper()), ("order.placed", ANN))
    ]

    assert started == [[], [], [path.partition("/")[2]], []]
    assert (await later(days=1), smtp.received[0].text[:4], "&lt;A1&gt;" in smtp.received[0].html) == (
        ["ann 1"],
        "<A1>",
        True,
    )
    assert (await (await rival.api_client()).post("events", name="order.placed", email=ANN)).status_code == 404


async def test_an_import_starts_it_only_when_asked(acme, mails, sequence, later):
    await sequence(mails[0])

    await acme.import_csv(f"email\n{ANN}", tag="course")
    await acme.import_csv(f"email\n{BO}", tag="course", fire_triggers=True)

    assert await later() == ["bo 1"]


async def test_leaving_the_list_or_the_topic_ends_it_for_good(site, acme, api, course, mails, sequence, later):
    path = await sequence(mails[0], DAY, mails[1])
    ann, bo, _ = [acme.fresh_token(await acme.add_subscriber(email, course)) for email in (ANN, BO, "cy@example.com")]
    await later()

    await site.as_reader(f"/u/{ann}")
    await site.as_reader(f"/p/{ann}/resubscription")
    await site.as_reader(f"/p/{bo}/topics/{course.id}")
    await site.dispatch()

    assert await waiting(api, path) == [0, 1, 0]
    assert await later(days=1) == ["cy 2"]
    assert (await api.read(path))["people"]["left"] == 2


@pytest.mark.parametrize(
    ("kind", "goes_on"),
    [
        ("stop_if_tagged", "bo"),
        ("stop_unless_tagged", "ann"),
        ("stop_if_in_segment", "bo"),
        ("stop_unless_in_segment", "ann"),
    ],
)
async def test_a_condition_is_asked_when_its_step_is_reached(acme, course, mails, sequence, later, kind, goes_on):
    bought = await acme.add_tag("bought")
    segment = await acme.add_segment(("tag", "has", bought.id))
    await sequence(DAY, {"kind": kind, "tag_id": "bought", "segment_id": str(segment.id)}, mails[0])
    ann, _ = await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    await later()

    await acme.owner.post(f"subscribers/{ann.id}/tags", tag_id=str(bought.id))

    assert await later(days=1) == [f"{goes_on} 1"]


async def test_nobody_misses_a_mail_for_a_pause_a_full_plan_or_the_sequence_being_off(
    site, acme, api, course, mails, sequence, later
):
    path = await sequence(DAY, mails[0])
    ann, _ = await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    await later()
    await site.as_reader(f"/p/{acme.fresh_token(ann)}/pause", months=1)
    await site.sql("UPDATE organizations SET max_emails_per_month = 0")

    assert await later(days=1) == []
    assert "are used up. For a larger plan" in (await acme.owner.get(path)).text
    await site.sql("UPDATE organizations SET max_emails_per_month = 9")
    await api.patch(path, is_active=False)
    assert await later(days=1) == []
    await api.patch(path, is_active=True)
    assert await later() == ["bo 1"]
    await site.sql("UPDATE subscribers SET paused_until = NULL")
    assert await later(hours=1) == ["ann 1"]


async def test_what_is_moved_above_a_person_is_behind_them_and_no_mail_goes_twice(
    acme, api, course, mails, sequence, later
):
    path = await sequence(mails[0], DAY, mails[1])
    await acme.add_subscriber(ANN, course)
    await later()
    first, wait, second = (await api.read(path))["steps"]

    # A new step before her place, her first mail moved behind it, her second before it, and a longer wait.
    steps = (await api.patch(path, steps=[mails[2], second, wait | {"minutes": 48 * 60}, first])).json()["steps"]
    await acme.add_subscriber(BO, course)

    assert (await later(), await later(hours=30), await later(hours=17)) == (["bo 2", "bo 3"], [], [])
    await acme.add_subscriber("cy@example.com", course)
    assert await later(hours=1) == ["bo 1", "cy 2", "cy 3"]
    await api.patch(path, steps=[step for step in steps if step["kind"] != "wait"])
    assert await later() == ["cy 1"]


async def test_a_stale_editor_and_a_deletion_of_what_it_uses_are_refused(acme, api, course, mails, sequence):
    path = await sequence(mails[0])
    editor = await acme.owner.get(f"{path}/edit")
    await api.patch(path, name="Renamed")

    stale = await acme.owner.submit(editor, name="Mine")

    assert (stale.status, stale.typed("name"), stale.all(".clash p")) == (422, "Mine", ["Renamed"])
    for used in (f"tags/{course.id}", f"templates/{mails[0]['template_id']}"):
        assert "The sequence “Renamed” uses this" in (await api.request("DELETE", used)).json()["detail"]
    assert error_locations(await api.patch(path, steps=[{"kind": "wait"}])) == [["body", "steps", 0, "minutes"]]


async def test_sequences_that_start_each_other_come_to_an_end(site, acme, course, mails, sequence, later):
    await acme.add_tag("other")
    for mine, theirs, mail in (("course", "other", mails[0]), ("other", "course", mails[1])):
        await sequence(mail, {"kind": "remove_tag", "tag_id": mine}, {"kind": "add_tag", "tag_id": theirs}, tag_id=mine)

    await acme.add_subscriber(ANN, course)

    assert [await later() for _ in range(4)] == [["ann 1"], ["ann 2"], [], []]
    assert await site.sql("SELECT 1 FROM events WHERE is_pending") == []


async def test_each_step_is_taken_once_by_two_workers_of_which_one_is_killed(site, acme, smtp, folder, mails, sequence):
    await sequence(*mails)
    await acme.import_csv(
        "\n".join(["email", *(f"r{n}@example.com" for n in range(2_500))]), tag="course", fire_triggers=True
    )
    await site.sql("ALTER TABLE email_sends ALTER due_at SET DEFAULT '2999-01-01'")  # Only the rows matter here.
    installation = Installation(folder, site.database.settings)

    async with installation.running("worker") as doomed, installation.running("worker"):
        await until(lambda: site.sql("SELECT 1 FROM sequence_runs LIMIT 1"))
        await asyncio.sleep(0.2)
        await doomed.stop(signal.SIGKILL)
        await until(lambda: site.value("SELECT count(*) = 2500 FROM sequence_runs WHERE status = 'finished'"))

    assert await site.sql("SELECT count(*), count(DISTINCT (subscriber_id, template_slug)) FROM email_sends") == [
        (7_500, 7_500)
    ]
    assert await site.value("SELECT emails_sent_this_month FROM organizations") == 7_500
