import asyncio
import signal
from collections import defaultdict

from tests.support.processes import Installation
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
