"""What the migrations derive from data of schema 0019. `files/make_schema_0019.py` tells each person's story."""

from pathlib import Path

import pytest

from app.accounts import organizations
from app.core.db.migrations import migrate
from app.maintenance import backups
from app.models.handles import across_tenants
from tests.support.scenarios.consent import ConsentScenario
from tests.support.site import Team


@pytest.fixture(params=["up", "up, down and up"])
async def story_of(request, site, smtp):
    await site.database.aclose()
    await backups.restore(site.database, Path(__file__).parent / "files/schema_0019.zip", lambda _: None)
    if request.param != "up":
        await migrate(site.database, "0019")
        await migrate(site.database)
    await site.database.aclose()

    async def scenario(slug):
        async with across_tenants(site.database) as platform:
            team = Team(site, await organizations.find_by_slug(platform, slug))
        team.owner = await team.member("admin")
        return ConsentScenario(site, team, await team.api_client(), smtp)

    return scenario


async def test_reasons_erasers_topics_and_waiting_mail_are_derived(site, smtp, story_of):
    acme, rival = await story_of("acme"), await story_of("rival")
    await acme.team.import_csv("email\ndeleted@example.com\n")
    await acme.team.import_csv("email\nleft@example.com\nrejoined@example.com\nleft.and.deleted@example.com", "hints")
    await site.deliver()

    async def added(scenario, name):
        return (await scenario.api.post("subscribers", email=f"{name}@example.com")).status_code

    reasons = {
        "unsubscribed": ["bounced", "unsubscribed"],
        "complained": ["complained", "bounced", "unsubscribed"],
        "returned": ["bounced"],
        "pending": ["bounced", "pending"],
        "deleted": ["bounced", "unsubscribed"],
    }
    assert {name: await acme.reasons(f"{name}@example.com") for name in reasons} == reasons

    answers = {
        "erased.by.team": 201,
        "erased.by.team.too": 201,
        "erased.by.reader": 409,
        "bounced.erased.by.reader": 409,
    }
    assert {name: await added(acme, name) for name in answers} == answers
    assert (await added(rival, "erased.long.ago"), await added(rival, "listed.and.erased")) == (409, 201)
    revived = await acme.team.subscriber("erased.and.added@example.com")
    assert (await acme.api.patch(f"subscribers/{revived.id}", status="active")).status_code == 409
    page = (await acme.team.owner.get(f"subscribers/{revived.id}")).text
    assert ("Only their own confirmed signup" in page, "Reactivate" in page) == (True, False)

    held = [await acme.tags(f"{name}@example.com") for name in ("left", "left.and.deleted", "rejoined")]
    assert held == [[], [], ["hints"]]
    assert sorted((mail.to.partition("@")[0], mail.subject) for mail in smtp.received) == [
        ("waiting", "Course"),
        ("waiting", "Welcome"),
        ("waiting.left", "Farewell"),
    ]
    assert [key["undone_opt_outs"] for key in (await acme.api.read("api-keys", expand="all"))["items"]] == [0, 1]


async def test_going_down_keeps_a_topic_that_was_left_by_an_import(site, scenario, acme):
    await acme.import_csv('{"email": "ann@example.com", "reader_choices": {"left_topics": ["news"]}}', name="a.jsonl")

    await migrate(site.database, "0019")
    await migrate(site.database)
    await site.database.aclose()
    await acme.import_csv("email,tags\nann@example.com,news|other\n")

    assert await scenario.tags() == ["other"]
