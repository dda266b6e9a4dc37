"""A reader who left a topic gets none of its mail, until they themselves or a deliberate act bring it back."""

import asyncio

import pytest

from app.audience.consent import tagging
from app.models.audience import Subscriber
from app.models.handles import Source
from tests.support.scenarios.consent import ANN
from tests.support.waiting import until

STILL_ON_THE_LIST = "You have no topic switched on, but you are still on the list."


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


@pytest.fixture
async def tips(acme):
    return await acme.add_tag("tips")


@pytest.mark.parametrize("then", ["nothing", "deleted", "deleted and added"])
async def test_who_left_everything_is_back_for_the_listed_topic_alone(site, scenario, acme, news, tips, then):
    private, hidden = await acme.add_tag("vip", is_public=False), await acme.add_tag("hidden", is_active=False)
    ann = await acme.add_subscriber(ANN, news, tips, private, hidden)
    await acme.add_trigger("tag.unsubscribed", subject="Sorry that you left")
    await scenario.unsubscribe()
    if then != "nothing":
        await acme.owner.delete(f"subscribers/{ann.id}")
    if then == "deleted and added":
        await acme.add_subscriber(ANN)

    link = await scenario.sign_up(await acme.add_form([news, tips]), tips)
    listed = (await site.visitor().get(link)).all("dd")
    await site.as_reader(link)
    await acme.import_csv(f"email,tags\n{ANN},news|hidden|vip\n")
    await acme.run_automations()

    assert (listed, await scenario.tags()) == ([ANN, "tips"], ["tips", "vip"])
    assert await site.sql("SELECT id FROM email_sends WHERE origin = 'trigger'") == []
    assert (await scenario.reached(news), await scenario.reached(tips)) == ([], [ANN])


@pytest.mark.parametrize("status", [None, "bounced"])
async def test_who_never_left_keeps_their_topics_and_the_page_lists_them(site, scenario, acme, news, tips, status):
    await acme.add_subscriber(ANN, news, await acme.add_tag("vip", is_public=False), status=status)

    link = await scenario.sign_up(await acme.add_form([tips]), tips)
    listed = (await site.visitor().get(link)).all("dd")
    await site.as_reader(link)

    assert (listed, await scenario.reached(news)) == ([ANN, "tips, news"], [ANN])


async def test_a_form_without_confirmation_asks_for_one_where_a_topic_was_left(site, scenario, acme, news):
    ann = await acme.add_subscriber(ANN, news)
    await scenario.leave(news)
    await acme.owner.delete(f"subscribers/{ann.id}")

    link = await scenario.sign_up(await acme.add_form([news], is_double_opt_in=False), news)
    before = await acme.subscriber(ANN)
    await site.as_reader(link)

    assert (before, await scenario.reached(news)) == (None, [ANN])


@pytest.mark.parametrize("way_out", ["stays", "deleted", "moved", "erased"])
@pytest.mark.parametrize("changes", ["rename", "rename remake", "remake rename", "rename rename"])
async def test_leaving_follows_the_tag(scenario, acme, api, news, way_out, changes):
    ann, name = await acme.add_subscriber(ANN, news), "news"
    await scenario.leave(news)
    if way_out == "moved":
        await api.patch(f"subscribers/{ann.id}", email="other@example.com")
    elif way_out != "stays":
        await api.request("DELETE", f"subscribers/{ann.id}", params={"erase": way_out == "erased"})

    for change in changes.split():
        if change == "rename":
            await api.patch(f"tags/{name}", name=f"{name}-X")
            name += "-X"
        else:
            await api.request("DELETE", f"tags/{name}")
            await api.create("tags", name=name)
    await api.post("subscribers", email=ANN, tags=[name])
    await acme.import_csv(f"email,tags\n{ANN},{name}|other\n")

    assert await scenario.tags() == ["other"]


async def test_a_rename_onto_the_name_of_a_deleted_topic_takes_nobody_out(scenario, acme, api, news, tips):
    await acme.add_subscriber(ANN, news, tips)
    await acme.add_subscriber("bo@example.com", news, tips)
    await scenario.leave(news)
    for topic in (news, tips):
        await scenario.leave(topic, "bo@example.com")
    await api.request("DELETE", "tags/news")

    assert (await api.patch("tags/tips", name="news")).is_success
    await acme.import_csv("email,tags\nbo@example.com,news\n")

    assert await scenario.reached(tips) == [ANN]
    assert "left_topics" not in (await acme.owner.get("subscribers/export?q=ann")).response.text


async def test_leaving_holds_though_the_team_had_just_taken_them_out(scenario, acme, news):
    ann = await acme.add_subscriber(ANN, news)
    await acme.owner.delete(f"subscribers/{ann.id}/tags/{news.id}")

    await scenario.leave(news)
    await acme.import_csv(f"email,tags\n{ANN},news\n")

    assert await scenario.tags() == []


@pytest.mark.parametrize("by", ["import", "bulk job", "api"])
async def test_tagging_at_the_same_moment_does_not_undo_the_leaving(site, scenario, acme, news, by):
    ann, limited = await acme.add_subscriber(ANN, news), await acme.api_client(may_undo_opt_outs=False)
    tag = {
        "import": lambda: acme.import_csv(f"email,tags\n{ANN},news\n"),
        "bulk job": lambda: acme.in_bulk("tag", everyone="on", tag_id=news.id),
        "api": lambda: limited.post(f"subscribers/{ann.id}/tags", tag_ids=["news"]),
    }[by]

    async with acme.tenant(Source.PREFERENCE_CENTER) as tenant:
        await tagging.leave_topics(tenant, await tenant.get(Subscriber, ann.id), [news])
        racing = asyncio.create_task(tag())
        await until(site.is_waiting_for_a_lock)
    await racing

    assert await scenario.tags() == []


async def test_a_sequences_step_at_the_same_moment_does_not_undo_it_either(scenario, acme, api, news):
    ann = await acme.add_subscriber(ANN, news)
    step = {"kind": "add_tag", "tag_id": "news"}
    await api.create("sequences", name="A", start="custom_event", event_name="order", steps=[step])
    await api.create("events", name="order", email=ANN)

    async with acme.tenant(Source.PREFERENCE_CENTER) as tenant:
        await tagging.leave_topics(tenant, await tenant.get(Subscriber, ann.id), [news])
        await asyncio.wait_for(acme.run_automations(), 30)

    assert await scenario.tags() == []


async def test_approving_a_proposal_does_not_put_back_a_topic_of_that_name(site, scenario, acme, api, news):
    await acme.set_appearance(takes_proposals=True)
    await acme.add_subscriber(ANN, news)
    await scenario.leave(news)
    await api.request("DELETE", "tags/news")
    await site.as_reader(f"{await scenario.own_page()}/proposals", name="news")

    assert (await api.patch("tags/news", approval_status="approved")).json()["subscriber_count"] == 0


@pytest.mark.parametrize("sender", ["trigger on joining", "trigger on any tag", "trigger on a note", "sequence"])
async def test_waiting_mail_stays_when_its_topic_is_left(site, scenario, smtp, acme, api, news, sender):
    if sender == "sequence":
        step = {"kind": "send", "template_id": (await acme.add_template(subject="Waiting")).slug}
        await api.create("sequences", name="A", start="tag_added", tag_id="news", steps=[step])
    else:
        event = "subscriber.note_added" if sender == "trigger on a note" else "tag.subscribed"
        await acme.add_trigger(event, None if sender == "trigger on any tag" else news, subject="Waiting")
    for email in (ANN, "stays@example.com", "untagged@example.com"):
        last = await acme.add_subscriber(email, news)
        await api.create(f"subscribers/{last.id}/notes", content="Called")
    await acme.run_automations()

    await scenario.leave(news)
    await acme.owner.delete(f"subscribers/{last.id}/tags/{news.id}")
    await site.deliver()

    arrived = sorted(mail.to for mail in smtp.received if mail.subject == "Waiting")
    assert arrived == ["stays@example.com", "untagged@example.com"]
    assert await site.sql("SELECT reason FROM email_sends WHERE status = 'skipped'") == [
        ("They left the topic before it was sent.",)
    ]


async def test_waiting_mail_knows_who_left_a_tag_that_is_deleted_since(site, scenario, smtp, acme, api, news):
    await acme.add_trigger("tag.subscribed", subject="Waiting")
    for email in (ANN, "stays@example.com"):
        await acme.add_subscriber(email, news)
    await acme.run_automations()
    await scenario.leave(news)

    assert (await api.request("DELETE", "tags/news")).is_success
    await site.deliver()

    assert [mail.to for mail in smtp.received if mail.subject == "Waiting"] == ["stays@example.com"]


async def test_a_receipt_and_a_farewell_still_go_to_who_left_the_topic(site, scenario, smtp, acme, news):
    await acme.add_trigger("tag.subscribed", news, subject="Receipt", category="transactional")
    await acme.add_trigger("tag.unsubscribed", news, subject="Farewell")
    await acme.add_subscriber(ANN, news)
    await acme.run_automations()

    await scenario.leave(news)
    await acme.run_automations()
    await site.deliver()

    assert {"Receipt", "Farewell"} <= {mail.subject for mail in smtp.received}


async def test_who_switches_off_every_topic_is_told_that_they_are_still_on_the_list(site, scenario, acme, news, tips):
    token = await acme.link_token(await acme.add_subscriber(ANN, news, tips))
    before = await site.visitor().get(f"/p/{token}")

    answers = [await scenario.leave(news), await scenario.leave(tips), await site.visitor().get(f"/p/{token}")]
    in_german = await site.visitor().get(f"/p/{token}", headers={"Accept-Language": "de"})

    assert [STILL_ON_THE_LIST in page.text for page in (before, *answers)] == [False, False, True, True]
    assert answers[-1].all(f"form[action='/u/{token}'] .primary") == ["Unsubscribe from all"]
    assert "stehen aber weiterhin auf der Liste" in in_german.text


async def test_the_review_counts_those_who_switched_off_every_topic(scenario, acme, api, news, tips):
    vip = await acme.add_tag("vip", is_public=False)
    for name, held in {"ann": [news, vip], "bo": [news, tips], "cy": [], "di": [news]}.items():
        await acme.add_subscriber(f"{name}@example.com", *held)
        if held:
            await scenario.leave(news, f"{name}@example.com")
    await scenario.unsubscribe("di@example.com")
    to_everyone, to_tips = await acme.add_campaign(), await acme.add_campaign(include=[tips])

    assert (
        "1 of 3 recipients switched off every topic."
        in (await acme.owner.get(f"campaigns/{to_everyone.id}/sending", htmx=True)).text
    )
    assert "left_every_topic" in (await api.get(f"campaigns/{to_everyone.id}/checks")).text
    assert "left_every_topic" not in str(await api.read(f"campaigns/{to_tips.id}/checks"))


async def test_the_confirmation_page_names_the_topics_that_stay_off(site, scenario, acme, news, tips):
    await acme.add_subscriber(ANN, news, tips, await acme.add_tag("vip", is_public=False))
    link = await scenario.sign_up(await acme.add_form())
    before = await site.visitor().get(link)

    await scenario.unsubscribe()

    assert "stay off" not in before.text
    assert "these topics stay off: news, tips." in (await site.visitor().get(link)).text


@pytest.mark.parametrize(("first", "mails"), [("not yet queued", 1), ("waiting", 1), ("skipped", 1), ("sent", 2)])
async def test_rejoining_does_not_double_a_mail_that_waits(site, scenario, smtp, acme, news, first, mails):
    for subject in ("Welcome", "Another"):
        await acme.add_trigger("tag.subscribed", news, subject=subject)
    await acme.add_subscriber(ANN, news)
    if first != "not yet queued":
        await acme.run_automations()
    if first == "sent":
        await site.deliver()
    await scenario.leave(news)
    if first == "skipped":
        await site.deliver()

    await site.as_reader(f"{await scenario.own_page()}/topics/{news.id}", topic=news.id)
    await acme.run_automations()
    await site.deliver()

    subjects = [mail.subject for mail in smtp.received]
    assert (subjects.count("Welcome"), subjects.count("Another")) == (mails, mails)
