"""Edits, the order of mails, templates that are switched off, and taking a person out."""

import pytest

from app.core.db.migrations import migrate
from app.delivery.engine import attempts
from app.delivery.engine.engine import Engine
from tests.support.clients.api_client import error_locations
from tests.support.waiting import until

ANN, BO = "ann@example.com", "bo@example.com"
DAY = {"kind": "wait", "minutes": 24 * 60}


@pytest.fixture
def upgrade(site):
    """Down to the release's schema and up again, with some SQL in between."""

    async def run(*statements):
        await migrate(site.database, "0019")
        for statement in statements:
            await site.sql(statement)
        await migrate(site.database)
        await site.database.aclose()

    return run


def subjects(smtp, to):
    return "".join(mail.subject for mail in smtp.received if mail.to == to)


async def test_a_moved_stop_and_a_new_mail_apply_to_those_who_wait(acme, api, course, mails, sequence, later):
    bought = await acme.add_tag("bought")
    path = await sequence(mails[0], {"kind": "stop_if_tagged", "tag_id": "bought"}, DAY, mails[1])
    ann, _ = await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    await later()
    first, stop, wait, second = (await api.read(path))["steps"]

    await api.patch(path, steps=[first, wait, mails[2], stop, second])
    await acme.owner.post(f"subscribers/{ann.id}/tags", tag_id=str(bought.id))

    assert await later(days=1) == ["ann 3", "bo 2", "bo 3"]
    assert [step["passed"] for step in (await api.read(path))["steps"]] == [2, 2, 2, 2, 1]


async def test_steps_sent_without_ids_repeat_no_mail(acme, api, course, mails, sequence, later):
    path = await sequence(mails[0], DAY, mails[1], DAY)
    await acme.add_subscriber(ANN, course)
    await later()
    await later(hours=23)

    await api.patch(path, steps=[mails[0], DAY, mails[1], DAY, mails[0]])
    assert await later(hours=1) == ["ann 2"]
    await api.patch(path, steps=[mails[1], mails[0], mails[2]])
    assert await later() == ["ann 3"]


async def test_the_editor_says_who_would_miss_a_step_that_is_moved_up(acme, api, course, mails, sequence, later):
    path = await sequence(DAY, mails[0])
    await acme.add_subscriber(ANN, course)
    await later()
    ids = [step["id"] for step in (await api.read(path))["steps"]]
    rows = {"step_id": ids, "step_kind": ["wait", "send"], "step_value": ["1", ""], "step_unit": ["days"] * 2}

    before, moved = await acme.owner.get(f"{path}/edit"), await acme.owner.post("sequences/steps", edit="up:1", **rows)

    assert ("1 person is here now." in before.text, "now above" in before.text) == (True, False)
    assert "This step is now above 1 person who had yet to reach it." in moved.text


@pytest.mark.parametrize("is_log_purged", [False, True])
async def test_a_run_of_the_release_follows_the_page_too(
    site, acme, api, course, mails, sequence, later, upgrade, is_log_purged
):
    path = await sequence(mails[0], DAY, mails[1])
    await acme.add_subscriber(ANN, course)
    await later()
    first, wait, second = (await api.read(path))["steps"]
    new = (await api.patch(path, steps=[wait, first, mails[2], second])).json()["steps"][2]

    # The release counted a new step as passed by whoever had passed one below it.
    excusing = f"UPDATE sequence_runs SET passed = passed || CAST('{new['id']}' AS uuid)"
    await upgrade(excusing, *["DELETE FROM email_sends"] * is_log_purged)

    assert (await later(), await later(days=1)) == ([], ["ann 2", "ann 3"])


@pytest.mark.parametrize("is_from_the_release", [False, True])
async def test_mails_leave_in_order_whatever_becomes_of_the_first(
    site, acme, smtp, mails, sequence, upgrade, monkeypatch, is_from_the_release
):
    monkeypatch.setattr(attempts, "RETRY_AFTER", (0.2,))
    await sequence(*mails)
    everyone = [f"r{n}@example.com" for n in range(12)]
    await acme.import_csv("\n".join(["email", *everyone]), tag="course", fire_triggers=True)
    await site.catch_up()
    if is_from_the_release:
        await upgrade()
    refusals = {everyone[0]: "451 4.3.0 Later", everyone[1]: "554 5.7.1 Message looks like spam"}
    smtp.on_data = lambda to: refusals.pop(to, None)
    skipping = "UPDATE email_sends SET status = 'skipped' WHERE to_address = :to AND template_slug = :slug"
    await site.sql(skipping, to=everyone[2], slug=mails[0]["template_id"])

    async with Engine.running(site.database):
        await site.deliver()

    assert [subjects(smtp, to) for to in everyone] == ["123", "23", "23", *["123"] * 9]


async def test_a_deferred_mail_holds_back_only_that_persons_later_ones(site, acme, smtp, course, mails, sequence):
    await sequence(mails[0], mails[1])
    await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    await site.catch_up()
    smtp.on_data = lambda to: "451 4.3.0 Later" if to == ANN else None

    async with Engine.running(site.database):
        await until(lambda: subjects(smtp, BO) == "12")

    hers = await site.sql("SELECT attempts > 0, due_at FROM email_sends WHERE status = 'queued' ORDER BY 1")
    assert hers == [(False, hers[0][1]), (True, hers[0][1])]


async def test_with_its_template_off_it_can_be_edited_and_goes_on_when_that_is_back(
    acme, api, course, mails, sequence, later
):
    path, template = await sequence(mails[0]), f"templates/{mails[0]['template_id']}"
    template_id = (await api.patch(template, is_active=False)).json()["id"]
    await acme.add_subscriber(ANN, course)
    assert await later() == []
    for page in ("sequences", path):
        assert (await acme.owner.get(page)).all("main .badge") == ["Cannot send"]
    assert "The sequence Course cannot send this." in (await acme.owner.get(f"templates/{template_id}")).text
    shown = await api.read(path, expand="problem")
    assert (shown["problem"], "problem" in await api.read(path)) == ("The template is switched off.", False)

    for change in ({"is_active": False}, {"name": "New"}, {"steps": [*shown["steps"], DAY]}, {"is_active": True}):
        assert (await api.patch(path, **change)).status_code == 200
    assert error_locations(await api.post("sequences", name="B", start="subscriber_added", steps=mails[:1]))
    assert await later() == []
    await api.patch(template, is_active=True)

    assert await later() == ["ann 1"]
    assert (await acme.owner.get(path)).all("main .badge") == ["On"]


@pytest.mark.parametrize("door", ["dashboard", "api"])
async def test_one_person_is_taken_out_for_good(site, acme, api, course, mails, sequence, later, door):
    path = await sequence(mails[0], DAY, mails[1])
    ann, _ = await acme.add_subscriber(ANN, course), await acme.add_subscriber(BO, course)
    outsider, hers = await acme.add_subscriber("cy@example.com"), f"subscribers/{ann.id}"
    await site.catch_up()
    assert "Course At step 2 until" in (await acme.owner.get(hers)).text

    if door == "api":
        assert [(await api.request("DELETE", f"{hers}/{path}")).status_code for _ in range(2)] == [204, 409]
        assert (await api.request("DELETE", f"subscribers/{outsider.id}/{path}")).status_code == 404
    else:
        assert "were taken out of “Course”" in (await acme.owner.delete(f"{hers}/{path}")).text
        assert "no longer in “Course”" in (await acme.owner.delete(f"{hers}/{path}")).text
    await acme.owner.delete(f"{hers}/tags/{course.id}")
    await acme.owner.post(f"{hers}/tags", tag_id=str(course.id))

    assert (await later(), await later(days=1)) == (["bo 1"], ["bo 2"])
    (run,) = (await api.read(f"{hers}/sequences"))["items"]
    assert (run["status"], run["step_id"], bool(run["taken_out_at"])) == ("stopped", None, True)
    assert "Sequence · Course · They were taken out of the sequence." in (await acme.owner.get(hers)).text
    assert await site.sql("SELECT entity_id, changes FROM audit_logs WHERE action = 'subscriber.taken_out'") == [
        (ann.id, {"sequence": "Course"})
    ]


async def test_the_mail_log_names_the_trigger_or_sequence(site, acme, api, course, mails, sequence, later, upgrade):
    path = await sequence(mails[0])
    await acme.add_trigger("subscriber.created")
    await acme.add_subscriber(ANN, course)
    await later()
    await upgrade()
    await acme.add_subscriber(BO, course)
    await later()

    log, export = await acme.owner.get("mail-log"), await acme.owner.get("mail-log/export")
    assert (
        log.text.count("Course"),
        log.text.count("A subscriber is added"),
        export.text.count("Course"),
    ) == (
        2,
        2,
        2,
    )
    assert len((await acme.owner.get("mail-log?q=cours")).all("table.log tbody tr")) == 2
    mail = f"mail-log/{await site.value('SELECT id FROM email_sends WHERE origin = :o', o='sequence')}"
    assert "Sequence: Course" in (await acme.owner.get(mail)).text
    await api.request("DELETE", path)
    assert "Sequence, deleted since" in (await acme.owner.get(mail)).text
