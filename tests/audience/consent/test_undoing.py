"""Who may undo an opt-out: by default a member or a program too, and with a limit only the reader."""

import pytest

from tests.support.clients.api_client import ApiClient
from tests.support.scenarios.consent import ANN

OWNER = "owner@acme.example.com"


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


@pytest.fixture
async def ann(site, scenario, acme, news):
    """She has opted out in every way."""
    subscriber = await acme.add_subscriber(ANN, news)
    page = await scenario.own_page()
    await site.as_reader(f"{page}/topics/{news.id}")
    await site.as_reader(f"{page}/tracking")
    await scenario.unsubscribe()
    return subscriber


@pytest.fixture(params=["the key", "the organization"])
async def limited(request, site, acme):
    """A key with every scope, made in the dashboard."""
    scopes = [node.attributes["value"] for node in (await acme.owner.get("api-keys/new")).html.css("[name=scopes]")]
    if request.param == "the organization":
        await acme.owner.post("api-keys/opt-outs", only_readers_undo_opt_outs="on", htmx=True)
    limit = {"keeps_opt_outs": "on"} if request.param == "the key" else {}
    made = await acme.owner.post("api-keys", name="Sync", scopes=scopes, **limit)
    return ApiClient(site.app, made.attribute("#secret", "value"))


async def undone(api):
    return {key["id"]: key["undone_opt_outs"] for key in (await api.read("api-keys", expand="all"))["items"]}


async def test_by_default_a_key_undoes_opt_outs_and_they_are_counted(scenario, acme, api, ann, news):
    other, path = await acme.api_client(), f"subscribers/{ann.id}"
    pending = await api.create("subscribers", email="bo@example.com", status="pending")

    for _ in range(2):
        await api.patch(path, status="active")
        await api.create(f"{path}/tags", tag_ids=["news", "unrelated"])
        await api.patch(f"subscribers/{pending['id']}", status="active")

    assert await scenario.reached(news) == [ANN]
    assert await undone(api) == {str(api.key_id): 2, str(other.key_id): 0}
    assert "2 opt-outs undone" in (await acme.owner.get("api-keys")).text


async def test_a_limited_key_is_refused_and_can_do_all_else(scenario, limited, ann):
    path, pending = (
        f"subscribers/{ann.id}",
        await limited.create("subscribers", email="bo@example.com", status="pending"),
    )

    refused = [await limited.patch(path, status="active"), await limited.post(f"{path}/tags", tag_ids=["a", "news"])]
    await limited.create(f"{path}/tags", tag_ids=["b"])
    await limited.patch(f"subscribers/{pending['id']}", status="active")

    assert [(each.status_code, "opted out" in each.json()["detail"]) for each in refused] == [(409, True)] * 2
    assert (await scenario.tags(), await scenario.reached()) == (["b"], ["bo@example.com"])
    assert set((await undone(limited)).values()) == {0}


@pytest.mark.parametrize("detour", ["deleting", "erasing", "moving", "remaking the tag", "a new key", "the bulk call"])
async def test_a_limited_key_finds_no_way_round(site, scenario, acme, limited, ann, detour):
    path = f"subscribers/{ann.id}"
    if detour in ("deleting", "erasing"):
        await limited.request("DELETE", path, params={"erase": detour == "erasing"})
    elif detour == "moving":
        await limited.patch(path, email="away@example.com")
        bo = await limited.create("subscribers", email="bo@example.com", tags=["news"])
        await limited.patch(f"subscribers/{bo['id']}", email=ANN, status="active")
    elif detour == "remaking the tag":
        await limited.request("DELETE", "tags/news")
    elif detour == "a new key":
        scopes = ["subscribers:write"]
        limited = ApiClient(site.app, (await limited.create("api-keys", name="Stronger", scopes=scopes))["key"])
    else:
        await limited.create("subscribers/bulk", subscribers=[{"email": ANN, "status": "active", "tags": ["news"]}])

    await limited.post("subscribers", email=ANN, tags=["news"])
    path = f"subscribers/{(await acme.subscriber(ANN)).id}"
    answers = [await limited.patch(path, status="active"), await limited.post(f"{path}/tags", tag_ids=["news"])]

    assert [answer.status_code for answer in answers] == [409, 409]
    assert (await scenario.reasons(), await scenario.tags()) == (["unsubscribed"], [])


async def test_a_token_from_a_limited_key_undoes_nothing_and_the_reader_still_can(
    site, scenario, acme, limited, ann, news
):
    await site.as_reader(f"{await scenario.own_page()}/pause", months=6)
    token = (await limited.create(f"subscribers/{ann.id}/token"))["token"]
    acts = {
        "resubscription": {},
        f"topics/{news.id}": {"topic": news.id},
        "tracking": {"is_allowed": "on"},
        "pause": {"months": 0},
    }

    refused = [(await site.as_reader(f"/p/{token}/{path}", **form)).status for path, form in acts.items()]
    refused.append((await site.as_reader(f"/p/{token}/pause", months=1)).status)
    refused.append((await limited.put(f"/preference-center/tags/news?token={token}")).status_code)

    assert refused == [403] * 6
    assert "Mail me a link to subscribe again" in (await site.visitor().get(f"/p/{token}")).text
    await acme.add_tag("tips")
    assert (await limited.put(f"/preference-center/tags/tips?token={token}")).is_success
    own = await scenario.own_page()
    for path, form in acts.items():
        await site.as_reader(f"{own}/{path}", **form)
    assert (await scenario.reached(news), (await acme.subscriber(ANN)).is_untracked) == ([ANN], False)


async def test_a_limited_key_cannot_lift_a_limit(acme, api):
    limited = await acme.api_client()
    assert (await api.patch(f"api-keys/{limited.key_id}", may_undo_opt_outs=False)).is_success
    assert (await limited.patch("settings", only_readers_undo_opt_outs=True)).is_success

    answers = [
        await limited.patch(f"api-keys/{limited.key_id}", may_undo_opt_outs=True),
        await limited.post("api-keys", name="A", scopes=["tags:read"], may_undo_opt_outs=True),
        await limited.patch("settings", only_readers_undo_opt_outs=False),
    ]

    assert [answer.status_code for answer in answers] == [403] * 3
    assert (await api.read("settings", expand="all"))["only_readers_undo_opt_outs"]
    assert (await api.patch("settings", only_readers_undo_opt_outs=False)).is_success
    assert (await api.patch(f"api-keys/{limited.key_id}", may_undo_opt_outs=True)).is_success


async def test_the_new_fields_come_only_when_asked_for(api, ann):
    made = await api.create("api-keys", name="A", scopes=["tags:read"])
    answers = [made, await api.read("api-keys"), await api.read("settings"), await api.read(f"subscribers/{ann.id}")]

    assert [word for word in ("opt_outs", "reasons") if word in str(answers)] == []


async def test_under_the_setting_a_member_lifts_a_bounce_but_no_opt_out(site, scenario, acme, api, ann, news):
    sandbox = await acme.api_client(is_test=True)
    await api.patch("settings", only_readers_undo_opt_outs=True)
    await acme.owner.post("settings", name="Acme", time_zone="UTC", locale="en")  # Whose form does not have it.
    await acme.owner.post("suppressions", email="gone@example.com", status="complained")
    await scenario.bounce()
    await scenario.remove_suppression()

    page = await acme.owner.get(f"subscribers/{ann.id}")
    refused = [
        await acme.owner.post(f"subscribers/{ann.id}/reactivation", reason="Asked"),
        await acme.owner.post(f"subscribers/{ann.id}/tags", tag_id=news.id),
        await scenario.remove_suppression("gone@example.com"),
    ]

    assert {"Reactivate", "Put back"} & set(page.all("button")) == set()
    assert [(each.status >= 400, "only they themselves can undo" in each.text) for each in refused] == [
        (True, True)
    ] * 3
    assert (await scenario.reasons(), await scenario.tags()) == (["unsubscribed"], [])
    assert await site.sql("SELECT email FROM email_suppressions") == [("gone@example.com",)]
    assert (await sandbox.read("settings", expand="all"))["only_readers_undo_opt_outs"]
    await site.as_reader(await scenario.sign_up(await acme.add_form([news]), news))
    assert await scenario.reached(news) == [ANN]


async def test_the_owners_are_mailed_once_a_day_about_a_key_that_undoes_more_than_ten(site, smtp, acme, api, clock):
    ann = await acme.add_subscriber(ANN)

    async def mails_after(number):
        for status in ["unsubscribed", "active"] * number:
            await api.patch(f"subscribers/{ann.id}", status=status)
        await site.deliver()
        return [mail.to for mail in smtp.received]

    assert await mails_after(6) == []
    clock.advance(hours=25)
    assert await mails_after(10) == []
    clock.advance(hours=23)
    assert await mails_after(1) == await mails_after(12) == [OWNER]
    assert smtp.received[0].subject == "An API key of Acme is undoing opt-outs"
    assert "Shop" in smtp.received[0].text
    assert "/o/acme/api-keys" in smtp.received[0].text
    clock.advance(hours=25)
    assert await mails_after(11) == [OWNER, OWNER]


async def test_topics_that_are_put_back_count_towards_that_mail(site, scenario, smtp, acme, api):
    topics = [await acme.add_tag(f"topic {number}") for number in range(11)]
    ann = await acme.add_subscriber(ANN, *topics)
    await site.as_reader(await scenario.own_page(), was=[str(topic.id) for topic in topics])

    await api.create(f"subscribers/{ann.id}/tags", tag_ids=[topic.name for topic in topics])
    await site.deliver()

    assert smtp.last_to(OWNER).subject == "An API key of Acme is undoing opt-outs"
