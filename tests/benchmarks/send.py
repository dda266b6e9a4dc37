"""Sends a campaign through a real worker into Postfix's smtp-sink, beside smtp-source in the same run.

.venv/bin/python -m tests.benchmarks.send
"""

import argparse
import asyncio
import os
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil

from app.core.database import Database
from app.core.embedded import embedded_postgres
from app.core.migrations import migrate
from app.core.settings import Server
from tests.conftest import settings_for
from tests.support.processes import Installation, free_port
from tests.support.site import Site

POSTFIX = Path(__file__).resolve().parents[2] / ".cache/postfix"
POSTFIX_ENV = {"LD_LIBRARY_PATH": str(POSTFIX / "usr/lib/postfix")}
WORDS = "the harvest came late this year and our café found a slower sweeter roast for every kind of morning"
TARGET = 0.3
SIZE = 30 * 1024


def unpack_postfix():
    """Unpacked and not installed, so that no mail server starts."""
    if not (POSTFIX / "usr/sbin/smtp-sink").exists():
        POSTFIX.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            "apt-get download -qq postfix && dpkg-deb -x postfix_*.deb .", shell=True, cwd=POSTFIX, check=True
        )


@contextmanager
def sink():
    """Yields its port, and a function that gives its own count of the mails it got."""
    port, as_nobody = free_port(), ["-u", "nobody"] if os.geteuid() == 0 else []
    command = [POSTFIX / "usr/sbin/smtp-sink", *as_nobody, "-c", "-h", "sink.test", f"127.0.0.1:{port}", "256"]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, env=POSTFIX_ENV, stdout=log) as process:
        try:
            for _ in range(100):
                time.sleep(0.05)
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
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


async def postwren_rate(site, team, folder, content, messages, connections):
    """From the click on Send to the campaign's end, with the worker's peak memory in MB."""
    with sink() as (port, received):
        settings = replace(site.database.settings, smtp=Server("127.0.0.1", port))
        installation = Installation(folder, settings, POSTWREN_MAIL_CONNECTIONS=str(connections))
        async with installation.running("worker") as worker:
            process, memory = psutil.Process(worker.process.pid), 0
            started = time.monotonic()
            campaign = await team.send(**content)
            while (await team.tally(campaign))[0] == "sending":
                memory = max(memory, process.memory_info().rss)
                await asyncio.sleep(0.25)
            seconds = time.monotonic() - started
        assert await team.tally(campaign) == ("sent", messages, 0, 0)
        assert received() == messages
    return messages / seconds, memory >> 20


async def measure(url, folder, messages, connections):
    database = Database(settings_for(url))
    await migrate(database)
    site = Site(None, database)
    content, size = await content_of_size(site)
    team = await site.organization("Bench")
    rows = (f"reader{n}@example.com,Zoë{n},Reader,City {n}" for n in range(messages))
    await team.import_csv("\n".join(["email,first name,last name,city", *rows]))

    before = smtp_source_rate(messages, connections, size)
    rate, memory = await postwren_rate(site, team, folder, content, messages, connections)
    after = smtp_source_rate(messages, connections, size)
    await database.close()
    ratio = rate / max(before, after)
    print(f"{messages:,} messages of {size:,} bytes over {connections} connections, on {os.cpu_count()} cores")
    print(f"smtp-source {before:,.0f}/s before and {after:,.0f}/s after")
    print(f"Postwren    {rate:,.0f}/s, worker at most {memory} MB")
    print(f"ratio       {ratio:.2f} of the faster smtp-source run (target {TARGET})")
    return ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=50_000)
    parser.add_argument("--connections", type=int, default=16)
    options = parser.parse_args()
    unpack_postfix()
    with tempfile.TemporaryDirectory(prefix="postwren-bench-") as name, embedded_postgres(Path(name)) as url:
        ratio = asyncio.run(measure(url, Path(name), options.messages, options.connections))
    sys.exit(ratio < TARGET)


if __name__ == "__main__":
    main()
