import asyncio
import re
from email.headerregistry import Address

import pytest

from app.accounts import sign_in
from app.models.handles import across_tenants

EMAIL = "owner@acme.example.com"


async def link(site):
    async with across_tenants(site.database) as platform:
        return await sign_in.create_link(platform, EMAIL)


async def is_signed_in(visitor):
    return (await visitor.get("/")).path == "/o/acme"


async def test_the_mailed_link_signs_in_and_leads_back_to_the_page_that_was_wanted(site, acme, smtp):
    visitor = site.visitor()
    form = await visitor.get("/o/acme/subscribers?q=ann")

    await visitor.post("/sign-in", email=" Owner@ACME.example.com ", next=form.typed("next"))
    await site.deliver()
    page = await visitor.post(smtp.last_to(EMAIL).link("sign-in"))

    assert (page.path, page.typed("q")) == ("/o/acme/subscribers", "ann")
    assert "List-Unsubscribe" not in smtp.last_to(EMAIL).parsed


async def test_the_link_is_built_from_the_base_url_and_stored_nowhere(site, acme, smtp):
    visitor = site.visitor()
    visitor.client.headers["Host"] = "elsewhere.test"

    await visitor.post("/sign-in", email=EMAIL)
    stored = str(
        await site.sql("SELECT t::text FROM magic_link_tokens t") + await site.sql("SELECT * FROM system_mails")
    )
    await site.deliver()

    origin, token = smtp.last_to(EMAIL).link("sign-in").split("/sign-in/")
    assert (origin, token in stored) == ("http://postwren.test", False)
    assert await site.value("SELECT sealed_variables FROM system_mails") == b""


@pytest.mark.parametrize("target", ["//elsewhere.test", "https://elsewhere.test", "/\\elsewhere.test", "/o/\r\nX: y"])
async def test_a_link_cannot_be_made_to_lead_elsewhere(site, acme, smtp, target):
    visitor = site.visitor()

    await visitor.post("/sign-in", email=EMAIL, next=target)
    await site.deliver()

    assert (await visitor.post(smtp.last_to(EMAIL).link("sign-in"), follow=False)).headers["Location"] == "/"


async def test_known_and_unknown_addresses_get_the_same_answer(site, acme, smtp):
    visitor = site.visitor()

    known, unknown = [await visitor.post("/sign-in", email=email) for email in (EMAIL, "other@acme.example.com")]
    await site.deliver()

    assert known.response.text == unknown.response.text.replace("other<wbr>@", "owner<wbr>@")
    assert (known.status, known.headers) == (unknown.status, unknown.headers)
    assert smtp.recipients == [EMAIL]


async def test_with_no_provider_the_link_goes_to_the_console_and_to_no_page(site, acme, capsys):
    visitor = site.visitor()

    page = await visitor.post("/sign-in", email=EMAIL)
    await site.deliver()

    url = re.search(r"http://\S+", capsys.readouterr().out)[0]
    assert url.rpartition("/")[2] not in page.response.text
    assert await site.value("SELECT count(*) FROM mailbox_messages") == 0
    assert (await visitor.post(url)).path == "/o/acme"


async def test_a_scanner_neither_spends_the_link_nor_is_signed_in(site, acme):
    url, scanner, owner = await link(site), site.visitor(), site.visitor()

    assert [(await scanner.request(method, url)).status for method in ("GET", "HEAD", "POST")] == [200, 200, 403]
    await owner.post(url)

    assert (await is_signed_in(scanner), await is_signed_in(owner)) == (False, True)


async def test_only_one_of_racing_requests_spends_the_link(site, acme):
    url, visitors = await link(site), [site.visitor() for _ in range(6)]
    for visitor in visitors:
        await visitor.csrf_token()

    pages = await asyncio.gather(*(visitor.post(url, follow=False) for visitor in visitors))

    assert sorted(page.status for page in pages) == [303, 410, 410, 410, 410, 410]


@pytest.mark.parametrize(("age", "status"), [(15 * 60 - 10, 200), (15 * 60, 410)])
async def test_a_link_lasts_fifteen_minutes(site, acme, age, status, clock):
    url = await link(site)
    clock.advance(seconds=age)

    assert (await site.visitor().post(url)).status == status


async def test_an_altered_link_is_explained(site, acme):
    page = await site.visitor().get(await link(site) + "x")

    assert (page.status, page.all("h1")) == (410, ["This link no longer works"])


@pytest.mark.parametrize("email", [EMAIL, "nobody@example.com"])
async def test_requests_for_one_address_are_limited_whoever_asks(site, acme, email, clock):
    pages = [await site.visitor(ip_address=f"192.0.2.{n}").post("/sign-in", email=email) for n in range(6)]

    assert [page.status for page in pages] == [200] * 5 + [429]
    assert "Try again in 15 minutes." in pages[-1].text
    assert (pages[-1].typed("email"), int(pages[-1].headers["Retry-After"]) > 800) == (email, True)
    clock.advance(minutes=15)
    assert (await site.visitor().post("/sign-in", email=email)).status == 200


async def test_requests_from_one_network_are_limited_whatever_it_claims(site):
    async def ask(number, network="2001:db8:0:1"):
        visitor = site.visitor(ip_address=f"{network}::{number}")
        visitor.client.headers["X-Forwarded-For"] = f"192.0.2.{number}"
        return (await visitor.post("/sign-in", email=f"n{number}@example.com")).status

    assert [await ask(number) for number in range(21)] == [200] * 20 + [429]
    assert await ask(1, "2001:db8:0:2") == 200


async def test_signing_out_ends_the_session_on_the_server(site, acme):
    thief = site.visitor()
    thief.client.cookies.set("postwren_session", acme.owner.client.cookies["postwren_session"])
    assert await is_signed_in(thief)

    page = await acme.owner.post("/sign-out")

    assert (page.toast, await is_signed_in(thief)) == ("You are signed out.", False)


async def test_cookies_are_safe_over_https(site, acme):
    site.configure(base_url="https://postwren.test")

    page = await site.visitor().post(await link(site), follow=False)

    name, *flags = page.headers["Set-Cookie"].split("; ")
    assert name.startswith("__Host-postwren_session=")
    assert {"HttpOnly", "Secure", "SameSite=lax", "Path=/"} <= set(flags)
    assert "Strict-Transport-Security" in page.headers


async def test_system_mail_keeps_accents(site, acme, smtp):
    site.configure(mail_from=Address("Grüße", "hello", "mail.example.com"))
    await site.sql("UPDATE users SET name = 'Grüße'")
    await acme.owner.post("settings", name="Grüße & Co")

    await acme.owner.post("team", email="new@example.com", role="member")
    await site.visitor().post("/sign-in", email=EMAIL)
    await site.deliver()

    assert len(smtp.received) == 2
    for mail in smtp.received:
        assert (mail.parsed["From"], "Grüße" in mail.text, "Grüße" in mail.html) == (
            "Grüße <hello@mail.example.com>",
            True,
            True,
        )
    assert "Grüße & Co" in smtp.last_to("new@example.com").parsed["Subject"]


async def test_expired_rows_are_forgotten_and_live_ones_kept(site, acme, clock):
    await link(site)
    clock.advance(days=2)

    async with across_tenants(site.database) as platform:
        await sign_in.purge_expired(platform)

    assert (await site.value("SELECT count(*) FROM magic_link_tokens"), await is_signed_in(acme.owner)) == (0, True)


@pytest.mark.parametrize("method", ["get", "post"])
async def test_an_expired_link_offers_a_new_one_to_the_same_page(site, acme, smtp, clock, method):
    async def ask(**form):
        await visitor.post("/sign-in", **form)
        await site.deliver()
        return smtp.last_to(acme.owner.email).link("sign-in")

    visitor = site.visitor()
    url = await ask(email=acme.owner.email, next="/o/acme/tags")
    clock.advance(days=3)
    async with across_tenants(site.database) as platform:
        await sign_in.purge_expired(platform)

    page = await getattr(visitor, method)(url)

    again = await ask(email=page.typed("email"), next=page.typed("next"))
    assert (page.status, (await visitor.post(again)).path) == (410, "/o/acme/tags")
    assert (await visitor.get(url)).attribute("a.button", "href") == "/o/acme/tags"
