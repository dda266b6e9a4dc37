"""The dashboard's pages on a real web server, with 10,000 subscribers and with a hundred times as many."""

import argparse
import time
from statistics import quantiles

import httpx

from app.campaigns.tracking import engagement
from app.core.db import paging
from app.delivery.engine import finishing
from tests.benchmarks import importing, lists, rig
from tests.support.programs.installation import Installation

REQUESTS = 100


async def mail_everyone(site):
    """A tracked campaign of a month ago, which two in five opened and one in ten clicked, counted as a worker does."""
    await site.sql("UPDATE organizations SET tracking = true")
    campaign = await site.team.send()
    await site.sql(
        "UPDATE email_sends SET status = 'sent', sent_at = now() - interval '30 days' WHERE status = 'queued'"
    )
    async with site.team.tenant() as tenant:
        await finishing.finish(tenant, campaign.id)
    await site.sql("UPDATE campaigns SET started_at = now() - interval '30 days'")
    await site.sql(
        """
        INSERT INTO tracking_hits (email_send_id, deed, url, label, created_at)
        SELECT id, CASE WHEN luck < 0.1 THEN 'clicked' ELSE 'opened' END, link, link,
               sent_at + power(random(), 4) * interval '29 days'
        FROM (
            SELECT id, sent_at, random() AS luck, 'https://example.com/' || floor(10 * random()) AS link
            FROM email_sends WHERE campaign_id = :id
        ) mails
        WHERE luck < 0.4
        """,
        id=campaign.id,
    )
    hits, started = await site.value("SELECT count(*) FROM tracking_hits"), time.monotonic()
    await engagement.run(site.database)
    print(f"{campaign.recipient_count:,} recipients; {hits / (time.monotonic() - started):,.0f} hits counted a second")
    return campaign


async def paths(site, campaign):
    """Those that the target is for, and the parts that a page loads after it is shown."""
    everyone = "SELECT id, created_at, email FROM subscribers ORDER BY created_at, id"
    async with site.database.engine.connect() as connection:
        near_the_end = (await connection.exec_driver_sql(f"{everyone} OFFSET 30 LIMIT 1")).one()
    tag, rare = [await site.value("SELECT id FROM tags WHERE name = :n", n=n) for n in (lists.TAGS[0], lists.RARE_TAG)]
    last = f"page={paging._page_cursor('o', near_the_end)}"
    pages = {
        "overview": "",
        "first page": "/subscribers",
        "last page": f"/subscribers?{last}",
        "search, one letter": "/subscribers?q=a",
        "search, a common name": f"/subscribers?q={lists.FIRST_NAMES[0]}",
        "search, a name of 1%": f"/subscribers?q={lists.FIRST_NAMES[14]}",
        "search, a rare name": f"/subscribers?q={lists.LAST_NAMES[900]}",
        "search, two names": f"/subscribers?q={lists.FIRST_NAMES[3]}+{lists.LAST_NAMES[40]}",
        "search, an address": f"/subscribers?q={near_the_end.email}",
        "search, nobody": "/subscribers?q=zzz",
        "a common tag": f"/subscribers?tag={tag}",
        "its last page": f"/subscribers?tag={tag}&{last}",
        "a rare, old tag": f"/subscribers?tag={rare}",
        "a rare status": "/subscribers?status=bounced",
        "detail": f"/subscribers/{near_the_end.id}",
        "campaign report": f"/campaigns/{campaign.id}",
        "who clicked": f"/campaigns/{campaign.id}/people?deed=clicked",
    }
    return pages, {"growth chart": "/growth", "list count": "/subscribers/count"}


async def p95s(site, subscribers):
    file = lists.write(site.folder / "list.csv", subscribers)
    await importing.bare_seconds(site, file)
    await site.sql("ANALYZE")
    campaign = await mail_everyone(site)
    await site.sql("ANALYZE")
    async with site.database.engine.connect() as connection:
        await (await connection.execution_options(isolation_level="AUTOCOMMIT")).exec_driver_sql("VACUUM")
    pages, parts = await paths(site, campaign)
    installation, found = Installation(site.folder, site.database.settings), {}
    cookies = {"postwren_session": site.team.owner.client.cookies["postwren_session"]}
    async with installation.running("web"), httpx.AsyncClient(cookies=cookies, trust_env=False) as client:
        for name, path in (pages | parts).items():
            times = []
            for _ in range(REQUESTS if name in pages else 20):
                started = time.monotonic()
                assert (await client.get(f"{installation.url}/o/bench{path}")).status_code == 200
                times.append(1_000 * (time.monotonic() - started))
            found[name] = quantiles(times, n=20, method="inclusive")[-1]
    return found, pages


async def measure(site):
    (small, pages), (large, _) = await p95s(site, 10_000), await p95s(site, options.subscribers)
    for name in small:
        note = "" if name in pages else " (loaded after the page)"
        print(f"{name:22} {small[name]:6.0f} ms {large[name]:6.0f} ms {large[name] / small[name]:5.1f} times{note}")
    return all(large[name] <= max(3 * small[name], 50) for name in pages)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    options = parser.parse_args()
    rig.run_on_site(measure)
