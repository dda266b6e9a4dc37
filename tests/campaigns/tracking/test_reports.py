import csv
import io
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

from app.campaigns.tracking import bot_detection
from app.privacy import retention

ANN, BO, CY = "ann@example.com", "bo@example.com", "cy@example.com"
SHOP = "https://example.com/shop?a=1&b=2"


@pytest.fixture(autouse=True)
async def readers(acme):
    return [await acme.add_subscriber(email, first_name=email.partition("@")[0]) for email in (ANN, BO, CY)]


def numbers(report, *names):
    return tuple(report[name] for name in names or ("opened", "clicked", "machine_opened", "machine_clicked"))


async def test_nothing_is_tracked_until_the_organization_and_the_campaign_say_so(api, inbox, sent, report):
    untracked = await sent(tracking=True)
    assert (inbox.links(ANN)["Shop"], inbox.page(ANN).css("img")) == (SHOP, [])
    await api.patch("settings", tracking=True)
    await sent(tracking=False, utm={"source": "news"})
    assert (inbox.links(ANN)["Shop"], inbox.page(ANN).css("img")) == (f"{SHOP}&utm_source=news", [])

    await sent()

    paths = {text: url.removeprefix("http://postwren.test")[:3] for text, url in inbox.links(ANN).items()}
    assert paths == {
        "Shop": "/t/",
        "Yours": "/t/",
        "Us": "mai",
        "View in browser": "/v/",
        "Choose your topics": "/p/",
        "Unsubscribe": "/u/",
    }
    assert numbers(await report(untracked)) == (None,) * 4


async def test_each_person_counts_once_and_a_click_is_an_open_too(
    tracking, site, acme, api, inbox, sent, report, clock
):
    path = await sent()

    for _ in range(2):
        assert (await inbox.open(ANN)).headers["Content-Type"] == "image/gif"
        assert (await inbox.click(ANN, "Shop")).headers["Location"] == SHOP
        await report(path)
    clock.advance(hours=2)
    assert (await inbox.click(ANN, "Yours")).headers["Location"] == "https://example.com/for/ann"
    assert (await inbox.click(BO, "Yours")).headers["Location"] == "https://example.com/for/bo"
    await site.as_reader(inbox.links(CY)["Unsubscribe"])

    found = await report(path)
    assert numbers(found, "sent", "delivered", "opened", "clicked", "unsubscribed") == (3, None, 2, 2, 1)
    assert found["links"] == [{"url": "https://example.com/for/…", "clicked": 2}, {"url": SHOP, "clicked": 1}]
    assert [(hour["opened"], hour["clicked"]) for hour in found["hours"]] == [(1, 1), (1, 1)]
    assert [each["email"] for each in (await api.read(f"{path}/activity", link=SHOP))["items"]] == [ANN]
    assert (await acme.owner.get(f"{path}/people?deed=unsubscribed")).all(".row-link") == [CY]
    assert "Opened66.7%2 people" in "".join((await acme.owner.get(path)).all("#results dt, #results dd"))
    rows = {
        row["email"]: row
        for row in csv.DictReader(io.StringIO((await api.get(f"{path}/export")).content.decode("utf-8-sig")))
    }
    assert rows[ANN]["links"] == f"{SHOP} https://example.com/for/…"
    assert [(bool(rows[each]["opened_at"]), bool(rows[each]["unsubscribed_at"])) for each in (BO, CY)] == [
        (True, False),
        (False, True),
    ]


async def test_machines_are_counted_apart(tracking, inbox, sent, report, clock):
    path = await sent(body=" ".join(f"[{n}](https://example.com/{n})" for n in range(3)))

    await inbox.open(ANN, agent="Mozilla/5.0")
    await inbox.open(BO, ip_address="17.58.1.1")
    await inbox.click(ANN, "0", method="HEAD")
    for text in "012":
        await inbox.click(BO, text)
    clock.advance(minutes=-1)
    await inbox.click(CY, "0")  # The moment it arrived.
    clock.advance(minutes=1)

    assert (numbers(found := await report(path)), found["links"]) == ((0, 0, 2, 3), [])
    await inbox.click(BO, "1")
    assert numbers(await report(path)) == (1, 1, 2, 3)


@pytest.mark.parametrize(
    ("agent", "expected"),
    [
        ("Mozilla/5.0 (Windows NT 5.1; rv:11.0) Gecko Firefox/11.0 (via ggpht.com GoogleImageProxy)", False),
        ("YahooMailProxy; https://help.yahoo.com/kb/yahoo-mail-proxy-SLN28749.html", False),
        ("Mozilla/5.0 (Linux; Android 13; CUBOT KingKong) Chrome/126.0 Mobile Safari/537.36", False),
        ("Mozilla/4.0 (compatible; ms-office; MSOffice 16)", False),
        ("Slackbot-LinkExpanding 1.0", True),
        ("Barracuda Sentinel (EE)", True),
        (None, True),
    ],
)
def test_a_mail_providers_picture_proxy_is_a_person(agent, expected):
    assert bot_detection.is_machine("GET", agent, "2001:db8::1") is expected


async def test_a_reader_who_opts_out_is_tracked_in_no_mail_old_or_new(
    tracking, site, acme, readers, inbox, sent, report
):
    path = await sent()
    preferences = inbox.links(ANN)["Choose your topics"]

    assert "is not recorded" in (await site.as_reader(f"{preferences}/tracking")).text
    assert (await inbox.click(ANN, "Shop")).status == 302
    assert numbers(await report(path)) == (0, 0, 0, 0)
    assert (await site.as_reader(f"{preferences}/tracking", is_allowed="on")).status == 403
    await sent()
    assert (inbox.links(ANN)["Shop"], inbox.page(ANN).css("img")) == (SHOP, [])
    assert (
        "Do not track me" in (await site.as_reader(f"/p/{acme.fresh_token(readers[0])}/tracking", is_allowed="on")).text
    )


async def test_a_link_still_leads_on_when_nothing_can_be_stored(tracking, site, inbox, sent):
    await sent()
    await site.sql("DROP TABLE tracking_hits")

    assert (await inbox.click(ANN, "Shop")).headers["Location"] == SHOP


async def test_opens_and_clicks_are_webhook_events(tracking, acme, receiver, inbox, sent, report):
    await acme.add_endpoint(receiver.url, "email.opened", "email.clicked")
    path = await sent()

    for _ in range(2):
        await inbox.click(ANN, "Yours")
        await report(path)

    said = sorted((event["type"], event["data"]["email"], event["data"].get("url")) for event in receiver.events)
    assert said == [("email.clicked", ANN, "https://example.com/for/ann"), ("email.opened", ANN, None)]
    assert {f"campaigns/{event['data']['campaign_id']}" for event in receiver.events} == {path}


async def test_segments_and_the_timeline_know_who_did_what(tracking, acme, readers, inbox, sent, report, clock):
    campaign_id = (path := await sent()).partition("/")[2]
    await acme.add_subscriber("late@example.com", status="unsubscribed")
    await inbox.open(BO)
    await report(path)
    clock.advance(days=9)
    await inbox.click(ANN, "Shop")
    await report(path)

    for number, (condition, expected) in enumerate(
        [
            (("campaign", "opened", campaign_id), ["ann", "bo"]),
            (("campaign", "not_opened", campaign_id), ["cy"]),
            (("campaign", "clicked", campaign_id), ["ann"]),
            (("campaign", "not_clicked", campaign_id), ["bo", "cy"]),
            (("last_open", "within_days", 5), ["ann"]),
            (("last_open", "not_within_days", 5), ["bo", "cy", "late"]),
            (("last_click", "within_days", 5), ["ann"]),
            (("clicked_link", "contains", "/SHOP"), ["ann"]),
            (("clicked_link", "not_contains", "/shop"), ["bo", "cy", "late"]),
        ]
    ):
        assert await acme.listed(segment=(await acme.add_segment(condition, name=str(number))).id) == expected, (
            condition
        )
    lines = (await acme.owner.get(f"subscribers/{readers[0].id}")).all("#timeline li")
    assert [line.split()[0] for line in lines] == ["Clicked", "Opened", "Sent:", "Subscribed"]


async def test_a_resend_is_for_those_known_not_to_have_opened(tracking, site, acme, api, smtp, inbox, sent, report):
    await acme.add_subscriber("di@example.com")
    path = await sent()
    await acme.add_subscriber("late@example.com")
    await inbox.open(ANN)
    await inbox.open(BO, agent="Mozilla/5.0")
    await report(path)

    editor = await acme.owner.post(f"{path}/resends")
    await inbox.open("di@example.com")
    await report(path)
    await api.create(f"campaigns/{editor.path.split('/')[-2]}/send")
    await site.deliver()

    assert [mail.to for mail in smtp.received[4:]] == [CY]


async def test_totals_outlive_erasure_and_retention(tracking, site, acme, inbox, sent, report, clock):
    path = await sent()
    await inbox.click(ANN, "Yours")
    await inbox.click(BO, "Yours")
    await report(path)

    await acme.erase(ANN)
    assert await site.value("SELECT count(DISTINCT subscriber_id) FROM mail_activity") == 1
    clock.advance(days=366)
    await retention.purge(site.database)
    await inbox.click(BO, "Yours")

    assert numbers(await report(path), "opened", "clicked") == (2, 2)
    assert await site.value("SELECT count(*) FROM mail_activity") == 0


async def test_a_readers_detail_in_a_query_reaches_the_site_as_it_is(tracking, acme, inbox, sent):
    await acme.add_subscriber(to := "di+x@example.com", first_name="Zoë & #1")

    await sent(
        body=(
            "[Go](https://example.com/?e={{ email }}&n={{- first_name | upcase -}}&x={{ metadata.none }}) a?b= "
            "{{ email }}"
        )
    )

    query = urlsplit((await inbox.click(to, "Go")).headers["Location"]).query
    assert (parse_qsl(query), f"b= {to}" in inbox.page(to).text()) == ([("e", to), ("n", "ZOË & #1")], True)


async def test_the_export_streams_from_a_real_server(api, live_url, sent):
    path = await sent()

    async with httpx.AsyncClient(headers=api.client.headers, trust_env=False, timeout=60) as client:
        assert (await client.get(f"{live_url}/api/v1/{path}/export")).text.count("@example.com") == 3


async def test_the_progress_that_says_it_has_finished_brings_the_resend_button(tracking, site, acme, api, smtp, draft):
    await api.create(f"{(path := await draft())}/send")
    assert "Resend to non-openers" not in (await acme.owner.get(path)).text
    assert "%" not in "".join((await acme.owner.get(path)).all("#results dd"))

    await site.deliver()

    assert "Resend to non-openers" in (await acme.owner.get(f"{path}/progress", htmx=True)).text
