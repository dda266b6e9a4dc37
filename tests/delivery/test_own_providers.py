"""An organization's own provider, rate limits, and steering a campaign."""

import asyncio
import csv
import io
from itertools import pairwise

import pytest

from app.core.config.setting_values import Rate
from app.delivery.engine import pacing
from app.delivery.engine.engine import Engine
from app.delivery.engine.outcome_store import OutcomeStore
from tests.doubles.smtp import MailServer
from tests.support.waiting import until

LOGIN = ("acme", " pass word ")


@pytest.fixture
async def own(site, server_tls):
    site.configure(allow_private_destinations=True)
    async with MailServer(login=LOGIN, starttls=server_tls("receiver.test")) as server:
        yield server


def save(team, server, **changes):
    form = {"kind": "smtp", "host": "receiver.test", "port": server.port, "from_address": "news@acme.example.com"}
    return team.owner.post("sending/provider", **form | {"username": LOGIN[0], "password": LOGIN[1]} | changes)


async def result_of_test(team):
    return (await team.owner.post("sending/tests", htmx=True)).text


async def test_an_organization_sends_through_its_own_server_and_no_other_does(site, acme, rival, smtp, own):
    site.set_env(POSTWREN_BOUNCE_ADDRESS="bounces@mail.example.com")
    await save(acme, own)
    ours, theirs = await acme.add_many(2), await rival.add_many(2)

    await acme.send()
    await rival.send()
    await site.deliver()

    assert (own.recipients, smtp.recipients) == (ours, theirs)
    assert (own.received[0].sender, own.received[0].parsed["From"]) == (
        "news@acme.example.com",
        "Acme <news@acme.example.com>",
    )
    assert smtp.received[0].sender.startswith("bounces+")
    assert b"pass word" not in await site.value("SELECT config FROM mail_providers")
    assert "pass word" not in (await acme.owner.get("sending/provider")).response.text


async def test_the_test_button_explains_each_failure(site, acme, own):
    cases = [
        ({"password": "wrong"}, "refused the user name or password"),
        ({"host": "127.0.0.1"}, "certificate could not be verified"),
        ({"host": "nowhere.test"}, "could not be resolved"),
        ({"implicit_tls": "on"}, "Try STARTTLS"),
        ({"username": "", "password": ""}, "Authentication required"),
        ({}, f"took a mail to {acme.owner.email}"),
    ]
    for changes, words in cases:
        await save(acme, own, **changes)
        assert words in await result_of_test(acme)

    connections = len(own.connections)
    site.configure(allow_private_destinations=False)
    assert "private network" in await result_of_test(acme)
    assert len(own.connections) == connections


async def test_a_stored_password_is_kept_but_never_sent_to_another_host(acme, own):
    await save(acme, own)

    assert (await save(acme, own, password="", host="127.0.0.1")).errors == {"password": "Enter the password."}
    await save(acme, own, password="", rate="14/s")
    assert "took a mail" in await result_of_test(acme)


async def test_a_wrong_password_holds_the_queue_tells_the_owners_and_ends_when_mended(site, acme, smtp, own):
    await save(acme, own, password="wrong")
    everyone = await acme.add_many(5)

    campaign = await acme.send()
    async with Engine.running(site.database):
        [notice] = await until(lambda: smtp.received)
        assert "Mail is held up" in (await acme.owner.get("")).text
        await save(acme, own)
        await until(site.is_quiet)

    assert (notice.to, "user name or password" in notice.text, len(smtp.received)) == (acme.owner.email, True, 1)
    assert (own.recipients, await acme.tally(campaign)) == (everyone, ("sent", 5, 0, 0))
    assert "Mail is held up" not in (await acme.owner.get("")).text


async def test_one_organizations_hanging_server_holds_up_no_other(site, acme, rival, smtp, own):
    await save(acme, own)
    await acme.add_many(20)
    theirs, release = await rival.add_many(20), asyncio.Event()
    own.after_keeping = lambda _: release.wait()

    await acme.send()
    async with Engine.running(site.database):
        await until(lambda: len(own.received) == 4)
        await rival.send()
        await until(lambda: smtp.recipients == sorted(theirs))
        assert len(own.received) == 4
        release.set()


async def test_workers_never_get_the_same_slot_of_a_rate(site):
    stores = [await OutcomeStore.open(site.database.dsn) for _ in range(2)]
    pacers, waits = [pacing.Pacer(store, "provider", Rate(2, 3600), 100) for store in stores], []

    for pacer in pacers * 2:
        waits.append(await pacer.seconds_until_slot())
        pacer.spend()
    for store in stores:
        await store.close(1)

    assert [round((later - earlier) / 1800, 1) for earlier, later in pairwise(waits)] == [1, 1, 1]


async def test_two_workers_share_a_rate_and_skipped_mail_uses_none_of_it(site, acme, smtp):
    site.configure(mail_rate=Rate(1, 3600))
    await acme.add_many(300)

    campaign = await acme.send()
    async with Engine.running(site.database), Engine.running(site.database):
        await until(lambda: site.sql("SELECT 1 FROM mail_rates WHERE next_at > now() + interval '2 h'"))
        await until(lambda: smtp.received)
        await acme.owner.post(f"campaigns/{campaign.id}/cancellation")
        await until(site.is_quiet)

    assert await acme.tally(campaign) == ("cancelled", 1, 0, 299)


async def test_a_rate_slows_mail_and_loses_none(site, acme, smtp):
    site.configure(mail_rate=Rate(20, 1))
    everyone = await acme.add_many(40)

    await acme.send()
    await asyncio.gather(site.deliver(), site.deliver())

    assert smtp.recipients == sorted(everyone)
    assert await site.value("SELECT (SELECT next_at FROM mail_rates) - started_at >= interval '2 s' FROM campaigns")


async def test_a_paused_campaign_waits_and_whoever_leaves_meanwhile_is_skipped(site, acme, smtp):
    everyone = await acme.add_many(100)
    smtp.after_keeping = lambda _: asyncio.sleep(0.2)
    campaign = await acme.send()

    async with site.run_worker():
        await until(lambda: smtp.received)
        await acme.owner.post(f"campaigns/{campaign.id}/pause")
        await until(lambda: site.value("SELECT count(leased_by) = 0 FROM email_sends"))
        before, smtp.after_keeping = len(smtp.received), None
        leaver = await acme.subscriber(min(set(everyone) - set(smtp.recipients)))
        await acme.owner.post("suppressions", email=leaver.email)
        await asyncio.sleep(1.2)
        assert (await acme.tally(campaign))[0] == "paused"
        assert len(smtp.received) == before
        await acme.owner.post(f"campaigns/{campaign.id}/resumption")
        await until(site.is_quiet)

    assert smtp.recipients == sorted(set(everyone) - {leaver.email})
    assert await acme.tally(campaign) == ("sent", 99, 0, 1)


async def test_a_campaigns_log_is_exported_with_reasons_as_text(site, acme, smtp):
    first, second = await acme.add_many(2)
    smtp.on_recipient = lambda to: "550 5.1.1 No such user" if to == second else None
    campaign = await acme.send()
    await site.deliver()
    await acme.send()
    await site.sql("UPDATE campaigns SET name = '=1+1'")

    export = await acme.owner.get(f"mail-log/export?campaign={campaign.id}")

    rows = sorted(
        csv.DictReader(io.StringIO(export.response.content.decode("utf-8-sig"))), key=lambda row: row["email"]
    )
    assert [[row[name] for name in ("email", "outcome", "reason", "afterwards", "campaign")] for row in rows] == [
        [first, "sent", "", "", "'=1+1"],
        [second, "failed", "550 5.1.1 No such user", "hard_bounce", "'=1+1"],
    ]
