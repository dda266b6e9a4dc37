import asyncio
import random
import signal
from collections import Counter, defaultdict

import psutil

from app.core.db.database import Database
from app.core.db.embedded import embedded_postgres
from app.core.db.migrations import migrate
from tests.conftest import settings_for
from tests.doubles.smtp import MailServer
from tests.support.programs.installation import Installation
from tests.support.site import Site
from tests.support.waiting import until

CONNECTIONS = 4


async def test_a_worker_killed_mid_campaign_skips_nobody(site, acme, smtp, folder):
    everyone = await acme.add_many(50)
    installation = Installation(folder, site.database.settings, POSTWREN_MAIL_CONNECTIONS=str(CONNECTIONS))

    async def never_answer_after_ten(_):
        if len(smtp.received) > 10:
            await asyncio.Event().wait()

    smtp.after_keeping = never_answer_after_ten
    campaign = await acme.send()
    async with installation.running("worker") as worker:
        # The worst moment: the server has a mail from every connection, and none of them knows.
        await until(lambda: len(smtp.received) == 10 + CONNECTIONS)
        await worker.stop(signal.SIGKILL)
    smtp.after_keeping = None
    async with installation.running("worker"):
        await until(site.is_quiet)

    message_ids = defaultdict(set)
    for mail in smtp.received:
        message_ids[mail.to].add(mail.parsed["Message-ID"])
    assert sorted(message_ids) == sorted(everyone)
    assert len(smtp.received) == 50 + CONNECTIONS
    assert {len(ids) for ids in message_ids.values()} == {1}
    assert await acme.tally(campaign) == ("sent", 50, 0, 0)


async def test_work_that_never_reached_the_queue_is_found_by_the_sweep(site, acme, smtp, folder):
    await acme.add_subscriber("ann@example.com")
    await acme.send()
    await acme.start_import("email\nbo@example.com\n")
    assert await site.value("SELECT count(*) FROM saq_jobs") == 0

    async with Installation(folder, site.database.settings).running("worker") as worker:
        await until(lambda: acme.subscriber("bo@example.com"))
        await until(site.is_quiet)
        assert (await worker.stop(signal.SIGTERM), worker.output) == (0, "The Postwren worker is running.\n")

    assert smtp.recipients == ["ann@example.com"]


def copies(smtp):
    return Counter(mail.to for mail in smtp.received)


async def test_two_workers_killed_at_random_moments_skip_nobody(site, acme, smtp, folder):
    everyone, chance = await acme.add_many(1_500), random.Random(4)
    installation = Installation(folder, site.database.settings, POSTWREN_MAIL_CONNECTIONS=str(CONNECTIONS))
    smtp.after_keeping = lambda _: asyncio.sleep(chance.random() / 25)
    both_run, kills = asyncio.Barrier(3), []

    async def live_and_die():
        for life in range(2):
            async with installation.running("worker") as worker:
                if life == 0:
                    await both_run.wait()
                moment = min(len(smtp.received) + chance.randrange(50, 300), len(everyone))
                await until(lambda moment=moment: len(smtp.received) >= moment)
                await site.sql("DELETE FROM saq_jobs")
                kills.append(await worker.stop(signal.SIGKILL))

    async with asyncio.TaskGroup() as workers:
        workers.create_task(live_and_die())
        workers.create_task(live_and_die())
        await both_run.wait()
        campaign = await acme.send()
    smtp.after_keeping = None
    await site.deliver()

    assert sorted(copies(smtp)) == sorted(everyone)
    assert len(smtp.received) - len(everyone) <= len(kills) * CONNECTIONS
    assert await acme.tally(campaign) == ("sent", len(everyone), 0, 0)


async def test_a_graceful_stop_repeats_nothing(site, acme, smtp, folder):
    everyone = await acme.add_many(30)
    smtp.after_keeping = lambda _: asyncio.sleep(1.5)
    await acme.send()
    async with Installation(folder, site.database.settings).running("worker") as worker:
        await until(lambda: smtp.received)
        assert await worker.stop(signal.SIGTERM) == 0
    smtp.after_keeping = None

    assert await site.value("SELECT count(leased_by) FROM email_sends") == 0
    await site.deliver()
    assert smtp.recipients == sorted(everyone)


async def test_dropped_and_hanging_connections_end_by_themselves(site, acme, smtp, folder):
    everyone = await acme.add_many(60)

    async def misbehave(connection):
        if len(smtp.received) in (10, 20):
            connection.transport.abort()
        elif 30 <= len(smtp.received) < 30 + CONNECTIONS:
            await asyncio.Event().wait()

    smtp.after_keeping = misbehave
    campaign = await acme.send()
    async with Installation(folder, site.database.settings, POSTWREN_MAIL_CONNECTIONS=str(CONNECTIONS)).running(
        "worker"
    ):
        await until(site.is_quiet)

    assert (sorted(copies(smtp)), len(smtp.received)) == (sorted(everyone), 60 + 2 + CONNECTIONS)
    assert await acme.tally(campaign) == ("sent", 60, 0, 0)


async def test_a_crash_of_postgres_mid_campaign_repeats_and_skips_nobody(app, folder):
    async with MailServer() as smtp:
        with embedded_postgres(folder) as url:
            site = Site(app, Database(settings_for(url)))
            site.set_env(POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{smtp.port}")
            await migrate(site.database)
            team = await site.organization("Acme")
            everyone = await team.add_many(400)
            smtp.after_keeping = lambda _: asyncio.sleep(0.03)
            campaign = await team.send()
            async with Installation(folder, site.database.settings).running("worker"):
                await until(lambda: len(smtp.received) > 100)
                postmaster = psutil.Process(int((folder / "postgres/postmaster.pid").read_text().split()[0]))
                postmaster.send_signal(signal.SIGQUIT)
                await until(lambda: not (folder / "postgres/postmaster.pid").exists())
                await asyncio.sleep(2)
                with embedded_postgres(folder):
                    await until(site.is_quiet)
                    await team.start_import("late@example.com")  # SAQ works again too.
                    await until(lambda: team.subscriber("late@example.com"))
                    tally = await team.tally(campaign)
            await site.database.aclose()

    assert (smtp.recipients, tally) == (sorted(everyone), ("sent", 400, 0, 0))
