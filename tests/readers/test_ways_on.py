"""A link that has ended, and a change of address that cannot be made, offer a way on."""

from datetime import timedelta

import pytest

from app.audience.preferences import reader_tokens
from app.models.handles import across_tenants
from app.readers import signups

ANN, NEW = "ann@example.com", "new@example.com"


@pytest.fixture
async def ann(acme):
    found = await acme.add_subscriber(ANN, first_name="Annabel")
    found.fresh = f"/p/{acme.fresh_token(found)}"
    return found


@pytest.fixture
def ask_to_move(site, inbox):
    async def and_get_the_link(page, to=NEW):
        await site.as_reader(f"{page}/address", email=to)
        return (await inbox(to)).link("a")

    return and_get_the_link


async def test_after_a_move_the_open_page_leads_to_a_new_link_for_the_new_address_alone(
    site, ann, inbox, smtp, ask_to_move
):
    await site.as_reader("/r/acme", email=ANN)
    old_link = (await inbox(ANN)).link("p")
    await site.as_reader(await ask_to_move(old_link))
    smtp.received.clear()

    pages = [await site.as_reader(f"{old_link}/{part}") for part in ("data", "link", "export", "erasure")]
    for typed in (ANN, NEW):
        await site.as_reader(pages[0].attribute("form", "action"), email=typed)

    assert {(page.status, page.text) for page in pages} == {(410, pages[0].text)}
    assert "Your last step was not carried out. This link ended when your address changed." in pages[0].text
    assert [word for word in ("Annabel", "example.com", "/p/") if word in pages[0].response.text] == []
    assert (await site.visitor().get(f"{(await inbox(NEW)).link('p')}/data")).typed("first_name") == "Annabel"
    assert smtp.recipients == [NEW]


async def test_each_link_of_an_hour_then_offers_a_new_one(site, acme, ann, monkeypatch, ask_to_move):
    topic = await acme.add_tag("news")
    monkeypatch.setattr(reader_tokens, "LIFETIME", timedelta(seconds=-1))
    token = acme.fresh_token(ann)
    switched = await site.visitor().request("POST", f"/p/{token}/topics/{topic.id}", htmx=True)
    paths = [f"/p/{token}", f"/p/{token}/data", f"/u/{token}", await ask_to_move(ann.fresh)]

    pages = [await site.visitor().get(path) for path in (*paths, switched.headers["HX-Redirect"])]

    assert {(page.status, page.attribute("form", "action")) for page in pages} == {(410, "/r/acme")}
    assert [len(page.all(".notice")) for page in pages] == [0, 0, 0, 0, 1]


async def test_an_erased_readers_link_does_not_send_them_to_other_dead_links(site, acme, ann):
    await acme.erase(ANN)

    page = await site.visitor().get(ann.fresh)

    assert page.all(".muted") == ["To sign up, use the form on the sender’s website."]


@pytest.mark.parametrize("is_purged", [False, True])
async def test_an_expired_confirmation_leads_to_its_form_while_that_is_open(site, acme, inbox, is_purged):
    form = await acme.add_form()
    await site.as_reader(form.path, email=ANN)
    link = (await inbox(ANN)).link("c")
    await site.sql("UPDATE signups SET expires_at = now() - interval '1 day'")
    if is_purged:
        async with across_tenants(site.database) as platform:
            await signups.purge_expired(platform)

    page = await site.visitor().get(link)
    await acme.owner.delete(f"forms/{form.id}")

    assert (page.status, page.attribute("main a", "href")) == (410, form.path)
    assert (await site.visitor().get(link)).attribute("form", "action") == "/r/acme"


async def test_a_used_confirmation_does_not_open_the_page_of_the_addresses_next_owner(site, acme, api, inbox):
    form = await acme.add_form()
    await site.as_reader(form.path, email=ANN)
    await site.as_reader(link := (await inbox(ANN)).link("c"))
    await api.patch(f"subscribers/{(await acme.subscriber(ANN)).id}", email=NEW)
    await acme.add_subscriber(ANN)

    page = await site.visitor().get(link)

    assert ("/p/" in page.response.text, page.attribute("main a", "href")) == (False, form.path)


async def test_a_move_to_a_listed_address_offers_to_unsubscribe_the_old_one(site, acme, ann, ask_to_move):
    await acme.add_subscriber(NEW, await acme.add_tag("news"), first_name="Other")

    offer = await site.visitor().get(await ask_to_move(ann.fresh))
    assert (f"{NEW} is on the list already" in offer.text, "will go to" in offer.text) == (True, False)
    page = await site.as_reader(offer.attribute("form", "action"))

    assert ("is unsubscribed" in page.text, page.all("form")) == (True, [])
    assert (await acme.listed(status="unsubscribed"), await acme.listed(status="active")) == (["ann"], ["new"])
    assert (await site.visitor().get(page.attribute("main a", "href"))).all(".topic:has([checked]) strong") == ["news"]


async def test_an_address_that_is_listed_while_the_page_is_open_gets_the_same_offer(site, acme, ann, ask_to_move):
    link = await ask_to_move(ann.fresh)
    refused = await site.as_reader(f"{link}/unsubscription")
    await acme.add_subscriber(NEW)

    page = await site.as_reader(link)

    assert (refused.status, "/p/" in refused.response.text) == (409, False)
    assert (page.status, page.all("button")) == (409, ["Unsubscribe the old address"])
    assert await acme.listed(status="active") == ["ann", "new"]


async def test_a_move_promises_no_mail_to_an_address_that_opted_out(site, acme, ann, ask_to_move):
    await acme.owner.post("suppressions", email=NEW)

    before = await site.visitor().get(link := await ask_to_move(ann.fresh))
    after = await site.as_reader(link)

    assert ("are stopped or paused" in before.text, "gets no newsletters" in after.text) == (True, True)
    assert (await site.visitor().get(after.attribute("main a", "href"))).all("h1") == ["You are unsubscribed"]


async def test_a_move_to_an_address_that_its_owner_erased_is_not_offered(site, acme, ann, ask_to_move):
    await site.as_reader(f"/p/{acme.fresh_token(await acme.add_subscriber(NEW))}/erasure")

    page = await site.visitor().get(link := await ask_to_move(ann.fresh))

    assert ("only a new signup" in page.text, page.all("form"), (await site.as_reader(link)).status) == (True, [], 409)
