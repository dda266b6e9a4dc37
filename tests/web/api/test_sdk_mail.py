"""The SDK's templates, emails, campaigns, triggers and webhooks."""

import asyncio

import pytest
from standardwebhooks import Webhook
from subscribeflow import NotFoundError, ValidationError
from subscribeflow.exceptions import ConflictError

from tests.support.waiting import until

MJML = """<mjml><mj-body><mj-section><mj-column>
<mj-text>Welcome to {{company}}</mj-text>
</mj-column></mj-section></mj-body></mjml>"""
SCHEMA = {"type": "object", "properties": {"company": {"type": "string"}}, "required": ["company"]}


@pytest.fixture
async def template(sdk):
    return await sdk.templates.create("Welcome Email", "Hello from {{company}}!", MJML, variables_schema=SCHEMA)


async def test_a_templates_life(sdk, template):
    other = await sdk.templates.create("Offer", "Sale", MJML, category="marketing")
    assert (template.slug, template.category, template.mjml_content) == ("welcome-email", "transactional", MJML)
    assert "<table" in template.compiled_html
    assert await sdk.templates.get("welcome-email") == await sdk.templates.get(template.id) == template
    assert (await sdk.templates.list(category="marketing")).items == [other]
    assert (await sdk.templates.list(skip=1)).items == [template]

    preview = await sdk.templates.preview("welcome-email", {"company": "A & B"})
    assert (preview.subject, "Welcome to A &amp; B" in preview.html) == ("Hello from A & B!", True)
    changed = await sdk.templates.update(template.slug, name="Hi", mjml_content=MJML.replace("Welcome", "Come"))
    assert (changed.slug, changed.variables_schema, "Come to" in changed.compiled_html) == (template.slug, SCHEMA, True)
    with pytest.raises(ValidationError, match="mjml_content: Line 2"):
        await sdk.templates.update(template.slug, mjml_content=MJML.replace("}}", "| shout }}"))

    await sdk.templates.delete(template.slug)
    with pytest.raises(NotFoundError):
        await sdk.templates.get(template.slug)


async def test_an_email_is_sent_once(site, sdk, smtp, template):
    def send():
        return sdk.emails.send("welcome-email", "new@example.com", variables={"company": "Acme"}, idempotency_key="k")

    async with site.run_worker():
        results = await asyncio.gather(send(), send(), send())
        await until(site.is_quiet)

    assert {(result.id, result.template, result.to) for result in results} == {
        (results[0].id, template.slug, "new@example.com")
    }
    assert [mail.text.strip() for mail in smtp.received] == ["Welcome to Acme"]


async def test_a_campaigns_life(site, acme, sdk, smtp, template):
    news, staff = await acme.add_tag("news"), await acme.add_tag("staff")
    await acme.add_subscriber("ann@example.com", news)
    await acme.add_subscriber("bo@example.com", news, staff)
    await acme.add_subscriber("cy@example.com", news, status="unsubscribed")
    assert await sdk.campaigns.count_recipients() == 2
    assert await sdk.campaigns.count_recipients(include_tags=["news", str(staff.id)], match="all") == 1
    with pytest.raises(ValidationError):
        await sdk.campaigns.create("Typo", template.id, tag_filter={"exclude_tags": ["staf"]})

    draft = await sdk.campaigns.create("March", template.id, tag_filter={"include_tags": ["news"]})
    assert (await sdk.campaigns.update(draft.id, name="April")).tag_filter == draft.tag_filter
    await sdk.campaigns.update(draft.id, tag_filter={"include_tags": ["news"], "exclude_tags": ["staff"]})
    assert (await sdk.campaigns.send(draft.id)).total_recipients == 1
    await site.deliver()

    sent = await sdk.campaigns.get(draft.id)
    assert (sent.status, sent.stats.sent_count, sent.stats.pending_count, sent.stats.send_progress) == ("sent", 1, 0, 1)
    assert smtp.recipients == ["ann@example.com"]
    assert "Unsubscribe" in smtp.received[0].text  # Although its template is transactional.
    for again in (sdk.campaigns.send, sdk.campaigns.retry, sdk.campaigns.cancel):
        with pytest.raises(ConflictError):
            await again(draft.id)
    copy = await sdk.campaigns.duplicate(draft.id)
    assert (copy.name, copy.status, copy.tag_filter) == ("April (copy)", "draft", sent.tag_filter)
    assert (await sdk.campaigns.list(status="completed")).items == [sent]
    first = await sdk.campaigns.list(sort_by="name", sort_desc=False, limit=1)
    second = await sdk.campaigns.list(sort_by="name", sort_desc=False, cursor=first.next_cursor)
    assert [each.name for each in (*first, *second)] == ["April", "April (copy)"]


async def test_a_cancelled_campaign_stops_and_accounts_for_everyone(site, acme, sdk, smtp, template):
    await acme.add_many(300)
    smtp.after_keeping = lambda _: asyncio.sleep(0.3)
    campaign = await sdk.campaigns.create("Oops", template.id)

    async with site.run_worker():
        await sdk.campaigns.send(campaign.id)
        await until(lambda: smtp.received)
        assert (await sdk.campaigns.cancel(campaign.id)).status == "cancelled"
        await until(site.is_quiet)

    status, sent, failed, skipped = await acme.tally(campaign)
    assert (status, sent, failed, sent + skipped) == ("cancelled", len(smtp.received), 0, 300)
    assert skipped > 0
    assert await site.value("SELECT emails_sent_this_month FROM organizations") == sent


async def test_a_retry_reaches_only_those_who_failed(site, acme, sdk, smtp, template):
    first, second = await acme.add_many(2)
    smtp.on_recipient = lambda address: "554 5.7.1 Blocked" if address == second else None
    campaign = await sdk.campaigns.create("March", template.id)
    await sdk.campaigns.send(campaign.id)
    await site.deliver()
    smtp.on_recipient = lambda _: None

    assert (await sdk.campaigns.retry(campaign.id)).total_recipients == 1
    await site.deliver()

    assert (smtp.recipients, await acme.tally(campaign)) == ([first, second], ("sent", 2, 0, 0))
    await sdk.templates.delete(template.slug)
    assert (await sdk.campaigns.get(campaign.id)).template_id == template.id


async def test_a_triggers_life(site, sdk, smtp):
    template = await sdk.templates.create("Welcome", "Hello", MJML)
    trigger = await sdk.triggers.create("subscriber.created", template.id, description="Welcome")
    assert await sdk.triggers.list() == [await sdk.triggers.get(trigger.id)] == [trigger]
    with pytest.raises(ConflictError):
        await sdk.templates.delete(template.slug)
    with pytest.raises(ValidationError):
        await sdk.triggers.create("campaign.sent", template.id)

    async with site.run_worker():
        await sdk.subscribers.create("ann@example.com")
        await until(lambda: smtp.received)
    off = await sdk.triggers.update(trigger.id, is_active=False)
    await sdk.subscribers.create("bo@example.com")
    await site.dispatch()
    await site.deliver()

    assert (off.is_active, off.description, smtp.recipients) == (False, "Welcome", ["ann@example.com"])
    await sdk.triggers.delete(trigger.id)
    assert await sdk.triggers.list() == []


async def test_a_webhook_endpoints_life(site, sdk, receiver):
    hook = await sdk.webhooks.create(receiver.url, ["subscriber.created"], description="Shop")
    assert (await sdk.webhooks.list()).items == [await sdk.webhooks.get(hook.id)]
    assert "tag.subscribed" in await sdk.webhooks.list_event_types()
    result = await sdk.webhooks.test(hook.id)
    assert (result.success, result.status_code, receiver.types) == (True, 200, ["webhook.test"])

    receiver.answers = [(500, {}, b"Oops")]
    await sdk.subscribers.create("ann@example.com")
    await site.dispatch()
    [failed] = await sdk.webhooks.list_deliveries(hook.id, status="retrying")
    detail = await sdk.webhooks.get_delivery(hook.id, failed.id)
    assert (detail.response_status_code, detail.response_body, detail.payload) == (500, "Oops", receiver.calls[1].json)
    assert (await sdk.webhooks.get(hook.id)).failure_count == 1
    stats = await sdk.webhooks.get_stats(hook.id, days=1)
    assert (stats.total_deliveries, stats.pending_deliveries, stats.success_rate) == (2, 1, 50)

    rotated = await sdk.webhooks.regenerate_secret(hook.id)
    assert (await sdk.webhooks.retry_delivery(hook.id, failed.id)).success
    assert Webhook(rotated.secret).verify(receiver.calls[2].body, receiver.calls[2].headers) == detail.payload
    [delivered] = await sdk.webhooks.list_all_deliveries(event_type="subscriber.created")
    assert (delivered.status, delivered.attempt_count, delivered.next_retry_at) == ("delivered", 2, None)
    assert (await sdk.webhooks.get_global_stats()).success_rate == 100

    changed = await sdk.webhooks.update(hook.id, events=["tag.subscribed"], is_active=False)
    assert (changed.events, changed.is_active, changed.description) == (["tag.subscribed"], False, "Shop")
    await sdk.webhooks.delete(hook.id)
    assert (await sdk.webhooks.list()).total == 0
