import asyncio
from collections import Counter

import pytest

from app.campaigns.sending.ab_tests import Results, VersionStats
from app.delivery.engine.engine import Engine
from tests.support.waiting import until

TEST = {"subject": "Other", "share": 40, "wait_hours": 2}


def subjects(smtp):
    return Counter(mail.subject for mail in smtp.received)


async def test_the_winner_goes_to_the_rest_after_the_wait(tracking, site, acme, api, smtp, inbox, sent, report, clock):
    everyone = await acme.add_many(30)
    path = await sent(ab_test=TEST)
    assert subjects(smtp) == {"Hi": 6, "Other": 6}
    assert sorted(mail.to for mail in smtp.received) != sorted(everyone[:12])
    for mail in smtp.received:
        await inbox.open(mail.to, **{"agent": "Mozilla/5.0"} if mail.subject == "Hi" else {})
    await report(path)

    clock.advance(minutes=115)
    assert (await report(path))["ab_test"]["winner"] is None
    assert "waiting for another try" not in (await acme.owner.get(path)).text
    clock.advance(minutes=5)
    await asyncio.gather(site.catch_up(), site.catch_up())
    await site.deliver()

    assert (subjects(smtp), sorted(mail.to for mail in smtp.received)) == ({"Hi": 6, "Other": 24}, sorted(everyone))
    result = (await report(path))["ab_test"]
    assert (result["winner"], [(each["recipients"], each["opened"]) for each in result["versions"]]) == (
        "B",
        [(6, 0), (6, 6)],
    )
    assert "too small to mean anything" in (await acme.owner.get(path)).text
    assert (await api.post(f"{path}/winner", version="A")).status_code == 409
    assert (await api.read(path))["status"] == "sent"


async def test_a_test_of_the_body_is_won_by_clicks_and_each_reader_views_their_own(
    tracking, site, acme, smtp, inbox, sent, report, clock
):
    await acme.add_many(6)
    path = await sent(
        body="First [Go](https://example.com)",
        ab_test={"body": "Second [Go](https://example.com)", "share": 30, "metric": "clicks"},
    )
    first, second = sorted(smtp.received, key=lambda mail: mail.text)
    await inbox.open(first.to)
    await inbox.click(second.to, "Go")
    await report(path)

    clock.advance(hours=4)
    await site.catch_up()
    await site.deliver()

    assert Counter(mail.text.split()[0] for mail in smtp.received) == {"First": 1, "Second": 5}
    for mail in (first, smtp.received[-1]):
        assert mail.text.split()[0] in (await inbox.click(mail.to, "View in browser")).response.text


async def test_whoever_leaves_during_the_wait_gets_nothing_and_cancelling_ends_it(
    tracking, site, acme, api, smtp, sent, clock
):
    everyone = await acme.add_many(10)
    path = await sent(ab_test=TEST)
    leaver = min(set(everyone) - {mail.to for mail in smtp.received})
    await acme.owner.post("suppressions", email=leaver)
    await api.create(f"{path}/winner", version="A")
    await site.deliver()
    assert sorted(mail.to for mail in smtp.received) == sorted(set(everyone) - {leaver})

    path = await sent(ab_test=TEST)
    await api.create(f"{path}/cancel")
    clock.advance(days=1)
    await site.catch_up()
    await site.deliver()

    assert len(smtp.received) == 9 + 4


@pytest.fixture
def put_off(tracking, site, acme, api, smtp, draft):
    """Starts a test on half of twice `size` people, of whose mails the server answers the first `number` with 451."""

    async def start(size, number):
        await acme.add_many(2 * size)
        await api.create(f"{(path := await draft(ab_test=TEST | {'share': 50}))}/send")
        tested = await site.sql("SELECT to_address FROM email_sends WHERE test_group IS NOT NULL ORDER BY test_group")
        greylisted = {address for (address,) in tested[:number]}
        smtp.on_recipient = lambda to: "451 4.7.1 Try again later" if to in greylisted else None
        async with Engine.running(site.database):
            await until(lambda: site.value("SELECT min(attempts) FROM email_sends WHERE test_group IS NOT NULL"))
        await site.catch_up()
        return path

    return start


@pytest.mark.parametrize("number", [6, 4])
async def test_the_wait_begins_only_when_the_mail_has_left(site, acme, smtp, put_off, report, clock, number):
    path = await put_off(6, number)
    for _ in range(2):
        clock.advance(hours=3)
        found = (await report(path))["ab_test"]
    assert (found["ends_at"], found["winner"]) == (None, None)
    assert [each["recipients"] for each in found["versions"]] == [0, 6 - number]
    assert "The wait begins when" in (await acme.owner.get(path)).text

    smtp.on_recipient = lambda _: None
    await site.sql("UPDATE email_sends SET due_at = now() WHERE test_group IS NOT NULL")
    await site.deliver()
    await report(path)
    clock.advance(minutes=119)
    assert (await report(path))["ab_test"]["winner"] is None
    clock.advance(minutes=1)
    assert (await report(path))["ab_test"]["winner"] == "A"


@pytest.mark.parametrize(("size", "number", "delay"), [(4, 1, 0), (8, 3, 61)])
async def test_stragglers_neither_hold_up_the_winner_nor_count(
    smtp, inbox, put_off, report, clock, size, number, delay
):
    path = await put_off(size, number)
    assert bool((await report(path))["ab_test"]["ends_at"]) == (not delay)
    for mail in smtp.received:
        await inbox.open(mail.to)

    clock.advance(minutes=delay)
    await report(path)
    clock.advance(hours=2)

    found = (await report(path))["ab_test"]
    counts = [(each["recipients"], each["opened"]) for each in found["versions"]]
    assert (found["winner"], counts) == ("A", [(size // 2 - number,) * 2, (size // 2,) * 2])


async def test_a_wait_that_began_too_early_picks_no_winner(site, put_off, report):
    path = await put_off(2, 2)
    await site.sql("UPDATE campaigns SET test_ends_at = now()")

    found = (await report(path))["ab_test"]

    assert (found["ends_at"], found["winner"]) == (None, None)


async def test_a_test_whose_mail_all_failed_pauses_and_the_owner_hears(tracking, site, acme, api, smtp, sent, report):
    await acme.add_many(10)
    smtp.on_data = lambda to: None if to == acme.owner.email else "554 5.6.0 Content refused"
    path = await sent(ab_test=TEST)

    await report(path)
    await site.deliver()

    page = await acme.owner.get(path)
    assert ((await api.read(path))["status"], smtp.recipients) == ("paused", [acme.owner.email])
    assert ("None of its test" in page.text, "None of its test" in smtp.received[0].text) == (True, True)
    assert ("%" in "".join(page.all("#test td")), "these addresses" in page.text) == (False, False)
    smtp.on_data = lambda _: None
    await api.create(f"{path}/retry")
    await api.create(f"{path}/resume")
    await site.deliver()
    assert (await report(path))["ab_test"]["ends_at"]


async def test_a_paused_test_says_so_and_picks_no_winner(tracking, acme, api, sent, report, clock):
    await acme.add_many(10)
    await report(path := await sent(ab_test=TEST))

    await api.create(f"{path}/pause")
    clock.advance(hours=3)

    assert (await report(path))["ab_test"]["winner"] is None
    assert "Paused. No winner is picked until you resume" in (await acme.owner.get(path)).all("#test header")[0]
    await api.create(f"{path}/resume")
    assert (await report(path))["ab_test"]["winner"] == "A"


async def test_the_rates_outlast_the_mail_log(tracking, site, acme, smtp, sent, report):
    refused, *_ = await acme.add_many(4)
    smtp.on_data = lambda to: "554 5.6.0 Content refused" if to == refused else None
    path = await sent(ab_test=TEST | {"share": 100})

    await site.sql("DELETE FROM email_sends")

    assert sorted(each["recipients"] for each in (await report(path))["ab_test"]["versions"]) == [1, 2]


def test_a_version_that_nobody_got_wins_no_tie():
    assert Results((VersionStats(0, 0, 0, 0), VersionStats(1, 0, 0, 0))).leader == 1


async def test_a_test_needs_tracking_and_two_versions(acme, api, draft):
    await acme.add_many(2)
    assert "needs tracking" in (await api.post(f"{await draft(ab_test=TEST)}/send")).text
    await api.patch("settings", tracking=True)

    for test, expected in (
        ({"subject": "Hi"}, "are the same"),
        ({"body": "{% if %}"}, "Version B: The body has a fault"),
    ):
        refused = await api.post(f"{await draft(ab_test=test)}/send")
        assert (refused.status_code, expected in refused.text) == (409, True)


@pytest.mark.parametrize(
    ("size", "a", "b", "expected"),
    # For the first two, z is 1.91 and 2.02, either side of 1.96.
    [
        (1000, 200, 235, False),
        (1000, 200, 238, True),
        (4, 0, 4, False),
        (500, 0, 0, False),
        (500, 500, 500, False),
        (0, 0, 0, False),
    ],
)
def test_a_difference_means_something_only_beyond_chance(size, a, b, expected):
    assert Results((VersionStats(size, a, 0, a), VersionStats(size, b, 0, b))).is_significant is expected
