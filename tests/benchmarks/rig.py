"""What the benchmarks share: a database, Postfix's two programs, a large list, and a real worker."""

import asyncio
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import psutil

from app.cli import processes
from app.core.db.database import Database
from app.core.db.embedded import embedded_postgres
from app.core.db.migrations import migrate
from app.delivery import sending_config
from app.mail.message import dkim
from app.models.sending import SendingDomain
from tests.conftest import settings_for
from tests.support.programs import debian
from tests.support.programs.installation import Installation, free_port, is_listening
from tests.support.site import Site

POSTFIX = debian.CACHE / "postfix"
POSTFIX_ENV = {"LD_LIBRARY_PATH": str(POSTFIX / "usr/lib/postfix")}
WORDS = "the harvest came late this year and our café found a slower sweeter roast for every kind of morning"
SIZE = 30 * 1024


def unpack_postfix():
    debian.unpack(POSTFIX / "usr/sbin/smtp-sink", "postfix")


@contextmanager
def sink():
    """Yields its port, and a function that gives its own count of the mails it got."""
    port, as_nobody = free_port(), ["-u", "nobody"] if os.geteuid() == 0 else []
    command = [POSTFIX / "usr/sbin/smtp-sink", *as_nobody, "-c", "-h", "sink.test", f"127.0.0.1:{port}", "256"]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, env=POSTFIX_ENV, stdout=log) as process:
        try:
            for _ in range(100):
                time.sleep(0.05)
                if is_listening(port):
                    break
            yield port, lambda: int(re.findall(r"mesg=(\d+)", Path(log.name).read_text()[-200:])[-1])
        finally:
            process.terminate()


def smtp_source_rate(messages, connections, size):
    with sink() as (port, received):
        options = f"-d -s {connections} -m {messages} -l {size} -M source.test -f a@example.com -t b@example.com"
        started = time.monotonic()
        subprocess.run(
            [POSTFIX / "usr/sbin/smtp-source", *options.split(), f"127.0.0.1:{port}"], env=POSTFIX_ENV, check=True
        )
        seconds = time.monotonic() - started
        assert received() == messages
    return messages / seconds


def newsletter(paragraphs):
    words = WORDS.split()
    chance = random.Random(1)
    texts = [" ".join(chance.choices(words, k=60)).capitalize() + "." for _ in range(paragraphs)]
    texts.insert(len(texts) // 2, "{% if metadata.city %}News from {{ metadata.city }}, {{ first_name }}.{% endif %}")
    ending = "Sent to {{ email }}. [Choose your topics]({{ preference_center_url }})"
    return "\n\n".join(["# Hello {{ first_name }} {{ last_name }}", *texts, ending])


async def content_of_size(site):
    """The shortest newsletter whose whole mail has `SIZE` bytes, and that mail's size."""
    team = await site.organization("Scales")
    await team.add_subscriber("reader0@example.com", first_name="Zoë", last_name="Reader", fields={"city": "Bern"})
    for paragraphs in range(30, 60):
        content = {"subject": "News for {{ first_name }}", "body": newsletter(paragraphs)}
        await team.send(**content)
        await site.deliver()
        if (size := await site.value("SELECT max(length(raw)) FROM mailbox_messages")) >= SIZE:
            return content, size
    raise AssertionError("No newsletter was long enough.")


async def organization_of(site, name, readers):
    team = await site.organization(name)
    await site.sql(
        """
        INSERT INTO subscribers (organization_id, email, first_name, last_name, status, metadata)
        SELECT :org, 'reader' || n || '@example.com', 'Zoë' || n, 'Reader', 'active',
               jsonb_build_object('city', 'City ' || n)
        FROM generate_series(1, :readers) n
        """,
        org=team.id,
        readers=readers,
    )
    await site.sql("ANALYZE subscribers")
    return team


async def sign_for(site, team):
    """As if its domain had been verified."""
    private_key, public_key = dkim.generate_key()
    async with team.tenant() as tenant:
        sealed = tenant.settings.keys.encrypt(private_key)
        keys = {"selector": "pw1", "private_key": sealed, "public_key": public_key, "ownership_token": ""}
        await tenant.add(SendingDomain(provider_mark="smtp", due_at=datetime(2999, 1, 1, tzinfo=UTC), **keys))
        organization = tenant.organization
        organization.custom_domain, organization.custom_domain_status = "example.org", "verified"
        organization.email_from_address = "news@example.org"
    async with team.tenant() as tenant:
        assert (await sending_config.get(tenant)).signer


@asynccontextmanager
async def run_worker(site, connections):
    """A worker that sends into a new sink. Yields its process, and the sink's count."""
    with sink() as (port, received):
        site.set_env(POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{port}")
        installation = Installation(site.folder, site.database.settings, POSTWREN_MAIL_CONNECTIONS=str(connections))
        async with processes.open_queue(site.database), installation.running("worker") as worker:
            yield psutil.Process(worker.process.pid), received


async def postwren_rate(site, team, content, connections):
    """From Send to the campaign's end. Also the worker's peak MB, and each program's processor µs for a mail."""
    async with run_worker(site, connections) as (process, received):
        await asyncio.sleep(2)  # It says that it runs a moment before it does.
        postgres = psutil.Process(int((site.folder / "postgres/postmaster.pid").read_text().split()[0]))
        the_sink = next(child for child in psutil.Process().children() if child.name() == "smtp-sink")
        programs = {"worker": process, "Postgres": postgres, "sink": the_sink}
        before = {name: processor_seconds(each) for name, each in programs.items()}
        started, memory = time.monotonic(), 0
        campaign = await team.send(**content)
        while await site.value("SELECT sent_at IS NULL FROM campaigns WHERE id = :id", id=campaign.id):
            memory = max(memory, process.memory_info().rss)
            await asyncio.sleep(0.25)
        seconds, mails = time.monotonic() - started, campaign.recipient_count
        spent = {name: round(1e6 * (processor_seconds(each) - before[name]) / mails) for name, each in programs.items()}
        assert await team.tally(campaign) == ("sent", received(), 0, 0)
    return mails / seconds, memory >> 20, spent


def processor_seconds(process):
    total = sum(process.cpu_times()[:4])
    for child in process.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return total


def run(measure):
    """For a send benchmark, which also gets content of the right size."""

    async def with_content(site):
        content, size = await content_of_size(site)
        print(f"Mails of {size:,} bytes, on {os.cpu_count()} cores", flush=True)
        return await measure(site, content, size)

    unpack_postfix()
    run_on_site(with_content)


def run_on_site(measure):
    """Gives it a site on a new built-in database. Exits with 1 if it returns false."""

    async def prepared(url, folder):
        site = Site(None, Database(settings_for(url)))
        site.folder = folder
        await migrate(site.database)
        try:
            return await measure(site)
        finally:
            await site.database.aclose()

    with tempfile.TemporaryDirectory(prefix="postwren-bench-") as name, embedded_postgres(Path(name)) as url:
        is_met = asyncio.run(prepared(url, Path(name)))
    sys.exit(not is_met)
