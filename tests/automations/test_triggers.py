import asyncio

from app.audience.subscribers import subscribers
from app.models.accounts import Tier


async def mailed(site, smtp):
    await asyncio.gather(site.dispatch(), site.dispatch())
    await site.deliver()
    return sorted(smtp.recipients)


async def test_a_trigger_made_in_the_dashboard_mails_once_for_each_event_of_its_tag(site, acme, rival, smtp):
    news, offers = await acme.add_tag("news"), await acme.add_tag("offers")
    await acme.add_subscriber("before@example.com", news)
    template = await acme.add_template("{{ first_name }} joined {{ event.tag_name }}")
    form = {"event_type": "tag.subscribed", "template_id": template.id, "tag_id": news.id, "is_active": "on"}
    assert "only news" in (await acme.owner.post("triggers", **form)).text

    await acme.add_subscriber("ann@example.com", news, offers, first_name="Ann")
    await acme.add_subscriber("bo@example.com", offers)
    await rival.add_subscriber("cy@example.com", await rival.add_tag("news"))
    await site.dispatch()
    await site.sql("UPDATE events SET is_pending = true WHERE created_at > (SELECT created_at FROM email_triggers)")

    assert await mailed(site, smtp) == ["ann@example.com"]
    assert smtp.received[0].text.startswith("Ann joined news")
    assert (await acme.owner.delete(f"tags/{news.id}")).status == 409


async def test_for_a_subscribers_event_the_tag_is_one_that_they_have(site, acme, smtp):
    news = await acme.add_tag("news")
    await acme.add_trigger("subscriber.created", news)

    await acme.add_subscriber("ann@example.com", news)
    await acme.add_subscriber("bo@example.com")

    assert await mailed(site, smtp) == ["ann@example.com"]


async def test_imports_fire_triggers_only_when_asked(site, acme, api, smtp):
    await acme.add_trigger("subscriber.created")

    await acme.import_csv("email\nquiet@example.com\n")
    await acme.import_csv("email,status\nloud@example.com,\nleft@example.com,unsubscribed\n", fire_triggers=True)
    await api.create("subscribers/bulk", subscribers=[{"email": "bulk.quiet@example.com"}])
    await api.create("subscribers/bulk", subscribers=[{"email": "bulk.loud@example.com"}], fire_triggers=True)

    assert await mailed(site, smtp) == ["bulk.loud@example.com", "loud@example.com"]


async def test_only_a_transactional_template_follows_someone_who_left(site, acme, smtp):
    await acme.add_trigger("subscriber.unsubscribed", body="Come back")
    await acme.add_trigger("subscriber.unsubscribed", body="Goodbye", category="transactional")

    await acme.add_subscriber("ann@example.com", status="unsubscribed")
    await acme.add_subscriber("bo@example.com", status="bounced")

    assert await mailed(site, smtp) == ["ann@example.com"]
    assert smtp.received[0].text.strip() == "Goodbye"
    assert await site.value("SELECT count(reason) FROM email_sends WHERE status = 'skipped'") == 3


async def test_no_welcome_follows_a_topic_that_was_left_again_or_a_deletion(site, acme, smtp):
    news = await acme.add_tag("news")
    await acme.add_trigger("tag.subscribed")
    ann, bo = await acme.add_subscriber("ann@example.com", news), await acme.add_subscriber("bo@example.com", news)
    async with acme.tenant() as tenant:
        await subscribers.untag(tenant, ann, news)
    await site.dispatch()
    await acme.owner.delete(f"subscribers/{bo.id}")

    assert await mailed(site, smtp) == []
    assert await site.sql("SELECT reason FROM email_sends ORDER BY to_address") == [
        ("They left the tag again.",),
        ("Deleted before it was sent.",),
    ]


async def test_past_the_plans_limit_a_triggered_mail_fails_in_the_open(site, smtp):
    team = await site.organization("Small", tier=Tier.FREE)
    await team.add_trigger("subscriber.created")
    await site.sql("UPDATE organizations SET max_emails_per_month = 2")

    await team.import_csv("a@example.com\nb@example.com\nc@example.com\n", fire_triggers=True)

    assert len(await mailed(site, smtp)) == await site.value("SELECT emails_sent_this_month FROM organizations") == 2
    assert "used up" in await site.value("SELECT reason FROM email_sends WHERE status = 'failed'")
    assert await site.value("SELECT count(*) FROM mail_contents") == 1


async def test_a_template_that_requires_a_variable_is_not_sent_without_it(site, acme, smtp):
    await acme.add_trigger("subscriber.created", variables_schema={"required": ["email", "order"]})

    await acme.add_subscriber("ann@example.com")

    assert await mailed(site, smtp) == []
    for page in ("triggers", "mail-log"):
        assert "requires the variable “order”" in (await acme.owner.get(page)).text


async def test_a_goodbye_with_a_marketing_template_says_that_it_cannot_send(acme, api):
    template, needs = await acme.add_template(), "A goodbye needs a transactional template."
    goodbye = {"event_type": "subscriber.unsubscribed", "template_id": str(template.id)}

    saved = await acme.owner.post("triggers", is_active="on", **goodbye)
    path = f"email-triggers/{(await api.create('email-triggers', **goodbye))['id']}"

    assert (saved.toast, needs in saved.text) == ("The trigger was created, but it cannot send.", True)
    for category, status in (("transactional", "On"), ("marketing", "Cannot send")):
        await api.patch(f"templates/{template.id}", category=category)
        assert (await acme.owner.get("triggers")).all("main .badge") == [status] * 2
        assert (needs in (await acme.owner.get(f"templates/{template.id}")).text) == (status != "On")
        assert bool((await api.read(path, expand="problem"))["problem"]) == (status != "On")


async def test_a_trigger_cannot_send_while_the_plans_mails_are_used_up(site, acme):
    await acme.add_trigger("subscriber.created")
    await site.sql("UPDATE organizations SET max_emails_per_month = 0")

    assert (await acme.owner.get("triggers")).all("main .badge") == ["Cannot send"]
