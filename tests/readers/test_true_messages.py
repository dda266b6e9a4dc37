"""A reader is told what happened and how to go on, and a stranger still learns nothing about the list."""

import pytest

from app.audience.consent import suppressions
from app.delivery.engine.engine import Engine
from app.models.audience import Status
from tests.support.waiting import until

ANN = "ann@example.com"
NO_MORE = "No mail was sent, as too many were asked for this address within a day."


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


@pytest.fixture
async def ann(site, acme, smtp):
    found = await acme.add_subscriber(ANN)
    found.mailed, found.fresh = f"/p/{await acme.link_token(found)}", f"/p/{acme.fresh_token(found)}"
    await site.deliver()
    smtp.received.clear()
    return found


async def switch_on(site, ann, topic):
    return await site.visitor().request("POST", f"{ann.mailed}/topics/{topic.id}", htmx=True, data={"topic": topic.id})


async def test_the_fourth_link_of_a_day_is_refused_with_the_time_to_wait(site, ann, smtp):
    pages = [await site.as_reader(f"{ann.mailed}/link") for _ in range(4)]
    await site.sql("UPDATE rate_limits SET expires_at = now() + interval '61 minutes'")
    later = await site.as_reader(f"{ann.mailed}/link", language="de")
    await site.deliver()

    assert [(page.status, "on its way" in page.text) for page in pages] == [(200, True)] * 3 + [(429, False)]
    assert (NO_MORE in pages[3].text, "ask again in 24 hours." in pages[3].text) == (True, True)
    assert ("in 2 Stunden" in later.text, later.attribute("main a", "href")) == (True, ann.mailed)
    assert smtp.recipients == [ANN] * 3


async def test_a_stranger_cannot_tell_that_a_reader_has_asked_for_links(site, ann, smtp):
    for _ in range(3):
        await site.as_reader(f"{ann.mailed}/link")

    async def answers(email):
        pages = [await site.as_reader("/r/acme", email=email, ip_address="192.0.2.7") for _ in range(4)]
        return [(page.status, page.text) for page in pages]

    listed, unlisted = await answers(ANN), await answers("bo@example.com")
    await site.deliver()

    assert (listed, smtp.recipients) == (unlisted, [ANN] * 3)
    assert ("no more than three a day" in listed[0][1], NO_MORE in listed[3][1]) == (True, True)


@pytest.mark.parametrize("email", [ANN, "new@example.com"])
async def test_the_fourth_signup_of_a_day_says_that_it_was_not_taken(site, acme, ann, email):
    form = await acme.add_form(thank_you_url="https://example.com/thanks")

    answers = [await site.as_reader(form.path, email=email, follow=False) for _ in range(4)]

    assert [each.status for each in answers] == [303] * 4
    assert [each.headers["Location"] for each in answers[:3]] == ["https://example.com/thanks"] * 3
    assert "was not taken and no mail was sent" in (await site.visitor().get(answers[3].headers["Location"])).text


async def test_a_new_address_that_gets_no_more_mail_is_not_said_to(site, acme, ann):
    bo = f"/p/{acme.fresh_token(await acme.add_subscriber('bo@example.com'))}"
    for _ in range(3):
        await site.as_reader(f"{bo}/address", email="new@example.com")

    page = await site.as_reader(f"{ann.fresh}/address", email="new@example.com")

    assert (page.status, NO_MORE in page.text, page.typed("email")) == (429, True, "new@example.com")


@pytest.mark.parametrize(
    ("held", "told"),
    [
        ("suspension = 'Spam'", [True] * 5),
        # It may stem from the visitor's own request, so a page that mails only known addresses keeps quiet.
        ("sending_trouble = 'No answer', sending_trouble_at = now()", [True, True, True, False, False]),
    ],
)
async def test_mail_that_is_held_is_not_said_to_be_on_its_way(site, acme, ann, held, told):
    double, single = await acme.add_form(), await acme.add_form(is_double_opt_in=False)
    await site.sql(f"UPDATE organizations SET {held}")

    paths = (f"{ann.mailed}/link", f"{ann.fresh}/address", double.path, single.path, "/r/acme")
    pages = [await site.as_reader(path, email="new@example.com") for path in paths]

    assert ["is held up at the moment" in page.text for page in pages] == told
    assert not [page.path for page in pages if "on its way" in page.text]


@pytest.mark.parametrize(
    ("change", "said", "way_on"),
    [
        ("status = 'pending'", "Saved. It starts once your address is confirmed.", "Mail me a link to confirm it"),
        ("paused_until = now() + interval '9 days'", "Saved. It starts after your pause.", "End the pause"),
    ],
)
async def test_a_switch_says_when_its_topic_starts(site, acme, ann, news, change, said, way_on):
    await site.sql(f"UPDATE subscribers SET {change}")

    answer = await switch_on(site, ann, news)

    assert (answer.text.startswith(said), "Subscribed" in answer.text, way_on in answer.text) == (True, False, True)
    assert (await acme.subscriber(ANN)).tag_names == ["news"]


@pytest.mark.parametrize("has_script", [True, False])
@pytest.mark.parametrize(
    ("status", "heading"),
    [
        ("unsubscribed", "You are unsubscribed"),
        ("complained", "You are unsubscribed"),
        ("bounced", "Your newsletters have stopped"),
    ],
)
async def test_a_switch_in_a_stale_tab_leads_to_the_true_state(site, acme, ann, news, status, heading, has_script):
    await acme.import_csv(f"email,status\n{ANN},{status}\n")

    if has_script:
        page = await site.visitor().get((await switch_on(site, ann, news)).headers["HX-Redirect"])
    else:
        page = await site.as_reader(ann.mailed, topic=news.id)

    assert page.all("h1, .notice") == [
        heading,
        "Your choice of topics is saved, but you get no newsletters at the moment.",
    ]


async def test_a_suppression_shows_though_the_status_is_active(site, acme, ann, news):
    async with acme.tenant() as tenant:
        await suppressions.add(tenant, ANN, Status.UNSUBSCRIBED, "Asked by phone.")

    assert (await site.visitor().get(ann.mailed)).all("h1") == ["You are unsubscribed"]
    assert "HX-Redirect" in (await switch_on(site, ann, news)).headers
    assert "subscribed again" in (await site.as_reader(f"{ann.fresh}/resubscription")).text
    assert await site.value("SELECT count(*) FROM email_suppressions") == 0


@pytest.mark.parametrize("status", ["pending", "bounced"])
async def test_an_unconfirmed_or_bounced_reader_can_confirm_by_mail(site, acme, ann, news, inbox, status):
    await switch_on(site, ann, news)
    await site.sql("UPDATE subscribers SET status = :status", status=status)

    asked = await site.as_reader((await site.visitor().get(ann.mailed)).attribute("form", "action"))
    assert ("Open its link to confirm" in asked.text, await acme.listed(status=status)) == (True, ["ann"])
    page = await site.as_reader((await inbox(ANN)).link("c"))

    now = await acme.subscriber(ANN)
    assert (page.all("h1"), now.status, now.tag_names) == (["You are subscribed"], "active", ["news"])
    assert (await site.value("SELECT wording FROM consent_records")).startswith("By subscribing, you agree")


@pytest.mark.parametrize("status", ["active", "unsubscribed", "complained"])
async def test_nobody_else_is_mailed_a_confirmation_from_their_page(site, ann, status):
    await site.sql("UPDATE subscribers SET status = :status", status=status)

    page = await site.as_reader(f"{ann.mailed}/confirmation")

    assert (page.status, await site.value("SELECT count(*) FROM signups")) == (409, 0)


@pytest.mark.parametrize(("done", "then"), [("back", "/u/{token}"), ("resumed", "/p/{token}/pause")])
async def test_a_reloaded_page_drops_a_message_that_is_no_longer_true(site, ann, done, then):
    assert (await site.visitor().get(f"{ann.mailed}?done={done}")).all(".notice.good") != []

    await site.as_reader(then.format(token=ann.mailed.removeprefix("/p/")), months=1)

    assert (await site.visitor().get(f"{ann.mailed}?done={done}")).all(".notice.good") == []


@pytest.mark.parametrize(("locale", "chosen"), [(None, "English"), ("pt-BR", "English"), ("fr-CH", "Français")])
async def test_the_language_shown_as_chosen_is_that_of_their_mail(site, acme, ann, locale, chosen):
    await site.sql("UPDATE subscribers SET locale = :locale", locale=locale)

    before = await site.visitor().get(ann.mailed, headers={"Accept-Language": "de"})
    after = await site.visitor().request("POST", f"{ann.mailed}/language", data={"language": "de"})

    assert (before.all("[aria-pressed=true]"), after.all("[aria-pressed=true]")) == ([chosen], ["Deutsch"])


async def test_choosing_ones_own_language_keeps_its_region(site, acme, ann):
    await site.sql("UPDATE subscribers SET locale = 'de-CH'")

    await site.visitor().request("POST", f"{ann.mailed}/language", data={"language": "de"})

    assert (await acme.subscriber(ANN)).locale == "de-CH"


async def test_a_written_reason_needs_no_option_and_a_second_one_is_not_thanked_for(site, ann):
    await site.as_reader(ann.mailed.replace("/p/", "/u/"))

    empty, first, second = [await site.as_reader(f"{ann.mailed}/reason", remark=each) for each in (" ", "Moved", "Hm")]

    assert empty.errors == {"reason": "Choose an option, or write a few words."}
    assert (first.all(".notice"), "This was not saved" in second.text) == (["Thank you for telling us."], True)
    assert await site.sql("SELECT reason, content FROM unsubscribe_reasons, subscriber_notes") == [("other", "Moved")]


async def test_a_reader_whose_mail_is_put_off_is_not_sent_looking_for_it(site, ann, smtp):
    await site.sql("UPDATE subscribers SET status = 'pending'")
    smtp.on_recipient = lambda _: "451 4.3.0 Not now"
    await site.as_reader(f"{ann.mailed}/confirmation")
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT max(attempts) FROM email_sends WHERE origin = 'reader'"))

    second, _, fourth = [await site.as_reader(f"{ann.mailed}/confirmation") for _ in range(3)]
    await site.sql("UPDATE email_sends SET status = 'sent'")
    fifth = await site.as_reader(f"{ann.mailed}/confirmation")

    assert ("is held up" in second.text, "on its way" in second.text) == (True, False)
    assert ["still waiting to be sent" in page.text for page in (fourth, fifth)] == [True, False]
    assert ["spam folder" in page.text for page in (fourth, fifth)] == [False, True]


async def test_too_many_requests_are_refused_with_the_time_to_wait(site, ann):
    await site.as_reader(f"{ann.mailed}/link")
    await site.sql("UPDATE rate_limits SET hits = 99, expires_at = now() + interval '20 minutes'")

    english, german = [await site.as_reader(f"{ann.mailed}/link", language=each) for each in ("en", "de")]

    assert "There were too many requests. Please try again in 20 minutes." in english.text
    assert "Bitte versuchen Sie es in 20 Minuten noch einmal." in german.text


async def test_a_reloaded_data_page_does_not_ask_to_confirm_a_finished_move(site, api, ann, inbox):
    token = (await api.create(f"subscribers/{ann.id}/token"))["token"]
    asked = await site.as_reader(f"/p/{token}/address", email="new@example.com")
    await site.as_reader((await inbox("new@example.com")).link("a"))

    again = await site.visitor().get(f"/p/{token}/data?done=moving")

    assert ["nothing changes" in page.text for page in (asked, again)] == [True, False]
    assert (again.status, "new@example.com" in again.text) == (200, True)
