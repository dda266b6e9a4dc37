import re
from uuid import UUID

import pytest

from app.mail.links.links import ReaderLink


@pytest.fixture
async def scene(site, acme):
    site.news = await acme.add_tag("news", display_name="Weekly news", category="Letters", sort_order=2)
    site.tips = await acme.add_tag("tips", description="Short & useful", category="Letters", sort_order=1)
    site.offers = await acme.add_tag("offers", category="Shop", sort_order=3)
    site.private = await acme.add_tag("debtors", is_public=False)
    site.inactive = await acme.add_tag("retired", is_active=False)
    site.ann = await acme.add_subscriber("ann@example.com", site.news, site.private, site.inactive)
    site.token = await acme.link_token(site.ann)
    return site


async def ann(acme):
    found = await acme.subscriber("ann@example.com")
    return found.status, found.tag_names


async def post(site, path, **options):
    """With no cookie and no CSRF token."""
    return await site.visitor().request("POST", path, **options)


async def test_the_page_shows_public_topics_by_category_and_nothing_private(scene):
    page = await scene.visitor().get(f"/p/{scene.token}")

    assert page.all(".topics legend, .topic strong") == ["Letters", "tips", "Weekly news", "Shop", "offers"]
    assert page.all(".topic:has([checked]) strong") == ["Weekly news"]
    assert not re.search("debtors|retired|ann@example", page.response.text)
    assert "Set-Cookie" not in page.headers


async def test_a_toggle_saves_that_topic_alone_with_its_evidence(scene, acme):
    page = await post(scene, f"/p/{scene.token}/topics/{scene.tips.id}", htmx=True, data={"topic": scene.tips.id})

    assert page.text == "Subscribed Unsubscribe from all Stops all newsletters and announcements from Acme."
    assert await ann(acme) == ("active", ["debtors", "news", "retired", "tips"])
    evidence = "SELECT action, source, host(ip_address), user_agent FROM subscription_history WHERE tag_name = 'tips'"
    assert await scene.sql(evidence) == [("subscribe", "preference_center", "192.0.2.1", "Tester/1")]


async def test_the_plain_form_changes_only_what_was_touched_on_it(scene, acme):
    await acme.owner.post(f"subscribers/{scene.ann.id}/tags", tag_id=scene.offers.id)

    page = await post(scene, f"/p/{scene.token}", data={"topic": [scene.tips.id], "was": [scene.news.id]})

    assert "Your choices are saved." in page.text
    assert await ann(acme) == ("active", ["debtors", "offers", "retired", "tips"])


async def test_a_reader_cannot_touch_a_tag_that_is_not_a_topic(scene, acme):
    before = await ann(acme)

    pages = [
        await post(scene, f"/p/{scene.token}/topics/{scene.private.id}"),
        await post(scene, f"/p/{scene.token}", data={"was": [scene.inactive.id, scene.news.id]}),
    ]

    assert ([page.status for page in pages], await ann(acme)) == ([409, 409], before)


async def test_unsubscribing_from_all_can_be_undone_with_the_topics_intact(scene, acme):
    before = await ann(acme)

    stopped = await post(scene, f"/u/{scene.token}")
    assert (stopped.all("h1"), (await ann(acme))[0]) == (["You are unsubscribed"], "unsubscribed")
    back = await post(scene, stopped.attribute("form", "action"))

    assert ("subscribed again" in back.text, await ann(acme)) == (True, before)


async def test_a_stale_toggle_does_not_undo_an_unsubscription(scene, acme):
    await post(scene, f"/u/{scene.token}")

    await post(scene, f"/p/{scene.token}/topics/{scene.tips.id}", data={"topic": scene.tips.id})

    assert (await ann(acme))[0] == "unsubscribed"


@pytest.mark.parametrize("status", ["bounced", "complained"])
async def test_a_link_does_not_lift_a_bounce_or_a_complaint(scene, acme, status):
    await acme.import_csv(f"email,status\nann@example.com,{status}\n")

    await post(scene, f"/u/{scene.token}")
    page = await post(scene, f"/p/{scene.token}/resubscription")

    assert (page.status, (await ann(acme))[0]) == (409, status)


@pytest.mark.parametrize("encoding", ["data", "files"])
async def test_one_click_stops_all_of_that_organizations_mail(site, acme, rival, smtp, encoding):
    for team in (acme, rival):
        await team.add_subscriber("ann@example.com")
    await acme.send()
    await site.deliver()
    url = smtp.received.pop().parsed["List-Unsubscribe"].strip("<>")
    body = {"List-Unsubscribe": "One-Click" if encoding == "data" else (None, "One-Click")}

    pages = [await post(site, url, follow=False, **{encoding: body}) for _ in range(2)]

    assert [page.status for page in pages] == [200, 200]
    assert await site.sql("SELECT source FROM subscription_history WHERE action = 'unsubscribe'") == [("one_click",)]
    assert ((await ann(acme))[0], (await ann(rival))[0]) == ("unsubscribed", "active")


async def test_a_scanner_that_opens_every_link_changes_nothing(site, acme, smtp):
    await acme.add_subscriber("ann@example.com", await acme.add_tag("news"))
    await acme.send()
    await site.deliver()
    (mail,) = smtp.received
    urls = set(re.findall(r'http://[^\s"<>)]+', mail.text + mail.html + mail.parsed["List-Unsubscribe"]))

    statuses = [(await site.visitor().request(method, url)).status for url in urls for method in ("GET", "HEAD")]

    assert (statuses, await ann(acme)) == ([200] * 6, ("active", ["news"]))


async def test_every_altered_link_is_refused(scene):
    token = scene.token
    altered = [token[:n] + ("A" if token[n] != "A" else "B") + token[n + 1 :] for n in range(0, len(token), 5)]

    pages = [await post(scene, f"/u/{each}") for each in [*altered, token[:-1], token + "A"]]

    assert {page.status for page in pages} == {410}
    assert "Open it again from the mail itself." in pages[0].text


async def test_a_link_outlives_a_new_address_and_a_deleted_template(scene, acme):
    await scene.deliver()
    await acme.owner.post(f"subscribers/{scene.ann.id}", email="moved@example.com")
    await acme.owner.delete(f"templates/{await scene.value('SELECT id FROM email_templates')}")

    await post(scene, f"/u/{scene.token}")

    assert (await acme.subscriber("moved@example.com")).status == "unsubscribed"


@pytest.mark.parametrize("comes_back", ["before", "after"])
async def test_a_link_outlives_a_deletion(scene, acme, comes_back):
    await acme.owner.delete(f"subscribers/{scene.ann.id}")
    if comes_back == "before":
        await acme.import_csv("email\nann@example.com\n")

    await post(scene, f"/u/{scene.token}")
    await acme.import_csv("email\nann@example.com\n")

    assert await ann(acme) == ("unsubscribed", [])


def test_the_link_format_never_changes(database):
    """Mail that is already sent holds tokens of this form."""
    token = "AQAAAAAAAAAAAAAAAAAAAAEAAAAAAAAAAAAAAAAAAAACNX6CBSKGkZ3HiAtpslWyKQ"

    assert ReaderLink.read(database.settings, token) == ReaderLink(UUID(int=1), UUID(int=2))
