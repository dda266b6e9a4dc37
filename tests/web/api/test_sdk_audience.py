"""The `subscribeflow` SDK, unchanged, against a running server. Its models refuse any field they do not know."""

from datetime import timedelta
from uuid import uuid4

import pytest
from subscribeflow import AuthenticationError, NotFoundError, SubscribeFlowClient, ValidationError
from subscribeflow.exceptions import ConflictError, LimitExceededError

from app.core import clock
from app.models.accounts import Tier


async def test_a_subscribers_life(sdk):
    ann = await sdk.subscribers.create("Ann+x@Example.com", tags=["news"], metadata={"plan": "free", "seats": 2})
    assert (ann.email, ann.status, [tag.name for tag in ann.tags]) == ("ann+x@example.com", "active", ["news"])
    assert await sdk.subscribers.get(ann.id) == await sdk.subscribers.get_by_email("ANN+x@example.com") == ann
    assert await sdk.subscribers.get_or_create("ann+x@example.com", tags=["other"]) == (ann, False)
    assert [(tag.name, tag.is_public) for tag in await sdk.tags.list()] == [("news", False)]
    with pytest.raises(ConflictError):
        await sdk.subscribers.create("ann+x@example.com")

    changed = await sdk.subscribers.update(ann.id, metadata={"plan": "pro"}, status="unsubscribed")
    assert (changed.metadata, changed.status) == ({"plan": "pro", "seats": 2}, "unsubscribed")
    assert changed.updated_at > ann.updated_at
    assert (await sdk.subscribers.update(ann.id, status="active")).status == "active"

    await sdk.subscribers.delete(ann.id)
    for missing in (ann.id, "no-such-id"):
        with pytest.raises(NotFoundError):
            await sdk.subscribers.get(missing)
    assert (await sdk.subscribers.get_or_create("ann+x@example.com"))[1] is True


async def test_subscribers_are_listed_by_page_and_by_filter(sdk, acme):
    everyone, news = await acme.add_many(5), await acme.add_tag("news")
    await acme.add_subscriber("gone@example.com", news, status="unsubscribed")

    pages = [await sdk.subscribers.list(limit=2, status="active")]
    while pages[-1].next_cursor:
        pages.append(await sdk.subscribers.list(limit=2, status="active", cursor=pages[-1].next_cursor))

    assert [(len(page), page.total) for page in pages] == [(2, 5), (2, 5), (1, 5)]
    assert sorted(each.email for page in pages for each in page) == everyone
    for named in (str(news.id), "NEWS"):
        assert [each.email for each in await sdk.subscribers.list(tag=named)] == ["gone@example.com"]


async def test_tags_are_added_and_removed_by_id_or_by_name(sdk):
    ann, news = await sdk.subscribers.create("ann@example.com"), await sdk.tags.create("news", category="Letters")

    result = await sdk.subscribers.add_tags(ann.id, [news.id, "Big Spender", "big spender", "News"])
    assert (result.total, [(tag.name, tag.category) for tag in result.tags]) == (
        2,
        [("Big Spender", None), ("news", "Letters")],
    )
    with pytest.raises(ValidationError) as refusal:
        await sdk.subscribers.add_tags(ann.id, ["fresh", str(uuid4())])
    assert refusal.value.errors[0]["loc"] == ["body", "tag_ids"]
    assert (await sdk.tags.list()).total == 2

    await sdk.subscribers.remove_tag(ann.id, news.id)
    await sdk.subscribers.remove_tag(ann.id, "Big Spender")
    assert (await sdk.subscribers.get(ann.id)).tags == []


@pytest.mark.parametrize("name", ["Product Updates", "a/b//c/", "50% off?", "Grüße #1", "%2F"])
async def test_a_tags_life(sdk, name):
    tag, created = await sdk.tags.get_or_create(name, description="Monthly")
    assert (created, tag.name, tag.is_public, tag.category) == (True, name, True, None)
    assert await sdk.tags.get_or_create(name) == (tag, False)
    await sdk.subscribers.create("ann@example.com", tags=[name])

    changed = await sdk.tags.update(tag.id, category="News", is_public=False)
    assert (changed.description, changed.category, changed.is_public) == ("Monthly", "News", False)
    assert await sdk.tags.get(tag.id) == await sdk.tags.get_by_name(name) == changed
    assert changed.subscriber_count == 1

    await sdk.tags.delete(tag.id)
    with pytest.raises(NotFoundError):
        await sdk.tags.get_by_name(name)


async def test_a_notes_life(sdk):
    ann = await sdk.subscribers.create("ann@example.com")
    first = await sdk.notes.create(
        ann.id, "Asked about 100% cotton", source="contact_form", subject="Sizes", metadata={"a": 1}
    )
    second = await sdk.notes.create(ann.id, "Called back")

    async def found(**query):
        return [note.id for note in await sdk.notes.list(ann.id, **query)]

    assert (second.source, second.subject, await sdk.notes.get(ann.id, first.id)) == ("api", None, first)
    assert (await found(), await found(sort="asc")) == ([second.id, first.id], [first.id, second.id])
    assert (
        await found(source="contact_form")
        == await found(search="COTTON sizes")
        == await found(search="%")
        == [first.id]
    )
    assert await found(created_after=first.created_at.isoformat()) == [second.id]
    assert await found(created_before="2020-01-01") == []
    assert await found(sort="asc", cursor=(await sdk.notes.list(ann.id, sort="asc", limit=1)).next_cursor) == [
        second.id
    ]

    changed = await sdk.notes.update(ann.id, first.id, metadata={"b": 2})  # It sends null for the others.
    assert (changed.content, changed.subject, changed.metadata) == (first.content, "Sizes", {"a": 1, "b": 2})
    await sdk.notes.delete(ann.id, first.id)
    assert await found() == [second.id]


async def test_a_reader_chooses_topics_with_a_token(site, acme, sdk):
    news, offers, secret = [await sdk.tags.create(name, is_public=name != "vip") for name in ("news", "offers", "vip")]
    ann = await sdk.subscribers.create("ann@example.com", tags=["news", "vip"])
    token = await sdk.subscribers.generate_token(ann.id)
    reader = sdk.preference_center(token.token)

    shown = await reader.get_preferences()
    assert timedelta(minutes=50) < token.expires_at - clock.now() <= timedelta(hours=1)
    assert [[tag["name"] for tag in tags] for tags in (shown.subscribed_tags, shown.available_tags)] == [
        ["news"],
        ["offers"],
    ]
    assert shown.subscriber["email"] == "ann@example.com"
    assert (await reader.subscribe_tag(offers.id)).is_subscribed is True
    assert (await reader.unsubscribe_tag(news.id)).is_subscribed is False
    with pytest.raises(NotFoundError):
        await reader.unsubscribe_tag(secret.id)

    await acme.import_csv("email,tags\nann@example.com,news\n")
    assert (await acme.subscriber("ann@example.com")).tag_names == ["offers", "vip"]
    assert "offers" in (await site.visitor().get(f"/p/{token.token}")).text


async def test_a_reader_exports_and_erases_their_data(site, acme, sdk, receiver):
    await acme.add_endpoint(receiver.url)
    await acme.import_csv(
        "email,first name,status\nzebedee@example.com,Zebedee,\nzebedee@example.com,Zebedee,2024-01-01\n"
    )
    ann = await sdk.subscribers.get_by_email("zebedee@example.com")
    await sdk.subscribers.update(ann.id, metadata={"nick": "Zebedee"})
    await sdk.notes.create(ann.id, "Zebedee called")
    await sdk.templates.create("Hi", "Hi {{ first_name }}", "<mjml><mj-body></mj-body></mjml>")
    await sdk.emails.send("hi", "zebedee@example.com")
    campaign = await acme.send()
    await site.deliver()
    await site.dispatch()
    reader = sdk.preference_center((await sdk.subscribers.generate_token(ann.id)).token)

    export = await reader.export_data()
    assert (export.metadata, export.subscriber["notes"][0]["content"]) == ({"nick": "Zebedee"}, "Zebedee called")
    assert (export.subscription_history[0]["source"], len(export.subscriber["mails"])) == ("import", 2)
    assert (await reader.delete_account()).success

    for (table,) in await site.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"):
        assert await site.sql(f"SELECT t::text FROM {table} t WHERE t::text ILIKE '%zebedee%'") == []
    assert await acme.tally(campaign) == ("sent", 1, 0, 0)
    await site.dispatch()
    assert receiver.calls[-1].json["data"] == {"id": ann.id, "subscriber_id": ann.id}
    with pytest.raises(NotFoundError):
        await reader.get_preferences()
    with pytest.raises(ConflictError, match="own confirmed signup"):
        await sdk.subscribers.create("zebedee@example.com")


async def test_errors_arrive_as_the_sdks_own(site, live_url):
    small = await site.organization("Small", tier=Tier.FREE)
    await small.add_many(500)

    with pytest.raises(LimitExceededError) as refusal:
        await SubscribeFlowClient((await small.api_client()).key, base_url=live_url).subscribers.create(
            "one@example.com"
        )
    with pytest.raises(AuthenticationError):
        await SubscribeFlowClient("pw_live_guess", base_url=live_url).tags.list()

    error = refusal.value
    assert (error.limit, error.current, error.max_value) == ("subscribers", 500, 500)
    assert "500 of 500" in (await small.owner.get(error.upgrade_url)).text
    again = SubscribeFlowClient((await small.api_client()).key, base_url=live_url)
    assert (await again.subscribers.get_or_create("reader0@small.example.com"))[1] is False
