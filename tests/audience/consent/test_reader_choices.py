"""An export carries what readers chose, and importing it can only restrict what they get."""

import csv
import itertools
import json
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from app.audience.consent import merging
from app.audience.subscribers import upserts
from app.audience.subscribers.people import Person, Topic
from app.models.audience import Status
from tests.support.scenarios.consent import ANN, ConsentScenario

IN_A_WEEK = datetime.now(UTC) + timedelta(days=7)


def file_of(*rows):
    lines = [f'{email},{status},{tags},"{cell.replace(chr(34), 2 * chr(34))}"' for email, status, tags, cell in rows]
    return "\n".join(["email,status,tags,reader_choices", *lines])


async def export(team, kind="jsonl"):
    return (await team.owner.get(f"subscribers/export?format={kind}")).response.content


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
async def test_readers_choices_survive_a_move_to_another_organization(site, scenario, smtp, acme, rival, kind):
    news, tips = await acme.add_tag("News", display_name='Weekly, "news"'), await acme.add_tag("tips")
    others = await acme.add_tag("vip", is_public=False), await acme.add_tag("retired", is_active=False)
    for name in ("ann", "left", "paused", "untracked"):
        await acme.add_subscriber(f"{name}@example.com", news, *others)
    await scenario.unsubscribe()
    await scenario.bounce()
    await scenario.leave(news, "left@example.com")
    await scenario.leave(tips, "left@example.com")
    await site.as_reader(f"{await scenario.own_page('paused@example.com')}/pause", months=1)
    await site.as_reader(f"{await scenario.own_page('untracked@example.com')}/tracking")

    job = await rival.import_csv(await export(acme, kind))

    assert (job.tally, await export(rival)) == ((4, 0, 0, 0), await export(acme))
    there = ConsentScenario(site, rival, await rival.api_client(), smtp)
    made = (await there.api.read("tags", expand="all"))["items"]
    assert {tag["name"]: (tag["is_public"], tag["is_active"], tag["display_name"]) for tag in made} == {
        "News": (True, True, 'Weekly, "news"'),
        "tips": (True, True, ""),
        "retired": (True, False, ""),
        "vip": (False, True, ""),
    }
    await rival.import_csv("email,tags\nleft@example.com,news|tips\n")
    await rival.owner.post(f"subscribers/{(await rival.subscriber(ANN)).id}/reactivation", reason="It works again")
    assert await there.tags("left@example.com") == ["retired", "vip"]
    assert await there.reached() == ["left@example.com", "untracked@example.com"]
    assert (await rival.subscriber("untracked@example.com")).is_untracked


async def test_there_is_no_cell_where_there_is_nothing_to_say(acme):
    await acme.add_subscriber(ANN, await acme.add_tag("vip", is_public=False))

    heading, row = csv.reader((await export(acme, "csv")).decode().splitlines())

    assert (heading[-2:], row[-1]) == (["locale", "reader_choices"], "")
    assert "reader_choices" not in json.loads(await export(acme))


async def test_an_import_loosens_nothing(site, scenario, acme, api):
    news, vip = await acme.add_tag("news"), await acme.add_tag("vip", is_public=False)
    await acme.add_subscriber(ANN, news)
    await scenario.leave(news)
    await site.as_reader(f"{await scenario.own_page()}/pause", months=6)
    await site.as_reader(f"{await scenario.own_page()}/tracking")
    before = await acme.subscriber(ANN)
    topics = [{"name": "VIP", "display_name": "Everyone"}, {"name": "news", "is_active": False}]
    cell = json.dumps(
        {"topics": topics, "left_topics": [], "paused_until": IN_A_WEEK.isoformat(), "is_untracked": False}
    )

    await acme.import_csv(file_of((ANN, "active", "news|vip", cell)))

    after, tag = await acme.subscriber(ANN), await api.read(f"tags/{vip.id}", expand="all")
    assert (after.tag_names, after.paused_until, after.is_untracked) == (["vip"], before.paused_until, True)
    assert (tag["is_public"], tag["display_name"]) == (False, "")


async def test_an_import_restricts_a_subscriber_who_is_there(site, scenario, acme):
    news = await acme.add_tag("weekly", display_name="News")
    ann = await acme.add_subscriber(ANN, news)
    first, second = {"left_topics": ["news"], "is_untracked": True}, {"paused_until": IN_A_WEEK.isoformat()}

    job = await acme.import_csv(file_of(*((ANN, "active", "news", json.dumps(each)) for each in (first, second))))

    after = await acme.subscriber(ANN)
    assert (job.counts["updated"], after.tag_names, after.is_untracked, after.paused_until) == (1, [], True, IN_A_WEEK)
    assert "Left News" in (await acme.owner.get(f"subscribers/{ann.id}")).text
    assert await site.value("SELECT count(*) FROM events WHERE type = 'tag.unsubscribed'") == 1


@pytest.mark.parametrize(
    "cell",
    [
        "{",
        "[]",
        '{"quiet_hours": true}',
        '{"left_topics": "news"}',
        '{"left_topics": [""]}',
        '{"left_topics": ["a\\u0000"]}',
        '{"topics": [{"name": "a", "display_name": "\\u0007"}]}',
        '{"paused_until": "soon"}',
        '{"paused_until": "9999-12-31T23:59:59-23:00"}',
        '{"paused_until": "2999-01-01T00:00:00Z"}',
        '{"reasons_beneath": ["bored"]}',
    ],
)
async def test_a_row_whose_choices_cannot_be_read_does_not_become_mailable(scenario, acme, cell):
    job = await acme.import_csv(file_of(("bo@example.com", "active", "", cell), (ANN, "bounced", "", cell)))

    assert (list(job.refused), await acme.listed()) == ([2], ["ann"])
    assert await scenario.reasons() == ["bounced", "unsubscribed"]


def test_a_person_in_a_batch_of_the_first_release_is_read():
    stored = b'{"email":"ann@example.com","status":"bounced","tags":["news"]}'

    assert msgspec.json.encode(msgspec.json.decode(stored, type=Person)) == stored


async def test_what_is_foreseen_is_what_a_merge_does(site, scenario, acme, api):
    news = await acme.add_tag("news", display_name="Weekly")
    for name in ("a", "b"):
        await acme.add_tag(name, display_name="Both")
    stored = {
        "new": {},
        "active": {"tags": ["news"]},
        "bounced": {"status": Status.BOUNCED},
        "stacked": {"status": Status.BOUNCED, "reasons_beneath": [Status.UNSUBSCRIBED]},
        "left": {"left_topics": ["news"]},
        "paused": {"paused_until": IN_A_WEEK, "is_untracked": True},
        "moved": {"paused_until": IN_A_WEEK},
        "deleted": {"status": Status.COMPLAINED},
        "erased": {},
    }
    given = [
        {},
        {"status": Status.UNSUBSCRIBED, "tags": ["both"]},
        {"status": Status.BOUNCED, "tags": ["both"]},
        {"tags": ["WEEKLY"], "topics": [Topic("news")]},
        {"left_topics": ["weekly"], "tags": ["news"]},
        {"paused_until": IN_A_WEEK - timedelta(days=1)},
        {"is_untracked": True},
    ]
    cases = {f"{name}.{n}@example.com": (name, given[n]) for name, n in itertools.product(stored, range(len(given)))}
    async with acme.tenant() as tenant:
        await upserts.upsert(tenant, [Person(to, **stored[name]) for to, (name, _) in cases.items() if name != "new"])
    await acme.in_bulk("delete", everyone="on", q="deleted")
    for email, (name, _) in cases.items():
        if name == "erased":
            await acme.erase(email)
        elif name == "moved":
            await api.patch(f"subscribers/{(await acme.subscriber(email)).id}", email=f"now.{email}")
    people = [Person(email, **details) for email, (_, details) in cases.items()]

    async with acme.tenant() as tenant:
        foreseen = await merging.preview(tenant, people)
        done = await upserts.upsert(tenant, people)

    statuses = {"new": None, "moved": None, "stacked": "bounced", "bounced": "bounced"}
    statuses |= {"deleted": "complained", "erased": "unsubscribed"}
    for email, prospect in foreseen.items():
        after = await acme.subscriber(email)
        assert (prospect.stored_status, prospect.is_erased) == (statuses.get(cases[email][0], "active"), not after)
        if after:
            happened = after.id in done.created, after.id in done.updated, after.is_paused
            assert (prospect.is_new, prospect.would_change, prospect.is_paused) == happened, email
    assert (done.refusals, len(await scenario.reached(news))) == ({}, 4)
