import asyncio
from collections import Counter
from email.utils import parsedate_to_datetime

import pytest

from app.audience.consent import statuses, suppressions, tagging
from app.audience.subscribers import subscribers
from app.delivery.engine import attempts, claims, mail_queue
from app.delivery.engine.engine import Engine
from app.models.audience import Status, Subscriber
from tests.doubles.smtp import MailServer
from tests.support.waiting import until


async def reasons(site):
    return dict(await site.sql("SELECT to_address, reason FROM email_sends WHERE reason IS NOT NULL"))


def hold_at(smtp, number):
    """From this mail on, the server answers only once the returned event is set."""
    release = asyncio.Event()

    async def wait(_):
        if len(smtp.received) >= number:
            await release.wait()

    smtp.after_keeping = wait
    return release


async def test_each_mail_is_personal_and_complete(site, acme, smtp):
    await acme.owner.post("settings", name="Acme", postal_address="1 Main St", email_reply_to="hi@example.com")
    await acme.add_subscriber("zoe@example.com", first_name="Zoë", last_name="Müller", fields={"plan": "gold"})
    body = "{{ first_name }} {{ last_name }}, {{ email }}, {{ metadata.plan }}, {{ organization.name }}"

    campaign = await acme.send(subject="Grüße, {{ first_name }}", body=body)
    await site.deliver()

    (mail,) = smtp.received
    headers = mail.parsed
    assert (mail.sender, headers["From"]) == ("acme@mail.example.com", "Acme <acme@mail.example.com>")
    assert (headers["To"], headers["Subject"], headers["Reply-To"]) == (
        "zoe@example.com",
        "Grüße, Zoë",
        "hi@example.com",
    )
    assert parsedate_to_datetime(headers["Date"]).tzinfo
    assert headers["Message-ID"].startswith(f"<{(await site.value('SELECT id FROM email_sends')).hex}")
    assert headers["List-Id"] == "<acme.mail.example.com>"
    assert headers["List-Unsubscribe"] == f"<{mail.link('u')}>"
    assert headers["List-Unsubscribe-Post"] == "List-Unsubscribe=One-Click"
    for part in (mail.text, mail.html):
        assert "Zoë Müller, zoe@example.com, gold, Acme" in part
        assert "1 Main St" in part
    assert await acme.tally(campaign) == ("sent", 1, 0, 0)
    assert await site.value("SELECT count(*) FROM events WHERE type = 'campaign.sent'") == 1


async def test_one_refusal_costs_that_recipient_alone(site, acme, smtp):
    first, second, third = await acme.add_many(3)
    smtp.on_recipient = lambda to: "554 5.7.1 No thanks" if to == second else None

    campaign = await acme.send()
    await site.deliver()

    assert smtp.recipients == [first, third]
    assert await acme.tally(campaign) == ("sent", 2, 1, 0)
    page = await acme.owner.get(f"mail-log?campaign={campaign.id}&status=failed")
    assert page.all("tbody td:nth-child(-n+2)") == [second, "Failed 554 5.7.1 No thanks"]
    assert (await acme.subscriber(second)).status == "active"


async def test_a_server_that_hangs_up_after_every_fifth_mail_gets_one_copy_of_each(site, acme, smtp):
    everyone = await acme.add_many(40)
    smtp.drop_every = 5

    await acme.send()
    await site.deliver()

    assert smtp.recipients == sorted(everyone)


async def test_two_workers_and_a_slow_server_make_one_copy_of_each(site, acme, smtp):
    everyone = await acme.add_many(120)
    smtp.after_keeping = lambda _: asyncio.sleep(0.05)

    campaign = await acme.send()
    await asyncio.gather(site.deliver(), site.deliver())

    assert smtp.recipients == sorted(everyone)
    assert len(smtp.connections) > site.database.settings.mail_connections
    assert await acme.tally(campaign) == ("sent", 120, 0, 0)


async def test_a_mail_in_flight_for_longer_than_the_lease_is_not_taken_over(site, acme, smtp, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 3)
    everyone = await acme.add_many(1)
    smtp.after_keeping = lambda _: asyncio.sleep(5.5)

    await acme.send()
    await asyncio.gather(site.deliver(), site.deliver())

    assert smtp.recipients == everyone


async def test_a_server_that_defers_for_a_while_gets_everything_in_the_end(site, acme, smtp, monkeypatch):
    monkeypatch.setattr(attempts, "RETRY_AFTER", (0.1,))
    everyone = await acme.add_many(10)
    tries = Counter()

    def three_then_wait(to):
        tries[to] += 1
        return "450 4.7.1 Slow down" if list(tries).index(to) >= 3 and tries[to] < 3 else None

    smtp.on_recipient = three_then_wait
    campaign = await acme.send()
    await site.deliver()

    assert smtp.recipients == sorted(everyone)
    assert await acme.tally(campaign) == ("sent", 10, 0, 0)
    assert await site.sql("SELECT DISTINCT status FROM subscribers") == [("active",)]


async def test_a_mail_that_is_always_deferred_fails_at_last(site, acme, smtp, monkeypatch):
    monkeypatch.setattr(attempts, "RETRY_AFTER", (0.1,))
    monkeypatch.setattr(attempts, "MAX_ATTEMPTS", 2)
    (only,) = await acme.add_many(1)
    smtp.on_recipient = lambda _: "452 4.2.2 Full"

    campaign = await acme.send()
    await site.deliver()

    assert await acme.tally(campaign) == ("failed", 0, 1, 0)
    assert await reasons(site) == {only: "Gave up after 2 tries. 452 4.2.2 Full"}


async def test_a_campaign_waits_for_a_server_that_is_down_and_says_so(site, acme, smtp):
    everyone = await acme.add_many(10)
    await smtp.__aexit__()

    campaign = await acme.send()
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT waiting_reason FROM campaigns"))
        assert "The mail server cannot be reached." in (await acme.owner.get(f"campaigns/{campaign.id}")).text
        async with MailServer(smtp.port) as restarted:
            await until(site.is_quiet)

    assert restarted.recipients == sorted(everyone)
    assert await site.sql("SELECT DISTINCT attempts FROM email_sends") == [(1,)]


async def test_a_server_that_allows_one_connection_gets_everything(site, acme, smtp):
    everyone = await acme.add_many(30)
    smtp.most_connections = 1

    await acme.send()
    await site.deliver()

    assert smtp.recipients == sorted(everyone)


async def test_losing_the_database_mid_campaign_repeats_and_skips_nobody(site, acme, smtp):
    everyone = await acme.add_many(100)
    release = hold_at(smtp, 20)

    campaign = await acme.send()
    async with Engine.running(site.database):
        await until(lambda: len(smtp.received) >= 20)
        await site.sql("""
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity
            WHERE datname = current_database() AND pid <> pg_backend_pid()
        """)
        release.set()
        await until(lambda: len(smtp.received) >= 100)  # The test's own connections are gone too.
        await until(site.is_quiet)

    assert smtp.recipients == sorted(everyone)
    assert await acme.tally(campaign) == ("sent", 100, 0, 0)


async def test_consent_is_checked_again_just_before_sending(site, acme, smtp):
    news = await acme.add_tag("news")
    names = ("stays", "leaves", "untagged", "deleted", "suppressed", "moves")
    people = {name: await acme.add_subscriber(f"{name}@example.com", news) for name in names}
    campaign = await acme.send(include=[news])

    async with acme.tenant() as tenant:
        rows = {name: await tenant.get(Subscriber, person.id) for name, person in people.items()}
        await statuses.stop(tenant, rows["leaves"])
        await tagging.remove(tenant, rows["untagged"], [news])
        await subscribers.delete(tenant, rows["deleted"])
        await suppressions.add(tenant, "suppressed@example.com", Status.BOUNCED, "550")
        await subscribers.update(
            tenant, rows["moves"], subscribers.SubscriberDetails(email="new@example.com", fields={})
        )
    await site.deliver()

    assert smtp.recipients == ["new@example.com", "stays@example.com"]
    assert await acme.tally(campaign) == ("sent", 2, 0, 4)
    assert await reasons(site) == {
        "leaves@example.com": "Unsubscribed before it was sent.",
        "untagged@example.com": "No longer in the audience.",
        "deleted@example.com": "Deleted before it was sent.",
        "suppressed@example.com": "The address is on the suppression list.",
    }


async def test_mail_claimed_before_a_stall_is_checked_again(site, acme, smtp, monkeypatch):
    monkeypatch.setattr(mail_queue, "_FRESH_SECONDS", 0.5)
    site.configure(mail_connections=1)
    await acme.add_many(50)
    release = hold_at(smtp, 10)

    campaign = await acme.send()
    async with Engine.running(site.database):
        await until(lambda: len(smtp.received) == 10)
        assert await site.value("SELECT count(leased_by) FROM email_sends") > 1
        await site.sql("UPDATE subscribers SET status = 'unsubscribed'")
        await asyncio.sleep(0.6)
        release.set()
        await until(site.is_quiet)

    assert await acme.tally(campaign) == ("sent", 10, 0, 40)


async def test_a_template_that_fails_for_one_reader_costs_that_reader_alone(site, acme, smtp):
    await acme.add_subscriber("fine@example.com", fields={"n": 2})
    await acme.add_subscriber("huge@example.com", fields={"n": 10**12})

    campaign = await acme.send(body="{% for i in (1..metadata.n) %}*{% endfor %}")
    await site.deliver()

    assert await acme.tally(campaign) == ("sent", 1, 1, 0)
    assert "too much work" in (await reasons(site))["huge@example.com"]


async def test_organizations_take_turns_however_many_campaigns_one_has(site, acme, rival, smtp):
    site.configure(mail_connections=1)
    smtp.after_keeping = lambda _: asyncio.sleep(0.01)
    await acme.add_many(60)
    await rival.add_many(20)
    for team in (acme, acme, acme, rival):
        await team.send()

    await site.deliver()

    # Sharing by campaign would put the last of the 20 near position 80, and first come first served at 200.
    assert max(n for n, mail in enumerate(smtp.received) if "rival" in mail.to) < 65


async def test_a_sign_in_link_overtakes_a_campaign(site, acme, smtp):
    site.configure(mail_connections=1)
    await acme.add_many(50)
    release = hold_at(smtp, 10)

    await acme.send()
    async with Engine.running(site.database):
        await until(lambda: len(smtp.received) == 10)
        await site.visitor().post("/sign-in", email=acme.owner.email)
        await until(lambda: site.value("SELECT leased_by FROM system_mails"))
        release.set()
        await until(site.is_quiet)

    assert smtp.received[10].to == acme.owner.email


async def test_stopping_the_engine_gives_back_what_it_had_claimed(site, acme, smtp):
    everyone = await acme.add_many(200)
    smtp.after_keeping = lambda _: asyncio.sleep(0.02)

    await acme.send()
    async with Engine.running(site.database):
        await until(lambda: len(smtp.received) >= 20)

    assert await site.value("SELECT count(leased_by) FROM email_sends") == 0
    assert await site.value("SELECT sent_count FROM campaigns") == len(smtp.received)
    await site.deliver()
    assert smtp.recipients == sorted(everyone)


@pytest.mark.parametrize("is_sample", [True, False])
async def test_only_a_sample_organizations_mail_stays_in_the_mailbox_when_there_is_a_provider(site, smtp, is_sample):
    team = await site.organization("Team", is_sample=is_sample)
    everyone = await team.add_many(2)

    await team.send()
    await site.deliver()

    assert smtp.recipients == ([] if is_sample else everyone)
    assert len((await team.owner.get("mailbox")).all("tbody tr")) == (2 if is_sample else 0)
    assert ("No mail is leaving" in (await team.owner.get("")).text) == is_sample
