import dkim
import pytest

from app.models.accounts import Tier
from tests.support.waiting import until

NAME = "news.xn--bcher-kva.example"


def records(page):
    values = [node.attributes["value"] for node in page.html.css(".records input")]
    return dict(zip(values[::2], values[1::2], strict=True))


async def checked(team):
    page = await team.owner.post("sending/domain/checks")
    return page.all("h2 .badge")[0], page.all(".records p .hint")


@pytest.fixture
async def published(acme, name_server):
    wanted = records(await acme.owner.post("sending/domain", domain="News.Bücher.example."))
    name_server.texts = {name: [value.replace("YOUR-PROVIDER", "relay.example.com")] for name, value in wanted.items()}
    name_server.texts["relay.example.com"] = ["v=spf1 ip4:192.0.2.0/24 -all"]
    return list(wanted)


async def mail_of(site, team, smtp):
    await team.add_many(1)
    await team.send()
    await site.deliver()
    return smtp.received[-1]


def is_signed(mail, name_server):
    return dkim.verify(mail.raw, dnsfunc=lambda name, **_: name_server.texts[name.decode().rstrip(".")][0].encode())


async def test_a_verified_domain_lets_an_organization_send_from_it_signed(
    site, acme, rival, smtp, name_server, published
):
    address = {"from_address": "hi@news.bücher.example"}
    assert (await acme.owner.post("sending/from-address", **address)).status == 422
    assert await checked(acme) == ("Verified", [""] * 4)
    await acme.owner.post("sending/from-address", **address)
    await acme.add_many(80)

    await mail_of(site, acme, smtp)

    assert {(mail.sender, is_signed(mail, name_server)) for mail in smtp.received} == {(f"hi@{NAME}", True)}
    await rival.owner.post("sending/domain", domain=NAME)
    assert (await checked(rival))[0] == "Not verified yet"
    assert (await rival.owner.post("sending/from-address", **address)).status == 422


async def test_the_spf_record_on_offer_keeps_the_senders_that_are_there(site, acme, smtp, name_server, published):
    site.configure(spf_include="relay.example.com")
    name_server.texts[published[2]] = ["v=spf1 include:office.example.com mx -all"]

    await checked(acme)

    offered = (await acme.owner.get("sending")).attribute("#value-3", "value")
    assert offered == "v=spf1 include:office.example.com mx include:relay.example.com -all"


async def test_each_wrong_record_says_what_is_wrong(site, acme, smtp, name_server, published):
    site.configure(spf_include="relay.example.com")
    ownership, key, spf, dmarc = published
    cases = [
        (ownership, ["postwren-verification=other"], "another value"),
        (key, [name_server.texts[key][0][:255]], "cut short"),
        (key, [name_server.texts[key][0].replace("k=rsa", "k=ed25519")], "k=ed25519"),
        (key, [], "No key"),
        (spf, ["v=spf1 mx ~all", "v=spf1 a ~all"], "more than one SPF"),
        (spf, ["v=spf1 mx +all"], "+all"),
        (spf, ["v=spf1 mx ~all", "other"], "include:relay.example.com"),
        (dmarc, ["v=DMARC1; rua=mailto:a@example.com"], "no policy"),
        (dmarc, ["v=DMARC10; p=none"], "No DMARC"),
        (dmarc, [], "No DMARC"),
    ]
    for name, texts, words in cases:
        name_server.texts[name] = texts
        status, remarks = await checked(acme)
        assert (status, words in remarks[published.index(name)]) == ("Not verified yet", True), remarks

    name_server.texts["_dmarc.xn--bcher-kva.example"] = ["v=DMARC1; p=reject"]
    assert (await checked(acme))[1][3] == ""


async def test_the_spf_placeholder_is_not_found(acme, smtp, name_server):
    wanted = records(await acme.owner.post("sending/domain", domain="example.com"))
    name_server.texts = {name: [value] for name, value in wanted.items()}

    page = await acme.owner.post("sending/domain/checks")

    assert page.all(".records .badge") == ["Found", "Found", "To do", "Found"]
    assert "placeholder include:YOUR-PROVIDER" in page.all(".records p .hint")[2]


async def test_a_sender_outside_the_verified_domain_is_said_to_be_unsigned(site, acme, api, name_server, published):
    site.configure(allow_private_destinations=True)
    provider, path = {"kind": "smtp", "host": "receiver.test"}, f"campaigns/{(await acme.add_campaign()).id}/checks"

    async def count_unsigned(page):
        """On the Sending page, and in the check before sending."""
        return (page.text + (await api.get(path)).text).count("mail is not signed for that domain")

    await acme.owner.post("sending/provider", **provider, from_address=f"hi@{NAME}")
    assert await count_unsigned(await acme.owner.post("sending/domain/checks")) == 0
    assert await count_unsigned(await acme.owner.post("sending/from-address", from_address="hi@example.org")) == 2
    assert await count_unsigned(await acme.owner.post("sending/provider", **provider, from_address=f"a@b.{NAME}")) == 2
    assert await count_unsigned(await acme.owner.post("sending/from-address", from_address=f"hi@{NAME}")) == 0


async def test_the_daily_check_forgives_silence_but_not_a_missing_record(site, acme, smtp, name_server, published):
    await checked(acme)
    await acme.owner.post("sending/from-address", from_address=f"hi@{NAME}")
    name_server.is_broken = True
    assert (await checked(acme))[0] == "Verified"
    name_server.is_broken, name_server.texts = False, {}
    await site.sql("UPDATE sending_domains SET due_at = now()")

    async with site.run_worker():
        [notice] = await until(lambda: smtp.received)

    assert (notice.to, notice.parsed["Subject"]) == (acme.owner.email, "news.bücher.example is no longer verified")
    mail = await mail_of(site, acme, smtp)
    assert (mail.sender, mail.parsed["DKIM-Signature"]) == ("acme@mail.example.com", None)


async def test_the_operators_domain_signs_everyones_default_mail(site, acme, smtp, name_server):
    home = await site.organization("Home", is_platform_admin=True)
    wanted = records(await home.owner.post("sending/domain", domain="mail.example.com"))
    name_server.texts = {name: [value] for name, value in wanted.items()}
    await checked(home)

    await site.visitor().post("/sign-in", email=acme.owner.email)
    await mail_of(site, acme, smtp)

    assert [is_signed(mail, name_server) for mail in smtp.received] == [True, True]


async def test_with_resend_the_domain_goes_through_its_api(site, acme, rival, resend):
    added = await acme.owner.post("sending/domain", domain="news.example.com")
    assert records(added) == {
        "send.news.example.com": "feedback.example.net",
        "resend._domainkey.news.example.com": "p=MIGf",
    }
    resend.finds_records = True
    assert (await checked(acme))[0] == "Verified"
    assert (
        "registered already" in (await rival.owner.post("sending/domain", domain="news.example.com")).errors["domain"]
    )

    await acme.owner.post("sending/from-address", from_address="hi@news.example.com")
    await acme.add_many(1)
    await acme.send()
    await site.deliver()
    await acme.owner.delete("sending/domain")

    assert (resend.sent[0]["from"], resend.domains) == ('"Acme" <hi@news.example.com>', {})


async def test_what_an_own_resend_account_verified_does_not_count_on_the_installations_provider(
    site, acme, smtp, resend
):
    resend.keys, resend.finds_records = {"re_acme"}, True
    resend.domains["d1"] = {"id": "d1", "name": "example.com", "status": "verified"}
    await acme.owner.post("sending/provider", kind="resend", api_key="re_acme", from_address="hi@example.com")
    assert (await acme.owner.post("sending/domain", domain="example.com")).all("h2 .badge") == ["Verified"]

    await acme.owner.delete("sending/provider")

    assert (await mail_of(site, acme, smtp)).sender == "acme@mail.example.com"


async def test_a_domain_needs_the_top_plan(site):
    team = await site.organization("Small", tier=Tier.STARTER)

    assert (await team.owner.post("sending/domain", domain="example.com")).status == 402
