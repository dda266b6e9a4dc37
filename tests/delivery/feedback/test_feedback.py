"""Bounces and complaints at the mail server's door, and as returned mail."""

import asyncio

import pytest

from app.core.config.setting_values import Server
from app.delivery.engine.engine import Engine
from app.delivery.feedback import bounce_mailboxes, deliverability, feedback
from app.mail.bounces import reports
from tests.doubles.imap import LOGIN, ImapServer
from tests.support.programs.installation import Installation
from tests.support.scenarios.returned_mail import arf, dsn, free_form, reply
from tests.support.waiting import until


@pytest.fixture
async def mailed(site, acme, smtp):
    """Sends Ann another mail, and gives its bytes."""
    await acme.add_subscriber("ann@example.com")

    async def send():
        await acme.send()
        await site.deliver()
        return smtp.received[-1].raw

    return send


@pytest.fixture
def status(acme):
    async def of_ann():
        return (await acme.subscriber("ann@example.com")).status

    return of_ann


def take(site, mail):
    return feedback.process_returned(site.database, reports.parse(mail))


async def test_a_bad_mailbox_at_the_door_is_suppressed_with_its_evidence(site, acme, rival, smtp, receiver, status):
    await acme.add_endpoint(receiver.url, "email.bounced")
    for team in (acme, rival):
        await team.add_subscriber("ann@example.com")
    await acme.add_subscriber("bo@example.com")
    smtp.on_recipient = lambda to: "550 5.1.1 <b>No such user</b>" if to.startswith("ann") else None

    await acme.send()
    await site.deliver()
    await site.dispatch()

    assert (await status(), (await rival.subscriber("ann@example.com")).status) == ("bounced", "active")
    assert ((await acme.send()).recipient_count, receiver.types) == (1, ["email.bounced"])
    listed = await acme.owner.get("suppressions?q=ANN")
    assert "550 5.1.1 <b>No such user</b>" in (await acme.owner.get(listed.attribute(".row-link", "href"))).text
    assert "1 of 2 mails" in (await acme.owner.get("deliverability/rates")).text


@pytest.mark.parametrize(("make", "expected"), [(dsn, "bounced"), (free_form, "bounced"), (arf, "complained")])
async def test_a_returned_mail_counts_once_and_only_with_our_signature(site, mailed, status, make, expected):
    original = await mailed()
    token = original.partition(b"X-Postwren-Id: ")[2][:48]

    assert not await take(site, make(original.replace(token, token[:32] + b"0" * 16)))
    assert await status() == "active"
    effects = await asyncio.gather(*(take(site, make(original)) for _ in range(3)))
    assert sorted(effect.is_new for effect in effects) == [False, False, True]

    assert await status() == expected
    assert await site.value("SELECT bounced_count + complained_count FROM campaigns") == 1


async def test_the_return_path_alone_ties_a_bounce_even_in_upper_case(site, smtp, mailed, status):
    site.set_env(POSTWREN_BOUNCE_ADDRESS="bounces@mail.example.com")
    await mailed()

    await take(site, f"Delivered-To: {smtp.received[0].sender.upper()}\n".encode() + dsn(b"", to="ANN@EXAMPLE.COM"))

    assert await status() == "bounced"


async def test_blocks_never_suppress_and_soft_bounces_do_at_the_third(site, acme, mailed, status):
    mails = [await mailed() for _ in range(3)]
    for original in mails:
        await take(site, dsn(original, "554 5.7.1 Spam"))
    for mail in (
        dsn(mails[0], "552 5.2.2 Full"),
        dsn(mails[0], "552 5.2.2 Full"),
        dsn(mails[1], to="forwarded@example.net"),
    ):
        await take(site, mail)
    assert await status() == "active"

    await take(site, dsn(mails[2], "552 5.2.2 Full"))
    assert await status() == "bounced"

    entry = await site.value("SELECT id FROM email_suppressions")
    assert (await acme.owner.post(f"suppressions/{entry}/removal", reason="")).status == 422
    await acme.owner.post(f"suppressions/{entry}/removal", reason="She emptied it")
    await take(site, dsn(await mailed(), "552 5.2.2 Full"))
    assert (await status(), await site.sql("SELECT * FROM email_suppressions")) == ("active", [])
    assert (
        await site.value("SELECT changes ->> 'reason' FROM audit_logs WHERE action = 'suppression.removed'")
        == "She emptied it"
    )


async def test_the_command_takes_a_mail_from_a_pipe(site, mailed, status, folder):
    installation, original = Installation(folder, site.database.settings), await mailed()
    down = Installation(folder, site.database.settings)
    down.env["DATABASE_URL"] = f"postgresql://postgres@/none?host={folder}"

    away, later = await asyncio.gather(
        installation.run("bounce", stdin=reply(original, "I am away.")), down.run("bounce", stdin=dsn(original))
    )
    assert (away.status, later.status, await status()) == (0, 75, "active")
    result = await installation.run("bounce", stdin=b"From MAILER-DAEMON Mon Dec 21\n" + dsn(original))

    assert (result.status, result.out, await status()) == (0, "Recorded: hard_bounce.\n", "bounced")


async def test_an_imap_inbox_is_read_and_all_but_our_bounces_stay(site, mailed, status):
    original = await mailed()
    async with ImapServer() as imap:
        site.configure(imap=Server("127.0.0.1", imap.port, False, *LOGIN))
        imap.mails = {3: reply(original, "Lovely!"), 4: dsn(original), 7: dsn(b"Subject: Someone else's\n")}
        async with site.run_worker():
            await until(lambda: site.sql("SELECT 1 FROM bounce_mailboxes WHERE read_at IS NOT NULL"))
        box = await site.value("SELECT id FROM bounce_mailboxes")
        await bounce_mailboxes.read(site.database, box)
        assert (await status(), list(imap.mails), imap.fetched) == ("bounced", [3, 7], [3, 4, 7])

        imap.uid_validity, imap.mails = 2, {1: arf(original)}
        await bounce_mailboxes.read(site.database, box)

    assert await status() == "complained"


async def test_an_organizations_inbox_is_guarded_and_speaks_only_of_its_own_mail(
    site, rival, mailed, status, server_tls
):
    async with ImapServer(server_tls("receiver.test")) as imap:
        imap.mails = {1: dsn(await mailed())}

        async def read_with(password):
            await rival.owner.post(
                "sending/bounce-mailbox", host="receiver.test", port=imap.port, username=LOGIN[0], password=password
            )
            await bounce_mailboxes.read(site.database, await site.value("SELECT id FROM bounce_mailboxes"))
            return (await rival.owner.get("sending")).text

        assert "private network" in await read_with(LOGIN[1])
        site.configure(allow_private_destinations=True)
        assert "refused the user name or password" in await read_with("wrong")
        assert "Last read" in await read_with(LOGIN[1])

    assert (imap.fetched, list(imap.mails), await status()) == ([1], [1], "active")


async def test_a_campaign_that_bounces_too_much_pauses_itself_and_tells_the_owners(site, acme, smtp):
    await acme.add_many(600)
    smtp.on_recipient = lambda to: "550 5.1.1 No such user" if "0@" in to else None
    smtp.after_keeping = lambda _: asyncio.sleep(0.02)

    campaign = await acme.send()
    async with Engine.running(site.database):
        notice = await until(lambda: smtp.last_to(acme.owner.email))

    status, sent, failed, _ = await acme.tally(campaign)
    assert (status, 200 <= sent + failed < 600, "the limit is 5%" in notice.text) == ("paused", True, True)
    assert "It paused itself" in (await acme.owner.get(f"campaigns/{campaign.id}")).text
    smtp.on_recipient, smtp.after_keeping = lambda _: None, None
    await acme.owner.post(f"campaigns/{campaign.id}/resumption")
    await site.deliver()
    assert await acme.tally(campaign) == ("sent", 600 - failed, failed, 0)


@pytest.mark.parametrize(("sent", "complaints", "pauses"), [(999, 50, False), (1_000, 3, False), (1_000, 4, True)])
async def test_complaints_pause_a_campaign_past_the_threshold_and_the_sample(site, acme, sent, complaints, pauses):
    await acme.add_many(1)
    campaign = await acme.send()
    await site.sql(
        "UPDATE campaigns SET recipient_count = 5000, sent_count = :s, complained_count = :c", s=sent, c=complaints
    )

    async with acme.tenant() as tenant:
        assert await deliverability.pause_if_harmful(tenant, campaign.id) is pauses


async def test_erasure_leaves_nothing_of_a_bounce(site, acme, mailed):
    await take(site, dsn(await mailed(), "550 5.1.1 <ann@example.com> unknown"))
    await acme.owner.post("suppressions", email="ann@example.com", status="complained")

    await acme.erase("ann@example.com")

    for (table,) in await site.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"):
        assert await site.sql(f"SELECT t::text FROM {table} t WHERE t::text ILIKE '%ann@%'") == []
    assert (await acme.owner.get("suppressions?q=ann@example.com")).all(".row-link") == ["An erased person"]
