"""The page behind "View in browser", and who counts as not having opened."""

import pytest
from selectolax.lexbor import LexborHTMLParser

ANN, BO, CY = "ann@example.com", "bo@example.com", "cy@example.com"
MARKED = "https://example.com/shop?a=1&b=2&utm_source=news"
VIEW = "[Online]({{ view_in_browser_url }})"


@pytest.fixture(autouse=True)
async def readers(acme):
    return [await acme.add_subscriber(email, first_name=email.partition("@")[0]) for email in (ANN, BO, CY)]


def mail_on(page):
    return LexborHTMLParser(page.attribute("iframe", "srcdoc"))


def links_on(page):
    return {link.text(): link.attributes["href"] for link in mail_on(page).css("a")}


async def resend(site, api, smtp, path):
    """Returns who got it."""
    smtp.received.clear()
    await api.create(f"campaigns/{(await api.create(f'{path}/resend'))['id']}/send")
    await site.deliver()
    return smtp.recipients


async def test_reading_in_the_browser_is_an_open_and_its_links_count(tracking, site, api, smtp, inbox, sent, report):
    path = await sent(utm={"source": "news"})

    page = await inbox.click(ANN, "View in browser")
    await inbox.click(BO, "View in browser")

    assert (await inbox.visit(links_on(page)["Shop"])).headers["Location"] == MARKED
    found = await report(path)
    assert (found["opened"], found["clicked"], len(found["links"])) == (2, 1, 1)
    assert await resend(site, api, smtp, path) == [CY]


async def test_a_scanner_that_fetches_the_page_is_no_reader(tracking, site, inbox, sent, report, clock):
    path = await sent()
    await site.sql("UPDATE email_sends SET sent_at = now() - interval '30 s'")

    await inbox.click(ANN, "View in browser", agent="Barracuda Sentinel (EE)")
    clock.advance(minutes=-1)
    await inbox.click(BO, "View in browser")  # The moment it arrived.
    clock.advance(minutes=1)

    found = await report(path)
    assert (found["opened"], found["machine_opened"]) == (0, 2)


async def test_the_page_tracks_nobody_whom_the_mail_would_not(tracking, site, api, inbox, sent):
    async def shop_link(to):
        return links_on(await inbox.click(to, "View in browser"))["Shop"]

    await sent(utm={"source": "news"}, tracking=False)
    assert await shop_link(ANN) == MARKED
    await sent(utm={"source": "news"})
    await site.as_reader(f"{inbox.links(ANN)['Choose your topics']}/tracking")
    assert await shop_link(ANN) == MARKED
    await api.patch("settings", tracking=False)
    assert await shop_link(BO) == MARKED

    assert await site.sql("SELECT 1 FROM tracking_hits") == []


async def test_whoever_was_untracked_since_it_was_sent_gets_no_resend(tracking, site, acme, api, smtp, readers, sent):
    ann, bo, cy = (f"/p/{acme.fresh_token(each)}/tracking" for each in readers)
    for page in (ann, cy):
        await site.as_reader(page)
    await site.as_reader(cy, is_allowed="on")
    path = await sent()

    await site.as_reader(bo)
    for page in (ann, bo):
        await site.as_reader(page, is_allowed="on")

    assert await resend(site, api, smtp, path) == [CY]


async def test_there_is_no_resend_once_tracking_was_off(tracking, api, sent):
    path = await sent()
    early = f"campaigns/{(await api.create(f'{path}/resend'))['id']}"

    for is_on in (False, True):
        await api.patch("settings", tracking=is_on)
        for refused in (
            await api.post(f"{path}/resend"),
            await api.post(f"{early}/send"),
            await api.get(f"{early}/checks"),
        ):
            assert "is not known, as tracking" in refused.text


@pytest.mark.parametrize(("to", "name"), [(ANN, "ann"), ("colleague@example.com", "Alex")])
@pytest.mark.parametrize(("link", "text"), [(VIEW, "Online"), ("", "View in browser")])
async def test_a_test_mail_can_be_viewed_in_the_browser(site, acme, inbox, draft, to, name, link, text):
    await acme.owner.post(f"{await draft(body='Dear {{ first_name }}. ' + link)}/tests", email=to)
    await site.deliver()

    assert f"Dear {name}." in mail_on(await inbox.click(to, text)).text()


async def test_a_single_mail_can_be_viewed_unless_it_needs_what_a_program_gave(site, acme, api, inbox):
    for to, body in ((ANN, "Dear {{ first_name }}. " + VIEW), (BO, "{{ code }} " + VIEW), (CY, "Hello")):
        template = await acme.add_template(body)
        await api.create("emails/send", template_slug=template.slug, to=to, variables={"code": "1234"})
    await site.deliver()

    assert "Dear ann." in mail_on(await inbox.click(ANN, "Online")).text()
    assert (await inbox.click(BO, "Online")).status == 410
    assert "View in browser" not in inbox.links(CY)
    anns_page, cys_token = inbox.links(ANN)["Online"].rpartition("/")[0], inbox.links(CY)["Unsubscribe"].split("/")[-1]
    assert (await inbox.visit(f"{anns_page}/{cys_token}")).status == 410
    await acme.erase(ANN)
    assert (await inbox.click(ANN, "Online")).status == 410


async def test_a_test_mail_and_its_page_have_the_utm_values(tracking, site, acme, inbox, draft):
    for utm, link in (({}, MARKED.removesuffix("&utm_source=news")), ({"source": "news"}, MARKED)):
        await acme.owner.post(f"{await draft(utm=utm)}/tests", email=ANN)
        await site.deliver()

        assert inbox.links(ANN)["Shop"] == links_on(await inbox.click(ANN, "View in browser"))["Shop"] == link


async def test_whoever_opened_any_copy_gets_no_further_resend(tracking, site, api, smtp, inbox, sent, report, clock):
    original = await sent()
    late_open = inbox.page(CY).css("img")[-1].attributes["src"]
    first = f"campaigns/{(await api.create(f'{original}/resend'))['id']}"
    await api.create(f"{first}/send")
    await site.deliver()
    clock.advance(minutes=1)
    await inbox.click(ANN, "Shop")
    await inbox.visit(late_open)
    await report(first)

    assert [list(await resend(site, api, smtp, path)) for path in (original, first)] == [[BO], [BO]]
