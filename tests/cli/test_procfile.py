"""The Procfile under honcho: two web and two worker processes on a PostgreSQL 15 that is not Postwren's own."""

import asyncio
import os
import signal
from collections import Counter
from contextlib import ExitStack, aclosing
from pathlib import Path

import httpx
import pytest
from redis.asyncio import Redis

from app.core.db.database import Database
from tests.conftest import settings_for
from tests.doubles.smtp import MailServer
from tests.support.clients.api_client import ApiClient
from tests.support.programs.installation import POSTWREN, Installation, free_port, is_listening
from tests.support.programs.servers import external_postgres, redis_server
from tests.support.site import Site
from tests.support.waiting import until

PROCFILE = Path(__file__).parents[2] / "Procfile"
MJML = "<mjml><mj-body><mj-section><mj-column><mj-text>Hi</mj-text></mj-column></mj-section></mj-body></mjml>"


@pytest.mark.parametrize("queue", ["postgres", "redis"])
async def test_four_processes_share_the_work_and_outlast_the_database(queue, folder):
    with ExitStack() as servers:
        postgres = servers.enter_context(external_postgres())
        async with MailServer() as smtp, aclosing(Database(settings_for(postgres.url))) as database:
            site = Site(None, database)
            site.set_env(POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{smtp.port}")
            honcho = under_honcho(folder, database.settings)
            if queue == "redis":
                redis = servers.enter_context(ExitStack())
                redis.enter_context(redis_server(redis_port := free_port()))
                honcho.env["REDIS_URL"] = f"redis://127.0.0.1:{redis_port}"
            releases = await asyncio.gather(*(honcho.run("run", "postwren", "migrate") for _ in range(2)))
            assert [(each.status, each.out) for each in releases] == [(0, "The database is up to date.\n")] * 2
            acme = await site.organization("Acme")
            everyone, key = await acme.add_many(400), (await acme.api_client()).key

            async with honcho.running("-f", "Procfile", "start", "-c", "web=2,worker=2", "web", "worker") as running:
                await until(lambda: running.output.count("is running") == 4)
                one, other = (ApiClient(None, key, base_url=f"http://127.0.0.1:{honcho.port + n}") for n in (0, 1))
                await each_periodic_job_runs_once(site, running)

                template = await one.create("templates", name="News", subject="News", mjml_content=MJML)
                campaign = await other.create("campaigns", name="One", template_id=template["id"])
                smtp.after_keeping = lambda _: asyncio.sleep(0.05)
                sendings = await asyncio.gather(
                    *(each.post(f"campaigns/{campaign['id']}/send") for each in (one, other))
                )
                assert sorted(each.is_success for each in sendings) == [False, True]
                await until(site.is_quiet)
                assert smtp.recipients == sorted(everyone)
                if queue == "redis":
                    async with Redis(port=redis_port) as client:
                        assert await client.keys("saq:postwren:*")
                    redis.close()

                postgres.stop()
                await pages_say_that_it_is_down(one, smtp.received[0].link("p"))
                postgres.start()
                if queue == "redis":
                    redis.enter_context(redis_server(redis_port))
                for program in (one, other):
                    assert (await program.get("/health")).status_code == 200
                    assert (await program.get(path_of(smtp.received[0].link("p")))).status_code == 200
                await acme.start_import("email\nlate@example.com")
                await until(lambda: acme.subscriber("late@example.com"))

                await sigterm_lets_requests_and_mail_finish(site, acme, smtp, honcho, running, one)


def under_honcho(folder, settings):
    honcho = Installation(folder, settings)
    honcho.command = Path(POSTWREN).with_name("honcho")
    honcho.env["PATH"] = f"{honcho.command.parent}{os.pathsep}{honcho.env['PATH']}"
    # The same lines, but on loopback.
    (folder / "Procfile").write_text(PROCFILE.read_text().replace("0.0.0.0", "127.0.0.1"))
    return honcho


def path_of(link):
    return httpx.URL(link).path


async def each_periodic_job_runs_once(site, running):
    await until(lambda: site.value("SELECT count(*) = 2 FROM worker_heartbeats"))
    await until(lambda: site.value("SELECT count(*) = 3 FROM periodic_jobs"))
    await site.sql("UPDATE periodic_jobs SET due_at = now() - interval '3 days'")
    await until(lambda: len([line for line in running.log if "job" in line]) >= 3)


async def pages_say_that_it_is_down(program, link):
    for path, words in (
        ("/sign-in", "The database cannot be reached"),
        (path_of(link), "will work again in a few minutes"),
        ("subscribers", "The database cannot be reached"),
        ("/health", "no database"),
    ):
        answer = await program.get(path)
        assert (answer.status_code, words in answer.text) == (503, True), path


async def sigterm_lets_requests_and_mail_finish(site, acme, smtp, honcho, running, program):
    may_finish, kept = asyncio.Event(), len(smtp.received)

    async def slow_body():
        yield b'{"email": '
        await may_finish.wait()
        yield b'"slow@example.com"}'

    smtp.after_keeping = lambda _: may_finish.wait()
    request = asyncio.create_task(program.request("POST", "subscribers", content=slow_body()))
    campaign = await acme.send()
    await until(lambda: len(smtp.received) > kept)

    stopping = asyncio.create_task(running.stop(signal.SIGTERM))
    await until(lambda: not is_listening(honcho.port))
    may_finish.set()
    await stopping

    assert (await request).status_code == 201
    assert "SIGKILL" not in running.output
    outcomes = await site.sql("SELECT status, leased_by FROM email_sends WHERE campaign_id = :id", id=campaign.id)
    sent = len(smtp.received) - kept
    assert Counter(outcomes) == Counter({("sent", None): sent, ("queued", None): 401 - sent})
    assert await site.value("SELECT count(*) FROM worker_heartbeats") == 0
    assert sorted(line["job"] for line in running.log if "job" in line) == ["forget_expired", "purge", "reconcile"]
