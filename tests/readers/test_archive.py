from xml.etree import ElementTree

import pytest

from app.delivery.engine.engine import Engine
from tests.support.waiting import until

BODY = (
    "Dear {{ first_name | default: 'reader' }} {{ email }} {{ metadata.city }}, [topics]({{ preference_center_url }})"
)


@pytest.fixture
async def ann(acme):
    return await acme.add_subscriber("ann@example.com", first_name="Annabel", fields={"city": "Bern"})


async def test_view_in_browser_shows_what_the_mail_showed_and_nothing_newer(site, acme, ann, inbox):
    await acme.send(body=BODY)
    link = (await inbox(ann.email)).link("v")

    as_sent = (await site.visitor().get(link)).attribute("iframe[sandbox]", "srcdoc")
    await acme.owner.post(f"subscribers/{ann.id}", email="moved@example.com", first_name="Annabel")
    later = (await site.visitor().get(link)).attribute("iframe", "srcdoc")

    assert "Dear Annabel ann@example.com Bern" in as_sent
    assert ("Dear reader" in later, "moved" in later) == (True, False)


async def test_the_archive_is_opt_in_and_shows_nobodys_details_or_links(site, acme, rival, ann):
    def get(path=""):
        return site.visitor().get(f"/archive/acme{path}")

    private = await acme.send(subject="Private")
    assert (await get()).status == 404
    await acme.set_appearance(archive="every")
    await rival.set_appearance(archive="every")
    public = await acme.send(subject="Tea & <cake>{{ first_name }}", body=BODY)
    await site.deliver()

    pages = [await get(path) for path in ("", "/feed.xml", f"/{public.id}")]

    feed = ElementTree.fromstring(pages[1].response.content)
    assert [title.text for title in feed.findall("{*}entry/{*}title")] == pages[0].all("h2") == ["Tea & <cake>"]
    assert ("/r/acme" in feed.findtext("{*}entry/{*}content"), pages[1].headers["Content-Type"][:20]) == (
        True,
        "application/atom+xml",
    )
    assert [
        word
        for word in ("Annabel", "ann@", "Bern", "/p/", "/u/", "/v/")
        for page in pages
        if word in page.response.text
    ] == []
    assert [(await get(f"/{private.id}")).status, (await site.visitor().get(f"/archive/rival/{public.id}")).status] == [
        404,
        404,
    ]


async def test_a_campaign_is_added_and_taken_out_but_never_as_a_draft(site, acme, ann):
    await acme.set_appearance(archive="picked")
    sent, draft = await acme.send(), await acme.add_campaign()
    await site.deliver()

    async def listed():
        return (await site.visitor().get("/archive/acme")).all("h2")

    assert (await acme.owner.post(f"campaigns/{draft.id}/publication")).status == 409
    assert await listed() == []
    await acme.owner.post(f"campaigns/{sent.id}/publication")
    assert await listed() == ["News"]
    await acme.owner.delete(f"campaigns/{sent.id}/publication")
    assert await listed() == []


async def test_a_campaign_that_reached_nobody_is_not_in_the_archive(site, acme, api, smtp, ann):
    async def shown(campaign):
        pages = [await site.visitor().get(f"/archive/acme{path}") for path in ("", "/feed.xml", f"/{campaign.id}")]
        return [str(campaign.id) in page.response.text for page in pages[:2]] + [pages[2].status == 200]

    await acme.set_appearance(archive="every")
    cancelled, failed = await acme.send(), await acme.send()
    await api.create(f"campaigns/{cancelled.id}/cancel")
    assert await shown(cancelled) == [False] * 3
    smtp.on_data = lambda _: "554 5.6.0 Content refused"
    await site.deliver()

    for campaign in (cancelled, failed):
        assert await shown(campaign) == [False] * 3
        assert "Anyone can read it" not in (await acme.owner.get(f"campaigns/{campaign.id}")).text
        assert (await acme.owner.post(f"campaigns/{campaign.id}/publication")).status == 409
    smtp.on_data = lambda _: None
    await api.create(f"campaigns/{failed.id}/retry")
    await site.deliver()
    assert await shown(failed) == [True] * 3


async def test_a_campaign_appears_when_its_first_mail_has_left(site, acme, api, smtp, ann):
    async def shown():
        return [
            path[-36:] in (await site.visitor().get(f"/archive/acme{to}")).response.text for to in ("", "/feed.xml")
        ]

    await acme.set_appearance(archive="every")
    await acme.add_subscriber("bo@example.com")
    path = f"campaigns/{(await acme.send()).id}"
    await api.create(f"{path}/pause")
    assert await shown() == [False, False]
    assert "once its first mail has left" in (await acme.owner.get(path)).text

    smtp.on_data = lambda to: "451 4.3.0 Later" if to == ann.email else None
    await api.create(f"{path}/resume")
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT sent_count FROM campaigns"))

    assert (await shown(), (await api.read(path))["status"]) == ([True, True], "sending")
