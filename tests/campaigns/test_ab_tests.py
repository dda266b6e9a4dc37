import asyncio
from collections import Counter

import pytest

from app.campaigns.ab_tests import Group, Standing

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
    await api.made(f"{path}/winner", version="A")
    await site.deliver()
    assert sorted(mail.to for mail in smtp.received) == sorted(set(everyone) - {leaver})

    path = await sent(ab_test=TEST)
    await api.made(f"{path}/cancel")
    clock.advance(days=1)
    await site.catch_up()
    await site.deliver()

    assert len(smtp.received) == 9 + 4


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
    assert Standing((Group(size, a, 0, a), Group(size, b, 0, b))).is_significant is expected
