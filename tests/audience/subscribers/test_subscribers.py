import asyncio

import pytest


async def listed(team, query=""):
    return (await team.owner.get(f"subscribers{query}", htmx=True)).all(".row-link")


async def test_adding_someone_records_who_did_it(site, acme):
    news = await acme.add_tag("news", display_name="The News")
    fields = {"field_key": ["city", ""], "field_value": ["Bern", ""]}

    page = await acme.owner.post("subscribers", email=" Ann@Example.COM", first_name="Ann", tags=[news.id], **fields)

    ann = await acme.subscriber("ann@example.com")
    assert (ann.status, ann.tag_names, ann.fields) == ("active", ["news"], {"city": "Bern"})
    assert (page.all("h1"), page.all("#timeline strong")) == (["Ann"], ["The News", "Subscribed"])
    assert page.all("#timeline .hint")[0].endswith("Dashboard · The owner · 192.0.2.1")
    assert await site.sql("SELECT type FROM events ORDER BY created_at") == [
        ("subscriber.created",),
        ("tag.subscribed",),
    ]
    assert await site.value("SELECT actor FROM audit_logs WHERE action = 'subscriber.created'") == "The owner"


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("email", "", "Enter an email address."),
        ("email", "ann@example", "is not a valid email address"),
        ("email", "ann@example.com\r\nBcc: bo@example.com", "is not a valid email address"),
        ("email", "TAKEN@example.com", "taken@example.com is already on your list."),
        ("email", "a" * 250 + "@example.com", "at most 254 characters"),
        ("first_name", "A" * 101, "Use at most 100 characters. This has 101."),
    ],
    ids=lambda value: repr(value[:20]),
)
async def test_a_bad_value_is_explained_beside_its_field_and_nothing_typed_is_lost(acme, field, value, message):
    await acme.add_subscriber("taken@example.com")
    news = await acme.add_tag("news")
    typed = {"email": "ann@example.com", "last_name": "Lee", "field_key": "city", "field_value": "Bern", field: value}

    page = await acme.owner.post("subscribers", htmx=True, tags=[news.id], **typed)

    assert (page.status, list(page.errors), message in page.errors[field]) == (422, [field], True)
    assert (page.typed("last_name"), page.typed("field_value"), page.all("label:has([checked])")) == (
        "Lee",
        "Bern",
        ["news"],
    )
    assert page.typed(field) == value.replace("\r", "").replace("\x00", "\ufffd")
    assert await listed(acme) == ["taken@example.com"]


async def test_two_people_adding_one_address_make_one_subscriber(acme):
    await acme.owner.csrf_token()

    pages = await asyncio.gather(*(acme.owner.post("subscribers", email="ann@example.com") for _ in range(3)))

    assert sorted(page.status for page in pages) == [200, 422, 422]


async def test_another_tenants_tag_cannot_be_given(acme, rival):
    theirs = await rival.add_tag("theirs")

    page = await acme.owner.post("subscribers", email="ann@example.com", tags=[theirs.id])

    assert (page.status, list(page.errors)) == (422, ["tags"])


async def test_editing_keeps_the_type_of_fields_that_were_not_touched(acme):
    ann = await acme.add_subscriber(
        "ann@example.com", fields={"seats": 3, "bio": "two\nlines", "city": "Bern", "old": "x"}
    )
    form = await acme.owner.get(f"subscribers/{ann.id}/edit")
    shown = {
        row.css("input")[0].attributes["value"]: row.css("input")[1].attributes["value"]
        for row in form.html.css(".pair")
    }
    shown = {key: value for key, value in shown.items() if key not in ("old", "", None)} | {"city": "Basel"}

    await acme.owner.post(
        f"subscribers/{ann.id}", email="new@example.com", field_key=[*shown], field_value=[*shown.values()]
    )

    assert (await acme.subscriber("new@example.com")).fields == {"seats": 3, "bio": "two\nlines", "city": "Basel"}


async def test_deleting_someone_keeps_the_campaigns_count(site, acme):
    ann = await acme.add_subscriber("ann@example.com")
    campaign = await acme.send()
    await site.deliver()
    assert (
        (await acme.owner.get(f"subscribers/{ann.id}"))
        .all("#timeline .mail")[0]
        .startswith("In the mailbox: Issue one")
    )

    await acme.owner.delete(f"subscribers/{ann.id}")

    assert (await listed(acme), await acme.tally(campaign)) == ([], ("sent", 1, 0, 0))


@pytest.mark.parametrize(
    ("words", "found"),
    [
        ("zoe", ["z.m@example.com"]),
        ("MÜL zo", ["z.m@example.com"]),
        ("o'brien", ["pat_ob@shop.example.org"]),
        ("shop", ["pat_ob@shop.example.org"]),
        ("pat_ob@shop.ex", ["pat_ob@shop.example.org"]),
        ("Z.M@example.com", ["z.m@example.com"]),
        ("иван", ["ivan@example.net"]),
        ("zoe brien", []),
        ("%", []),
        ("' & !( :* \\", []),
    ],
)
async def test_search_finds_the_beginnings_of_words(acme, rival, words, found):
    await acme.add_subscriber("z.m@example.com", first_name="Zoë", last_name="Müller")
    await acme.add_subscriber("pat_ob@shop.example.org", first_name="Pat", last_name="O'Brien")
    await acme.add_subscriber("ivan@example.net", first_name="Иван")
    await rival.add_subscriber("zoe@shop.example.com")

    assert (await acme.owner.get("subscribers", params={"q": words})).all(".row-link") == found


async def test_filters_combine_and_the_count_agrees(acme):
    news = await acme.add_tag("news")
    await acme.add_subscriber("ann@example.com", news)
    await acme.add_subscriber("bo@example.com", news, status="bounced")
    await acme.add_subscriber("cy@example.com")

    assert await listed(acme, f"?tag={news.id}") == ["bo@example.com", "ann@example.com"]
    assert await listed(acme, f"?tag={news.id}&status=active") == ["ann@example.com"]
    assert (await acme.owner.get("subscribers/count?status=active")).text == "2 subscribers"


async def test_paging_shows_everyone_once_while_the_list_changes(acme):
    everyone = await acme.add_many(120)
    pages = [await acme.owner.get("subscribers?q=reader")]

    while pages[-1].html.css("[rel=next]"):
        await acme.add_subscriber(f"reader.late{len(pages)}@example.com")
        pages.append(await acme.owner.get(pages[-1].attribute("[rel=next]", "href")))

    assert sorted(email for page in pages for email in page.all(".row-link")) == sorted(everyone)
    back = await acme.owner.get(pages[-1].attribute("[rel=prev]", "href"))
    assert (back.all(".row-link"), back.typed("q")) == (pages[1].all(".row-link"), "reader")


async def test_the_overview_charts_joins_and_departures(site, acme):
    await acme.import_csv("email,status,created_at\nold@example.com,,2020-01-01\ngone@example.com,bounced,2020-01-01\n")
    await acme.import_csv("email,created_at\nleaver@example.com,2020-01-01\nnew@example.com,\nnewer@example.com,\n")
    await acme.import_csv("email,status\nleaver@example.com,unsubscribed\n")

    growth, overview = await acme.owner.get("growth"), await acme.owner.get("")

    assert growth.all(".stat dd") == ["3", "2", "1"]
    assert [title.rpartition(" ")[2] for title in growth.all("rect title")] == ["2"] * 90 + ["3"]
    assert overview.all(".steps .done a") == ["Import your subscribers"]
