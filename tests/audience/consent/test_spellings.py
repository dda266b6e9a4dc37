"""Earlier versions stored a curly apostrophe and the like as typed. Those people are found, and their opt-outs hold."""

from contextlib import asynccontextmanager

import pytest

from app.core.db.migrations import migrate
from app.core.text import addresses
from app.delivery.feedback import feedback
from app.mail.bounces.reports import Report
from app.mail.links.links import ReaderLink
from app.models.outgoing import EmailSend
from app.models.sending import FeedbackKind


def curly(name):
    return f"o\u2019{name}@example.com"


def straight(name):
    return f"o'{name}@example.com"


@pytest.fixture
def before_the_upgrade(site, monkeypatch):
    @asynccontextmanager
    async def storing_as_typed():
        with monkeypatch.context() as patched:
            patched.setattr(addresses, "as_stored", str.lower)
            yield
        await migrate(site.database, "0023")
        await migrate(site.database)
        await site.database.aclose()

    return storing_as_typed


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


async def as_reader(acme, subscriber, path, **form):
    """By the link in a mail."""
    token = ReaderLink(subscriber.id, subscriber.id).token(acme.site.database.settings)
    assert (await acme.site.as_reader(path.format(token), **form)).status == 200


async def report(acme, send_id, kind):
    async with acme.tenant() as tenant:
        await feedback.record(tenant, await tenant.get(EmailSend, send_id), Report(kind, "Said so"), "A test", "")


async def test_every_way_in_reads_the_address_that_was_meant(site, scenario, acme, api):
    form = await acme.add_form(is_double_opt_in=False)
    await acme.owner.post("suppressions", email=straight("left"))

    await acme.owner.post("subscribers", email=curly("dashboard"))
    await api.create("subscribers", email=curly("api"))
    await api.create("subscribers/bulk", subscribers=[{"email": curly("bulk")}])
    await acme.import_csv(f"email\nmailto:{curly('import')}?subject=Hi\n{curly('left')}\n")
    await site.as_reader(form.path, email=curly("signup"))

    assert await scenario.reached() == [straight(name) for name in ("api", "bulk", "dashboard", "import", "signup")]


async def test_a_stored_subscriber_is_corrected_with_all_that_names_them(site, scenario, acme, api, before_the_upgrade):
    letter, receipt = await acme.add_template(), await acme.add_template(category="transactional")
    async with before_the_upgrade():
        stored = [await acme.add_subscriber(email) for email in (curly("neil"), "İpek@example.com")]
        segment = await acme.add_segment(("email", "is", curly("neil")))
        waiting = await api.create("emails/send", template_slug=letter.slug, to=curly("neil"))
        stranger = await api.create("emails/send", template_slug=receipt.slug, to=curly("stranger"))
        upload = await acme.import_csv(f"email\n{curly('neil')}\n{curly('new')}\n", is_confirmed=False)

    for email in (curly("neil"), straight("neil"), "İpek@example.com", "ipek@example.com", stored[1].email):
        assert (await api.read(f"subscribers/by-email/{email}"))["id"] in [str(each.id) for each in stored]
    assert await acme.listed(segment=segment.id) == ["o'neil"]

    await api.create(f"imports/{upload.id}/confirm")
    await acme.run_import(upload.id)
    assert await acme.listed() == ["ipek", "o'neil", "o'new"]

    await as_reader(acme, stored[0], "/u/{}")
    await report(acme, stranger["id"], FeedbackKind.COMPLAINT)
    await acme.add_subscriber(straight("stranger"))
    assert await scenario.reached() == ["ipek@example.com", straight("new")]
    assert (await api.read(f"emails/{waiting['id']}"))["status"] == "skipped"


async def test_opt_outs_that_outlived_their_subscriber_hold(site, scenario, acme, rival, api, news, before_the_upgrade):
    erased = [curly("erased"), "ALİ.ÇELİK@GMAİL.COM", "anne\u2013marie@example.com", "\uff4b\uff45\uff4e@example.com"]
    async with before_the_upgrade():
        await acme.owner.post("suppressions", email=curly("listed"))
        await acme.owner.post("suppressions", email=curly("spam"), status="complained")
        await acme.owner.post("suppressions", email="ann@strasse.example")
        for email in erased:
            await acme.erase(addresses.normalise(email))
        gone = await acme.add_subscriber(curly("self"))
        await site.as_reader(f"/p/{acme.fresh_token(gone)}/erasure")
        for name, path in (("topic", f"/p/{{}}/topics/{news.id}"), ("untracked", "/p/{}/tracking")):
            await as_reader(acme, subscriber := await acme.add_subscriber(curly(name), news), path)
            await acme.owner.delete(f"subscribers/{subscriber.id}")
        await site.sql("DELETE FROM events")
        await site.sql("DELETE FROM audit_logs WHERE changes ->> 'to' IS NULL")

    names = ("listed", "spam", "self", "topic", "untracked")
    everyone = [*erased, *map(curly, names), *map(straight, names), "ann@straße.example"]
    for team in (acme, rival):
        await team.import_csv("\n".join(["email", *everyone]), "news")

    assert await acme.listed() == ["ann", "o'listed", "o'spam", "o'topic", "o'untracked"]
    assert len(await rival.listed(status="active")) == 10
    assert await scenario.reached(news) == [straight("untracked")]
    assert (await acme.subscriber(straight("untracked"))).is_untracked
    assert (await api.post("subscribers", email=straight("self"))).status_code == 409
    letter, receipt = await acme.add_template(), await acme.add_template(category="transactional")
    for template, to in ((letter, straight("erased")), (receipt, curly("spam"))):
        assert (await api.create("emails/send", template_slug=template.slug, to=to))["status"] == "skipped"

    await site.as_reader((await acme.add_form([news])).path, email=curly("self"), topic=news.id)
    await site.deliver()
    await site.as_reader(scenario.smtp.last_to(straight("self")).link("c"))
    assert await scenario.reached(news) == [straight("self"), straight("untracked")]


async def test_where_both_spellings_were_stored_each_gets_the_others_opt_outs(
    site, scenario, acme, api, news, before_the_upgrade
):
    async with before_the_upgrade():
        names = ("wrong", "right", "topic", "pause", "bounced", "listed", "erased")
        wrong = {name: await acme.add_subscriber(curly(name), news) for name in names}
        right = {name: await acme.add_subscriber(straight(name), news) for name in names}
        await acme.send(include=[news], subject="Campaign")
        await as_reader(acme, wrong["wrong"], "/u/{}")
        await as_reader(acme, right["right"], "/u/{}")
        await as_reader(acme, wrong["topic"], f"/p/{{}}/topics/{news.id}")
        await as_reader(acme, wrong["pause"], "/p/{}/pause", months=1)
        await acme.owner.post("suppressions", email=curly("bounced"), status="bounced")
        await acme.owner.delete(f"subscribers/{wrong['listed'].id}")
        await acme.owner.post("suppressions", email=curly("listed"))
        await acme.owner.delete(f"subscribers/{wrong['erased'].id}")
        await acme.erase(curly("erased"))

    await site.deliver()

    assert scenario.smtp.recipients == [straight("bounced")]
    assert await acme.listed(status="unsubscribed") == sorted(
        ["o'wrong", "o'right", "o'listed", "o'erased", "o\u2019wrong", "o\u2019right"]
    )
    assert "is a misspelling of o'wrong@example.com" in (await acme.owner.get(f"subscribers/{wrong['wrong'].id}")).text
    assert (await api.patch(f"subscribers/{wrong['topic'].id}", first_name="Mary")).json()["email"] == curly("topic")


async def test_a_later_opt_out_of_either_spelling_holds_for_both(site, scenario, acme, api, news, before_the_upgrade):
    names = ("link", "click", "api", "import", "bulk", "listed", "spam", "topic", "pause", "tracking", "bounce", "gone")
    async with before_the_upgrade():
        wrong = {name: await acme.add_subscriber(curly(name), news) for name in (*names, "erased")}
        right = {name: await acme.add_subscriber(straight(name), news) for name in (*names, "erased")}
        await acme.send()
        await site.sql("UPDATE email_sends SET status = 'sent'")
    mail_to = dict(await site.sql("SELECT to_address, id FROM email_sends"))

    await as_reader(acme, wrong["link"], "/u/{}")
    await as_reader(acme, right["click"], "/u/{}", **{"List-Unsubscribe": "One-Click"})
    await api.patch(f"subscribers/{wrong['api'].id}", status="unsubscribed")
    await acme.import_csv(f"email,status\n{curly('import')},unsubscribed\n")
    await acme.in_bulk("unsubscribe", ids=[str(wrong["bulk"].id)])
    await acme.owner.post("suppressions", email=curly("listed"))
    await report(acme, mail_to[curly("spam")], FeedbackKind.COMPLAINT)
    await as_reader(acme, wrong["topic"], f"/p/{{}}/topics/{news.id}")
    await as_reader(acme, right["pause"], "/p/{}/pause", months=1)
    await as_reader(acme, wrong["tracking"], "/p/{}/tracking")
    await report(acme, mail_to[curly("bounce")], FeedbackKind.HARD_BOUNCE)
    await acme.owner.delete(f"subscribers/{right['gone'].id}")
    await acme.owner.post("privacy/erasure", email=curly("erased"))

    # The mail server here takes no curly address, so the rows show who would be mailed.
    campaign = await acme.send(include=[news])
    queued = await site.sql("SELECT to_address FROM email_sends WHERE campaign_id = :id", id=campaign.id)
    assert {to for (to,) in queued} == {straight("bounce"), straight("gone"), straight("tracking"), curly("tracking")}
    assert (await acme.subscriber(straight("tracking"))).is_untracked
    assert (await acme.subscriber(straight("gone"))).id == wrong["gone"].id
    assert await site.sql("SELECT to_address FROM email_sends WHERE to_address ~ 'erased'") == []
    assert await acme.listed(q="erased") == []


async def test_an_erased_address_with_several_oddities_is_recognised(site, acme, api, before_the_upgrade):
    erased = ["İrİs.o\u2019x@example.com", "İda\u2013li.d\u2018or@example.com", "İ.o\u2019x@strasse.example"]
    erased.append("İİİİİ.o\u2019x\u2013y@gmail.com")
    async with before_the_upgrade():
        gone = await acme.add_subscriber("İ.o\u2019x@example.com")
        await site.as_reader(f"/p/{acme.fresh_token(gone)}/erasure")
        for email in erased:
            await acme.erase(addresses.normalise(email))
        await site.sql("DELETE FROM events")
        await site.sql("DELETE FROM audit_logs")

    old_list = ["İ.o\u2019x@example.com", "İ.o\u2019x@straße.example", *erased]
    await acme.import_csv("\n".join(["email", *old_list]))
    await api.create("subscribers/bulk", subscribers=[{"email": email} for email in old_list])

    assert await acme.listed() == []
    assert (await api.post("subscribers", email=old_list[0])).status_code == 409
    assert (await api.create("subscribers", email=erased[0]))["status"] == "unsubscribed"
    await acme.erase(addresses.normalise(erased[-1]))


OPT_OUTS = ("link", "click", "api", "import", "bulk", "listed", "spam", "topic", "pause", "erased")
HARMLESS = ("bounce", "stays", "tracking")


async def add_at(acme, domain, tag):
    return {name: await acme.add_subscriber(f"{name}@{domain}", tag) for name in (*OPT_OUTS, *HARMLESS)}


async def opt_out_in_every_way(acme, api, people, news):
    await as_reader(acme, people["link"], "/u/{}")
    await as_reader(acme, people["click"], "/u/{}", **{"List-Unsubscribe": "One-Click"})
    await api.patch(f"subscribers/{people['api'].id}", status="unsubscribed")
    await acme.import_csv(f"email,status\n{people['import'].email},unsubscribed\n")
    await acme.in_bulk("unsubscribe", ids=[str(people["bulk"].id)])
    for name, status in (("listed", "unsubscribed"), ("spam", "complained"), ("bounce", "bounced")):
        await acme.owner.post("suppressions", email=people[name].email, status=status)
    await as_reader(acme, people["topic"], f"/p/{{}}/topics/{news.id}")
    await as_reader(acme, people["pause"], "/p/{}/pause", months=1)
    await as_reader(acme, people["tracking"], "/p/{}/tracking")
    await acme.erase(people["erased"].email)


async def assert_only_the_harmless_are_mailed(acme, news, domain):
    campaign = await acme.send(include=[news])
    await acme.site.deliver()
    sent = "SELECT to_address FROM email_sends WHERE campaign_id = :id AND status = 'sent'"
    mailed = sorted(to for (to,) in await acme.site.sql(sent, id=campaign.id) if to.endswith(domain))
    assert mailed == [f"{name}@{domain}" for name in HARMLESS]
    assert (await acme.subscriber(f"tracking@{domain}")).is_untracked


@pytest.mark.parametrize("way_in", ["import", "api", "move"])
async def test_opt_outs_at_a_domain_that_the_browser_rewrote_hold_for_whoever_arrives_at_the_exact_one(
    acme, api, news, before_the_upgrade, way_in
):
    async with before_the_upgrade():
        people = await add_at(acme, "strasse.example", news)
        await opt_out_in_every_way(acme, api, people, news)

    if way_in == "import":
        await acme.import_csv("\n".join(["email", *(f"{name}@straße.example" for name in people)]), "news")
    for name in people:
        if way_in == "api":
            await api.create("subscribers", email=f"{name}@straße.example", tags=["news"])
        elif way_in == "move":
            moving = await acme.add_subscriber(f"{name}@example.com", news)
            await api.patch(f"subscribers/{moving.id}", email=f"{name}@straße.example")

    await assert_only_the_harmless_are_mailed(acme, news, "straße.example")
    assert (await acme.subscriber("spam@straße.example")).status == "complained"
    assert (await acme.subscriber("stays@strasse.example")).id == people["stays"].id


@pytest.mark.parametrize("is_later", [False, True])
async def test_they_hold_for_a_subscriber_who_is_at_the_exact_domain_already(
    acme, api, news, before_the_upgrade, is_later
):
    old, exact = ("οδοσ-1.example", "οδος-1.example") if is_later else ("strasse.example", "straße.example")
    async with before_the_upgrade():
        people = await add_at(acme, old, news)
        await add_at(acme, exact, news)
        if not is_later:
            await opt_out_in_every_way(acme, api, people, news)
    if is_later:
        await opt_out_in_every_way(acme, api, people, news)

    await assert_only_the_harmless_are_mailed(acme, news, exact)


async def test_they_hold_for_single_mail_and_outlive_their_subscriber(site, acme, api, news, before_the_upgrade):
    letter = await acme.add_template()
    async with before_the_upgrade():
        people = await add_at(acme, "strasse.example", news)
    await as_reader(acme, people["link"], "/u/{}")
    await as_reader(acme, people["pause"], "/p/{}/pause", months=1)
    await as_reader(acme, people["topic"], f"/p/{{}}/topics/{news.id}")

    for name, status in (("link", "skipped"), ("pause", "skipped"), ("stays", "queued")):
        mail = await api.create("emails/send", template_slug=letter.slug, to=f"{name}@straße.example")
        assert mail["status"] == status

    for name in ("link", "topic"):
        await acme.owner.delete(f"subscribers/{people[name].id}")
    for domain in ("straße.example", "strasse.example"):
        rows = [{"email": f"{name}@{domain}", "tags": ["news"]} for name in ("link", "topic")]
        await api.create("subscribers/bulk", subscribers=rows)
        assert (await acme.subscriber(f"link@{domain}")).status == "unsubscribed"
    for domain in ("straße.example", "strasse.example"):
        await api.create("subscribers/bulk", subscribers=[{"email": f"topic@{domain}", "tags": ["news"]}])
        assert (await api.read(f"subscribers/by-email/topic@{domain}"))["tags"] == []


async def test_the_two_domains_stay_two_people(site, acme, api, smtp, news, before_the_upgrade):
    async with before_the_upgrade():
        kai, lu = [await acme.add_subscriber(f"{name}@strasse.example", news) for name in ("kai", "lu")]
        await as_reader(acme, lu, "/u/{}")
    assert (await api.read("subscribers/by-email/kai@straße.example"))["email"] == kai.email

    exact = await acme.add_subscriber("kai@straße.example")
    assert (await api.read("subscribers/by-email/kai@straße.example"))["id"] == str(exact.id)
    await acme.erase(exact.email)
    await site.as_reader((await acme.add_form([news])).path, email="lu@straße.example", topic=news.id)
    await site.deliver()
    await site.as_reader(smtp.last_to("lu@xn--strae-oqa.example").link("c"))

    await acme.send(include=[news])
    await site.deliver()
    assert smtp.recipients == [kai.email, *["lu@xn--strae-oqa.example"] * 2]  # Her confirmation, and the campaign.
    assert (await acme.subscriber(lu.email)).status == "unsubscribed"


async def test_in_a_new_organization_the_two_domains_share_nothing(acme, api):
    await as_reader(acme, await acme.add_subscriber("lu@strasse.example"), "/u/{}")

    assert (await api.get("subscribers/by-email/lu@straße.example")).status_code == 404
    assert (await api.create("subscribers", email="lu@straße.example"))["status"] == "active"


async def test_a_reader_whose_domain_the_browser_rewrote_is_mailed_their_link(site, acme, smtp):
    await acme.add_subscriber("ann@strasse.example")

    await site.as_reader("/r/acme", email="ann@straße.example")
    await site.deliver()

    assert smtp.recipients == ["ann@strasse.example"]


async def test_users_still_sign_in_to_their_accounts(site, acme, rival, smtp, before_the_upgrade):
    async with before_the_upgrade():
        await acme.member("admin", "i\u0307pek@example.com")
        await acme.member("admin", "ann@strasse.example")
        await acme.member("admin", straight("neil"))
        await rival.member("admin", curly("neil"))

    for typed in ("İpek@example.com", "ann@straße.example", curly("neil")):
        await site.visitor().post("/sign-in", email=typed)
    mailed = {to for (to,) in await site.sql("SELECT to_address FROM system_mails")}
    await site.deliver()

    assert mailed == {"ipek@example.com", "ann@strasse.example", straight("neil"), curly("neil")}
    assert (await site.visitor().post(smtp.last_to("ipek@example.com").link("sign-in"))).path == "/o/acme"
