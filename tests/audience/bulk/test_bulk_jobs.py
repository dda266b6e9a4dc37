import asyncio
import json

import pytest

from app.audience.bulk import bulk_jobs
from app.audience.consent import statuses, tagging
from app.models.handles import Source, across_tenants


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(bulk_jobs, "BATCH_SIZE", 4)


async def leave(team, subscriber, tag):
    async with team.tenant(Source.PREFERENCE_CENTER) as tenant:
        await tagging.leave_topics(tenant, subscriber, [tag])


async def test_tagging_all_that_match_writes_history_and_one_audit_entry(site, acme, rival):
    news = await acme.add_tag("news")
    for team in (acme, rival):
        await team.add_many(10)
    await acme.add_subscriber("other@example.com")
    await leave(acme, await acme.add_subscriber("reader.who.left@example.com", news), news)

    done = await acme.in_bulk("tag", everyone="on", q="reader", tag_id=news.id)

    assert (done.all("h1"), done.all(".stat dd")) == (["Tag 11 subscribers: news"], ["10", "1"])
    assert await acme.listed(tag=news.id) == [f"reader{n}" for n in range(10)]
    assert await site.value("SELECT count(*) FROM subscription_history WHERE actor = 'The owner'") == 10
    assert await site.sql("SELECT action FROM audit_logs WHERE actor = 'The owner'") == [("bulk_job.tag",)]
    assert "Tag 11 subscribers" in (await acme.owner.get("bulk-jobs")).text


async def test_ticked_rows_are_untagged_and_unsubscribed_but_never_another_tenants(site, acme, rival):
    news = await acme.add_tag("news")
    ann, bo, _ = [await acme.add_subscriber(f"{name}@example.com", news) for name in ("ann", "bo", "cy")]
    di, theirs = await acme.add_subscriber("di@example.com", status="bounced"), await rival.add_subscriber(ann.email)
    ids = [str(each.id) for each in (ann, bo, di, theirs)]

    untagged, left = await acme.in_bulk("untag", ids=ids, tag_id=news.id), await acme.in_bulk("unsubscribe", ids=ids)

    assert (untagged.all(".stat dd"), left.all(".stat dd")) == (["2", "1"], ["3", "0"])
    assert (await acme.listed(tag=news.id), await acme.listed(status="unsubscribed")) == (["cy"], ["ann", "bo"])
    assert (await acme.listed(status="bounced"), await rival.listed(status="active")) == (["di"], ["ann"])
    assert await site.value("SELECT count(*) FROM events WHERE type = 'tag.unsubscribed'") == 2


async def test_deleting_in_bulk_remembers_opt_outs(acme):
    news = await acme.add_tag("news")
    await acme.add_subscriber("ann@example.com", status="complained")
    await leave(acme, await acme.add_subscriber("bo@example.com", news), news)
    await acme.add_subscriber("cy@example.com", news)

    await acme.in_bulk("delete", everyone="on")
    assert await acme.listed() == []
    await acme.import_csv("email\nann@example.com\nbo@example.com\ncy@example.com\n", tag="news")

    assert (await acme.listed(status="complained"), await acme.listed(tag=news.id, status="active")) == (
        ["ann"],
        ["cy"],
    )


async def test_a_job_hits_those_who_were_counted_and_nobody_who_came_later(acme):
    await acme.add_many(3)
    await acme.owner.post("bulk-jobs", action="delete", everyone="on")
    await acme.add_subscriber("late@example.com")

    await acme.run_bulk_jobs()

    assert await acme.listed() == ["late"]


async def ask(team, action, **choice):
    """Opens the confirmation page, and returns the form that it would send."""
    return form_of(await team.owner.get("bulk-jobs/new", params={"action": action, **choice}))


def form_of(page):
    form = {}
    for node in page.html.css("main input[type=hidden]"):
        form.setdefault(node.attributes["name"], []).append(node.attributes["value"])
    return form


@pytest.mark.parametrize("action", ["tag", "untag", "unsubscribe", "export", "delete"])
async def test_people_added_while_the_question_is_open_are_left_out(acme, rival, action):
    news = await acme.add_tag("news")
    await acme.add_many(6)
    await rival.add_many(2)
    asked = await ask(acme, action, everyone="on")
    await acme.import_csv("email,created_at\nlate@example.com,2020-01-01\n")

    started = await acme.owner.post("bulk-jobs", tag_id=news.id, **asked)

    assert "0 of 6" in started.text


@pytest.mark.parametrize(("is_count_equal", "number"), [(False, 3), (True, 2)])
async def test_people_who_come_to_match_bring_a_new_question(site, acme, api, is_count_equal, number):
    ann, bo, _, _ = [await acme.add_subscriber(f"{name}@example.com") for name in ("ann", "bo", "cy", "di")]
    for name in ("bo", "cy"):
        await api.patch(f"subscribers/{(await acme.subscriber(f'{name}@example.com')).id}", first_name="Old")
    asked = await ask(acme, "delete", everyone="on", q="old")
    await api.patch(f"subscribers/{ann.id}", first_name="Old")
    await api.patch(f"subscribers/{bo.id}", first_name="New" if is_count_equal else "Old")

    again = await acme.owner.post("bulk-jobs", **asked)

    assert (again.status, await site.value("SELECT count(*) FROM bulk_jobs")) == (409, 0)
    assert again.all("main [type=submit]") == [f"Delete {number} subscribers"]
    await acme.owner.post("bulk-jobs", **form_of(again))
    await acme.run_bulk_jobs()
    assert await acme.listed() == (["bo", "di"] if is_count_equal else ["di"])


async def test_those_unticked_after_selecting_all_are_spared(acme):
    spared = [await acme.subscriber(email) for email in (await acme.add_many(6))[:2]]

    asked = await acme.owner.post(
        "bulk-jobs/new", action="delete", everyone="on", except_ids=[str(s.id) for s in spared]
    )
    await acme.owner.post("bulk-jobs", **form_of(asked))
    await acme.run_bulk_jobs()

    assert (asked.all("main h2"), await acme.listed()) == (["4 subscribers"], ["reader0", "reader1"])


async def test_nothing_ticked_is_nobody_and_not_everybody(site, acme):
    await acme.add_many(2)

    answer = await acme.owner.post("bulk-jobs", action="delete")

    assert (answer.status, await site.value("SELECT count(*) FROM bulk_jobs")) == (409, 0)


@pytest.mark.parametrize("is_stopped", [False, True])
async def test_an_interrupted_job_resumes_unless_it_is_stopped(site, acme, monkeypatch, is_stopped):
    await acme.add_many(10)
    started = await acme.owner.post("bulk-jobs", action="unsubscribe", everyone="on")
    unsubscribe, calls = statuses.stop_many, []

    async def die_in_the_second_batch(tenant, ids):
        calls.append(await unsubscribe(tenant, ids))
        if len(calls) == 2:
            raise ConnectionResetError
        return calls[-1]

    monkeypatch.setattr(statuses, "stop_many", die_in_the_second_batch)
    with pytest.raises(ConnectionResetError):
        await acme.run_bulk_jobs()
    assert "4 of 10" in (await acme.owner.get(started.path)).text
    if is_stopped:
        await acme.owner.post(f"{started.path}/cancellation")
    await asyncio.gather(acme.run_bulk_jobs(), acme.run_bulk_jobs())

    assert (await acme.owner.get(started.path)).all(".stat dd") == ["4" if is_stopped else "10", "0"]
    assert len(await acme.listed(status="unsubscribed")) == (4 if is_stopped else 10)
    assert await site.value("SELECT count(*) FROM bulk_batches") == 0


async def test_triggers_fire_only_if_asked(site, acme, smtp):
    quiet, loud = await acme.add_tag("quiet"), await acme.add_tag("loud")
    await acme.add_trigger("tag.subscribed")
    await acme.add_many(2)

    await acme.in_bulk("tag", everyone="on", tag_id=quiet.id)
    await acme.in_bulk("tag", everyone="on", tag_id=loud.id, fires_triggers="on")
    await site.dispatch()
    await site.deliver()

    assert len(smtp.received) == 2


async def test_an_export_is_for_admins_loses_the_erased_and_expires(site, acme, dump_tables, clock):
    addresses, member = await acme.add_many(6), await acme.member("member")
    file = f"{(await acme.in_bulk('export', everyone='on', format='jsonl')).path}/file"
    await acme.erase(addresses[0])

    lines = (await acme.owner.get(file)).response.text.splitlines()

    assert sorted(json.loads(line)["email"] for line in lines) == addresses[1:]
    assert addresses[0].encode().hex() not in str(await dump_tables())
    assert [
        (await member.get(file)).status,
        (await member.post("bulk-jobs", action="export", everyone="on")).status,
    ] == [403] * 2
    clock.advance(hours=25)
    async with across_tenants(site.database) as platform:
        await bulk_jobs.purge_old_exports(platform)
    assert ((await acme.owner.get(file)).status, await site.value("SELECT count(*) FROM bulk_batches")) == (409, 0)
