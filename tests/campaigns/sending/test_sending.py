import asyncio

import pytest


@pytest.mark.parametrize(
    ("include", "match", "exclude", "names"),
    [
        ("", "any", "", "a ab b none"),
        ("a", "any", "", "a ab"),
        ("ab", "any", "", "a ab b"),
        ("ab", "all", "", "ab"),
        ("a", "all", "b", "a"),
        ("", "all", "ab", "none"),
    ],
)
async def test_the_live_count_and_the_send_agree_on_who_gets_it(
    site, acme, rival, smtp, include, match, exclude, names
):
    tags = {name: await acme.add_tag(name) for name in "ab"}
    for name in ("a", "b", "ab", "none"):
        await acme.add_subscriber(f"{name}@example.com", *(tags[letter] for letter in name if letter in tags))
    for status in ("pending", "unsubscribed", "bounced", "complained"):
        await acme.add_subscriber(f"{status}@example.com", *tags.values(), status=status)
    await rival.add_subscriber("theirs@example.com")
    audience = {"include": [tags[n].id for n in include], "match": match, "exclude": [tags[n].id for n in exclude]}

    count = await acme.owner.get("campaigns/audience", params=audience)
    draft = await acme.owner.post(f"campaigns/{(await acme.add_campaign()).id}", name="One", **audience)
    await acme.owner.post(f"{draft.path}/sending")
    await site.deliver()

    assert smtp.recipients == [f"{name}@example.com" for name in names.split()]
    assert count.text.startswith(f"{len(names.split())} subscriber")


async def test_a_double_click_sends_once(site, acme, smtp):
    everyone, draft = await acme.add_many(5), await acme.add_campaign()
    await acme.owner.csrf_token()

    pages = await asyncio.gather(*(acme.owner.post(f"campaigns/{draft.id}/sending") for _ in range(4)))
    await site.deliver()
    pages.append(await acme.owner.post(f"campaigns/{draft.id}/sending"))

    assert ({page.status for page in pages}, smtp.recipients) == ({200}, everyone)
    assert await site.value("SELECT emails_sent_this_month FROM organizations") == 5
    assert pages[-1].all("#progress .stat dd") == ["5", "5", "0", "0"]


async def test_an_empty_audience_is_explained_and_stays_a_draft(acme):
    await acme.add_subscriber("left@example.com", status="unsubscribed")
    draft = await acme.add_campaign()

    before, page = (
        await acme.owner.get(f"campaigns/{draft.id}/sending"),
        await acme.owner.post(f"campaigns/{draft.id}/sending"),
    )

    assert (before.all("button"), page.status) == (["Schedule"], 409)
    assert "Nobody is in this audience" in page.text
    assert await acme.tally(draft) == ("draft", 0, 0, 0)


async def test_an_audience_that_cannot_be_right_is_refused(acme, rival):
    news, retired, theirs = (
        await acme.add_tag("news"),
        await acme.add_tag("old", is_active=False),
        await rival.add_tag("x"),
    )
    draft = await acme.add_campaign()

    async def errors(path=f"campaigns/{draft.id}", **given):
        return list((await acme.owner.post(path, name="One", **given)).errors)

    assert await errors(include=news.id, exclude=news.id) == ["exclude"]
    assert await errors(include=retired.id) == await errors(include=theirs.id) == ["include"]
    assert await errors("campaigns", template_id=(await rival.add_template()).id) == ["template_id"]


async def test_what_changed_after_the_review_is_not_sent_unseen(acme):
    await acme.add_many(1)
    draft = await acme.add_campaign()
    review = await acme.owner.get(f"campaigns/{draft.id}")
    reviewed = (await acme.owner.get(review.attribute("[hx-get*=sending]", "hx-get"))).typed("reviewed")
    await acme.owner.post(f"templates/{draft.template_id}", name="Letter", subject="Half done", body="...")

    page = await acme.owner.post(f"campaigns/{draft.id}/sending", reviewed=reviewed)

    assert (page.status, "changed after you opened it" in page.text) == (409, True)


async def test_more_recipients_than_were_confirmed_bring_a_new_question(site, acme):
    await acme.add_many(2)
    path = f"campaigns/{(await acme.add_campaign()).id}/sending"
    counted = (await acme.owner.get(path)).typed("counted")
    await acme.add_subscriber("late@example.com")

    again = await acme.owner.post(path, counted=counted)

    assert (again.status, again.attribute("[hx-confirm]", "hx-confirm")) == (409, "Send to 3 subscribers?")
    assert await site.value("SELECT count(*) FROM email_sends") == 0
    await acme.owner.post(path, counted=again.typed("counted"))
    assert await site.value("SELECT count(*) FROM email_sends") == 3


async def test_sending_freezes_the_content_and_the_campaign(site, acme, smtp):
    await acme.add_many(1)
    campaign = await acme.send(subject="As sent")

    await acme.owner.post(f"templates/{campaign.template_id}", name="Letter", subject="Changed", body="...")
    edit = await acme.owner.post(f"campaigns/{campaign.id}", name="Other", template_id=campaign.template_id)
    await acme.owner.delete(f"templates/{campaign.template_id}")
    await site.deliver()

    assert smtp.received[0].parsed["Subject"] == "As sent"
    assert (edit.status, (await acme.owner.delete(f"campaigns/{campaign.id}")).status) == (409, 409)
    assert "As sent" in (await acme.owner.get(f"campaigns/{campaign.id}")).text


async def test_a_test_goes_to_one_address_and_leaves_the_draft_alone(site, acme, smtp):
    await acme.add_many(3)
    draft = await acme.add_campaign(subject="News", body="For {{ email }}")

    page = await acme.owner.post(f"campaigns/{draft.id}/tests", htmx=True, email="me@example.com")
    await site.deliver()

    (mail,) = smtp.received
    assert (page.all("#fate"), mail.parsed["Subject"]) == (["On its way…"], "[Test] News")
    assert "For me@example.com" in mail.text
    assert "no topics to choose" in (await site.visitor().get(mail.link("p"))).text
    assert await acme.tally(draft) == ("draft", 0, 0, 0)


async def test_with_no_provider_members_read_their_own_mail_under_a_banner(site, acme, rival):
    await acme.add_subscriber("ann@example.com", first_name="<Ann>")
    await acme.send(subject="Grüße", body="Hello {{ first_name }} <script>alert(1)</script>")
    await site.deliver()

    listing = await acme.owner.get("mailbox")
    mail = await acme.owner.get(listing.attribute(".row-link", "href"))

    assert (listing.all(".row-link"), "no mail is leaving" in listing.text) == (["Grüße"], True)
    assert ("Hello &lt;Ann&gt;" in mail.attribute("iframe", "srcdoc"), mail.all("main script")) == (True, [])
    assert (await rival.owner.get("mailbox")).all(".row-link") == []


async def test_a_test_mail_that_fails_says_why(site, acme, smtp):
    smtp.on_recipient = lambda _: "550 5.7.1 Not wanted here"
    page = await acme.owner.post(f"campaigns/{(await acme.add_campaign()).id}/tests", htmx=True, email="a@example.com")

    await site.deliver()

    assert "Not wanted here" in (await acme.owner.get(page.attribute("#fate", "hx-get"), htmx=True)).text
