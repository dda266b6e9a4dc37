from dataclasses import replace

import pytest

from app.models.accounts import Tier
from app.models.handles import across_tenants
from app.readers import signups

ANN = "ann@example.com"


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


@pytest.fixture
async def form(acme, news):
    await acme.add_field("Seats", "number")
    web = await acme.add_tag("web", is_public=False)
    return await acme.add_form([news], [web], asks=["first_name", "message", "metadata.seats"], wording="Yes, please.")


@pytest.fixture
def sign_up(site, inbox):
    async def and_get_the_link(form, email=ANN, **typed):
        await site.as_reader(form.path, email=email, **typed)
        return (await inbox(email)).link("c")

    return and_get_the_link


async def test_the_form_lets_a_browser_type_no_more_than_it_takes(site, form):
    page = await site.visitor().get(form.path)

    limits = {node.attributes["name"]: node.attributes["maxlength"] for node in page.html.css("[maxlength]")}
    assert limits == {"first_name": "100", "message": "5000"}


async def test_a_signup_counts_only_once_it_is_confirmed_by_a_button(site, acme, news, form, sign_up):
    link = await sign_up(form, first_name="Ann", topic=news.id, message="Hello!", **{"metadata.seats": "2,5"})
    for method in ("GET", "HEAD"):
        assert (await site.visitor().request(method, link)).status == 200
    assert await acme.listed() == []

    page = await site.as_reader(link, ip_address="192.0.2.9")

    ann = await acme.subscriber(ANN)
    assert (page.all("h1"), ann.status, ann.source) == (["You are subscribed"], "active", "form")
    assert (ann.first_name, ann.fields, ann.tag_names) == ("Ann", {"seats": 2.5}, ["news", "web"])
    proof = "SELECT wording, wording_version, host(ip_address), host(confirmed_ip_address), consented_at < confirmed_at"
    assert await site.sql(f"{proof} FROM consent_records") == [("Yes, please.", 1, "192.0.2.1", "192.0.2.9", True)]
    assert await site.sql("SELECT source, content FROM subscriber_notes") == [("contact_form", "Hello!")]


async def test_a_snippet_with_an_old_wording_records_that_wording(site, acme, form, sign_up):
    await acme.owner.post(f"forms/{form.id}", name="Website", wording="New words.", is_double_opt_in="on", is_open="on")

    await site.as_reader(await sign_up(form, wording="1"))
    await site.as_reader(await sign_up(form, "bo@example.com", wording="7"))

    stored = await site.sql("SELECT wording, wording_version FROM consent_records ORDER BY 2")
    assert stored == [("Yes, please.", 1), ("New words.", 2)]


@pytest.mark.parametrize("is_double_opt_in", [True, False])
async def test_a_stranger_learns_nothing_and_changes_nobody(site, acme, news, dump_tables, is_double_opt_in):
    form = await acme.add_form([news], asks=["first_name", "message"], is_double_opt_in=is_double_opt_in)
    known = {"active": None, "left": "unsubscribed", "bounced": "bounced", "erased": None}
    for name, status in known.items():
        await acme.add_subscriber(f"{name}@example.com", status=status, first_name="Real")
    await acme.erase("erased@example.com")
    waiting = ("signups", "email_sends", "mail_contents", "rate_limits")
    before = await dump_tables(*waiting)

    def submit(name):
        return site.as_reader(form.path, email=f"{name}@example.com", first_name="Fake", topic=news.id, message="Hi")

    pages = [await submit(name) for name in known]
    assert await dump_tables(*waiting) == before
    pages.append(await submit("new"))

    assert len({(page.status, page.path, page.response.text) for page in pages}) == 1
    assert await acme.listed(tag=news.id) == ([] if is_double_opt_in else ["new"])


@pytest.mark.parametrize("gone", ["unsubscribed", "complained", "deleted", "erased"])
async def test_someone_who_left_comes_back_by_confirming(site, acme, form, sign_up, smtp, gone):
    ann = await acme.add_subscriber(ANN, status="complained" if gone == "complained" else "unsubscribed")
    if gone in ("deleted", "erased"):
        await (acme.erase(ANN) if gone == "erased" else acme.owner.delete(f"subscribers/{ann.id}"))

    await site.as_reader(await sign_up(form))
    await acme.send(subject="News")
    await site.deliver()

    assert smtp.last_to(ANN).parsed["Subject"] == "News"


async def test_a_used_link_does_not_undo_a_later_opt_out(site, acme, form, sign_up):
    link = await sign_up(form)
    preferences = (await site.as_reader(link)).attribute("a.button", "href")
    await site.as_reader(preferences.replace("/p/", "/u/"))

    again = await site.as_reader(link)

    assert (again.all("h1"), await acme.listed(status="unsubscribed")) == (["This link no longer works"], ["ann"])


async def test_a_signup_expires_and_takes_no_quota_meanwhile(site, inbox):
    small = await site.organization("Small", tier=Tier.FREE)
    form = await small.add_form()
    await site.sql("UPDATE organizations SET max_subscribers = 1")
    links = []
    for name in ("ann", "bo", "cy"):
        await site.as_reader(form.path, email=f"{name}@example.com")
        links.append((await inbox(f"{name}@example.com")).link("c"))
    await site.sql("UPDATE signups SET expires_at = now() WHERE email = :ann", ann=ANN)

    statuses = [(await site.as_reader(link)).status for link in links]
    async with across_tenants(site.database) as platform:
        await signups.purge_expired(platform)

    assert (statuses, await small.listed()) == ([410, 200, 409], ["bo"])
    assert await site.sql("SELECT email FROM signups WHERE confirmed_at IS NULL") == [("cy@example.com",)]
    assert await site.value("SELECT emails_sent_this_month FROM organizations") == 0


async def test_one_inbox_gets_few_mails_and_none_has_the_visitors_text(site, acme, smtp):
    body = "Hello {{ first_name }}! [Confirm]({{ confirmation_url }})"
    form = await acme.add_form(asks=["first_name", "message"], confirmation_body=body, confirmation_subject="Grüße")

    for n in range(20):
        email = f"a.n.n+{n}@example.com" if n % 2 else ANN
        assert (await site.as_reader(form.path, email=email, first_name="BUY PILLS", message="PILLS")).status == 200
    await site.deliver()

    assert [(mail.parsed["Subject"], "PILLS" in mail.text + mail.html) for mail in smtp.received] == [
        ("Grüße", False)
    ] * 3


async def test_a_network_and_a_form_have_limits_and_a_bot_fills_the_honeypot(site, form, monkeypatch):
    monkeypatch.setattr(signups, "PER_FORM", replace(signups.PER_FORM, allowed=31))

    trapped = await site.as_reader(form.path, email=ANN, website="https://example.com")
    from_one = [(await site.as_reader(form.path, email=f"r{n}@example.com")).status for n in range(31)]
    from_others = [(await site.as_reader(form.path, email=ANN, ip_address=f"192.0.2.{n}")).status for n in (2, 3)]

    assert (trapped.all("h1"), from_one, from_others) == (["Check your inbox"], [200] * 30 + [429], [200, 429])
    assert await site.value("SELECT count(*) FROM signups") == 31


async def test_only_what_the_form_asks_for_is_taken(site, acme, form, sign_up):
    private, _ = await acme.add_tag("vip", is_public=False), await acme.add_field("Discount", "number")

    await site.as_reader(await sign_up(form, topic=private.id, last_name="X", **{"metadata.discount": "100"}))

    ann = await acme.subscriber(ANN)
    assert (ann.tag_names, ann.last_name, ann.fields) == (["web"], "", {})


async def test_errors_come_together_in_the_visitors_language_and_keep_what_was_typed(site, form):
    page = await site.as_reader(
        form.path, language="de-CH,en;q=0.8", email="ann@", message="<b>Hi", **{"metadata.seats": "x"}
    )

    assert page.all("p.error") == ["Geben Sie eine gültige E-Mail-Adresse ein.", "Geben Sie eine Zahl ein."]
    assert (page.status, page.typed("email"), page.typed("message")) == (422, "ann@", "<b>Hi")


async def test_a_form_can_lead_to_the_teams_own_page_or_be_closed(site, acme):
    leading, closed = (
        await acme.add_form(thank_you_url="https://example.com/thanks?a=1"),
        await acme.add_form(is_open=False),
    )

    answer = await site.as_reader(leading.path, email=ANN, follow=False)

    assert answer.headers["Location"] == "https://example.com/thanks?a=1"
    policies = [
        (await site.visitor().get(path)).headers["Content-Security-Policy"]
        for path in (leading.path, f"{leading.path}/thanks", "/r/acme")
    ]
    assert ["form-action 'self';" in policy for policy in policies] == [False, True, True]
    assert (await site.as_reader(closed.path, email=ANN)).status == 409


@pytest.mark.parametrize(
    "bad",
    [{"thank_you_url": "javascript:alert(1)"}, {"confirmation_body": "No link"}, {"confirmation_subject": "{% if"}],
)
async def test_a_form_that_could_not_work_is_refused(acme, bad):
    assert list((await acme.owner.post("forms", name="Website", **bad)).errors) == list(bad)


async def test_a_subscriber_sees_all_that_a_stranger_typed_in_their_own_language(site, acme, api, inbox):
    await api.create("subscribers", email="ann@example.com", locale="de")
    await acme.add_field("City")
    form = await acme.add_form(asks=["message", "metadata.city"])

    await site.as_reader(
        form.path, language="fr", email="ann@example.com", message="Hello", **{"metadata.city": "Rome"}
    )

    page = await site.visitor().get((mail := await inbox("ann@example.com")).link("c"))
    assert (page.attribute("html", "lang"), page.all("dd")) == ("de", ["ann@example.com", "Rome", "Hello"])
    assert "bestätigen" in mail.text.lower()


@pytest.mark.parametrize(
    ("subject", "greeting", "gaps"),
    [
        ("", "Hello {{ first_name }}", ["first_name"]),
        ("For {{ last_name }}", "{{ metadata.city }} {{ mesage }}", ["last_name", "mesage", "metadata.city"]),
        ("{{ organization.name }}", '{{ first_name | default: "there" }}, {{ email }}', []),
    ],
)
async def test_a_variable_that_the_confirmation_mail_is_not_given_gets_a_warning(acme, subject, greeting, gaps):
    mail = {"confirmation_subject": subject, "confirmation_body": greeting + " [Yes]({{ confirmation_url }})"}

    typing = await acme.owner.post("forms/preview", htmx=True, **mail)
    saved = await acme.owner.post("forms", name="Website", **mail)

    assert typing.all(".notice code")[:-1] == saved.all(".notice code")[:-1] == gaps


async def test_the_preview_bears_a_confirmation_mail_that_is_half_typed(acme):
    assert (await acme.owner.post("forms/preview", htmx=True, confirmation_body="{{ first_name | ")).status == 200
