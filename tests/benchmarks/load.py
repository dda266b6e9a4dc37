"""Fifty clients on one web process, with a million subscribers and a campaign to all of them under way."""

import argparse
import asyncio
import json
import random
import re
import sys
import time
from collections import Counter, defaultdict
from contextlib import asynccontextmanager
from itertools import count, cycle
from statistics import quantiles
from uuid import UUID

from app.mail.links.links import ReaderLink
from app.mail.links.tracking import Tracker
from tests.benchmarks import rig
from tests.support.programs.installation import Installation, free_port, is_listening
from tests.support.waiting import until

CLIENTS, ROUNDS, ROUND_SECONDS = 50, 5, 3
FOR_READERS = ("preference center", "one-click unsubscribe", "click redirect")
BARE = ("bare, SQLAlchemy", "bare, asyncpg")


class Client:
    """As little work as a client can do, since it shares the processor with the server."""

    def __init__(self, reader, writer):
        self._reader, self._writer = reader, writer

    async def status_of(self, method, path, headers="", body=""):
        start = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nUser-Agent: Mozilla/5.0 (iPhone)\r\n"
        self._writer.write(f"{start}{headers}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        head = await self._reader.readuntil(b"\r\n\r\n")
        await self._reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        return int(head[9:12])


class Routes:
    """Each makes one request, about someone else each time, and says whether the answer was the right one."""

    def __init__(self, settings, campaign, mails, session, key):
        self._settings, self._tracker = settings, Tracker(settings, campaign.id, {})
        self._staying, self._leaving = cycle(mails[::4]), (m for n, m in enumerate(mails) if n % 4)
        self._session, self._key, self._numbers = session, key, count()
        self.acknowledged = []

    def by_name(self):
        mine = (self.preferences, self.unsubscribe, self.click, self.listing, self.api_write)
        return dict(zip((*FOR_READERS, "subscriber list", "API write"), mine, strict=True))

    async def preferences(self, client):
        return await client.status_of("GET", f"/p/{ReaderLink(*next(self._staying)).token(self._settings)}") == 200

    async def unsubscribe(self, client):
        link, form = ReaderLink(*next(self._leaving)), "Content-Type: application/x-www-form-urlencoded\r\n"
        status = await client.status_of("POST", f"/u/{link.token(self._settings)}", form, "List-Unsubscribe=One-Click")
        self.acknowledged += [link.subscriber_id] * (status == 200)
        return status == 200

    async def click(self, client):
        html = "".join(self._tracker.tracked(next(self._staying)[1], ['<a href="https://example.com/offer">']))
        return await client.status_of("GET", re.search(r"/t/[\w-]+/[\w-]+", html)[0]) == 302

    async def listing(self, client):
        cookie = f"Cookie: postwren_session={self._session}\r\n"
        return await client.status_of("GET", "/o/load/subscribers", cookie) == 200

    async def api_write(self, client):
        body = json.dumps({"email": f"new{next(self._numbers)}@example.net", "tags": ["topic0"]})
        headers = f"Authorization: Bearer {self._key}\r\nContent-Type: application/json\r\n"
        return await client.status_of("POST", "/api/v1/subscribers", headers, body) == 201

    def bare(self, through):
        async def route(client):
            return await client.status_of("GET", f"/{through}/{next(self._staying)[0]}") == 200

        return route


class Results:
    def __init__(self):
        self.times, self.seconds, self.errors = defaultdict(list), Counter(), 0

    async def drive(self, port, routes, seconds):
        """Each client takes the routes in turn."""

        async def keep_asking(number):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            client, names = Client(reader, writer), list(routes)
            while (asked := time.monotonic()) < started + seconds:
                name = names[(number := number + 1) % len(names)]
                self.errors += 0 if await routes[name](client) else 1
                self.times[name].append(time.monotonic() - asked)
            writer.close()

        started = time.monotonic()
        await asyncio.gather(*map(keep_asking, range(CLIENTS)))
        self.seconds.update(dict.fromkeys(routes, time.monotonic() - started))

    def rate(self, name):
        return len(self.times[name]) / self.seconds[name]

    def line(self, name):
        return f"  {name:22} {self.rate(name):7,.0f}/s   p95 {1000 * quantiles(self.times[name], n=20)[-1]:5.0f} ms"


async def prepare(site):
    content, _ = await rig.content_of_size(site)
    team = await rig.organization_of(site, "Load", options.subscribers)
    for number in range(5):
        await team.add_tag(f"topic{number}")
    await site.sql("""
        INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
        SELECT s.organization_id, s.id, s.created_at, t.id, 'import'
        FROM subscribers s JOIN tags t USING (organization_id) WHERE random() < 0.2
    """)
    await site.sql("UPDATE organizations SET tracking = true")
    campaign = await team.send(**content)
    await site.sql("ANALYZE")
    size = await site.value("SELECT pg_total_relation_size('email_sends')")
    print(f"Each queued mail takes {size // options.subscribers} bytes with its indexes.", flush=True)
    finding = "SELECT subscriber_id, id FROM email_sends WHERE campaign_id = :id ORDER BY random() LIMIT 300000"
    mails = [(UUID(bytes=one.bytes), UUID(bytes=other.bytes)) for one, other in await site.sql(finding, id=campaign.id)]
    key = (await team.api_client()).key
    session = team.owner.client.cookies["postwren_session"]
    return campaign, Routes(site.database.settings, campaign, mails, session, key)


@asynccontextmanager
async def bare_server(site):
    port = free_port()
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "tests.benchmarks.bare", site.database.dsn, str(port)
    )
    try:
        await until(lambda: is_listening(port))
        yield port
    finally:
        process.terminate()
        await process.wait()


async def measure(site):
    campaign, routes = await prepare(site)
    installation = Installation(site.folder, site.database.settings, POSTWREN_API_RATE="100000/s")
    alone, together, mine = Results(), Results(), routes.by_name()
    async with rig.run_worker(site, 8) as (_, received), installation.running("web"), bare_server(site) as bare_port:
        turns = [(bare_port, name, routes.bare(name[6:].lower())) for name in BARE]
        turns += [(installation.port, name, route) for name, route in mine.items()]
        for port, name, route in turns:
            await Results().drive(port, {name: route}, 1)
        sent, started = received(), time.monotonic()
        await together.drive(installation.port, mine, options.seconds)
        mail_rate = (received() - sent) / (time.monotonic() - started)
        for number in range(ROUNDS):
            for port, name, route in random.Random(number).sample(turns, len(turns)):
                await alone.drive(port, {name: route}, ROUND_SECONDS)
        assert await site.value("SELECT status FROM campaigns WHERE id = :id", id=campaign.id) == "sending"
    stored = await site.value(
        "SELECT count(*) FROM subscribers WHERE id = ANY(:ids) AND status = 'unsubscribed'", ids=routes.acknowledged
    )
    print(f"All five together for {options.seconds} s, beside {mail_rate:,.0f} mails a second:")
    print(*map(together.line, mine), f"Each alone, in {ROUNDS} shuffled rounds of {ROUND_SECONDS} s:", sep="\n")
    for name in (*BARE, *mine):
        print(alone.line(name), *(f"  {alone.rate(name) / alone.rate(bare):.2f} of {bare}" for bare in BARE))
    errors = alone.errors + together.errors
    print(f"{errors} errors. {stored:,} of {len(routes.acknowledged):,} acknowledged unsubscribes are stored.")
    is_quick = all(3 * alone.rate(name) >= max(map(alone.rate, BARE)) for name in FOR_READERS)
    return is_quick and not errors and stored == len(routes.acknowledged)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    rig.unpack_postfix()
    rig.run_on_site(measure)
