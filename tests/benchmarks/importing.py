"""`postwren import` against a bare COPY and INSERT ... SELECT, and then import and export at ten times the size."""

import argparse
import asyncio
import os
import subprocess
import time
from statistics import median

import asyncpg

from tests.benchmarks import lists, rig
from tests.support.programs.installation import POSTWREN, Installation

LISTED = """
    WITH made AS (INSERT INTO tags (organization_id, name) SELECT $1, unnest($2::text[]) RETURNING id, name),
    added AS (
        INSERT INTO subscribers (organization_id, email, first_name, last_name, status, metadata, created_at)
        SELECT $1, email, first_name, last_name, status, jsonb_build_object('city', city), created_at FROM bare
        RETURNING id, email, created_at
    )
    INSERT INTO subscriber_tags (organization_id, subscriber_id, subscriber_created_at, tag_id, source)
    SELECT $1, added.id, added.created_at, made.id, 'import'
    FROM added JOIN bare USING (email), string_to_table(bare.tags, ';') AS wanted JOIN made ON made.name = wanted
"""
RECORDED = """
    WITH changes AS (
        SELECT id, status, NULL::uuid AS tag_id, NULL AS tag_name FROM subscribers WHERE organization_id = $1
        UNION ALL SELECT subscriber_id, NULL, tag_id, 'topic' FROM subscriber_tags WHERE organization_id = $1
    ),
    history AS (
        INSERT INTO subscription_history (organization_id, subscriber_id, status, tag_id, tag_name, action, source)
        SELECT $1, id, status, tag_id, tag_name, 'subscribe', 'import' FROM changes
    )
    INSERT INTO events (organization_id, type, subject, payload) SELECT $1, 'bare', id, '{}' FROM changes
"""


async def emptied(site):
    await site.sql("TRUNCATE organizations, users CASCADE")
    await site.sql("CHECKPOINT")
    site.team = await site.organization("Bench")
    return site.team


async def bare_seconds(site, file):
    """Into the subscribers and their tags alone, and with the history and the events too."""
    team = await emptied(site)
    connection = await asyncpg.connect(site.database.dsn, server_settings={"jit": "off"})
    started = time.monotonic()
    columns = ", ".join(f"{name} {'timestamptz' if name == 'created_at' else 'text'}" for name in lists.HEADER)
    await connection.execute(f"CREATE TEMPORARY TABLE bare ({columns})")
    await connection.copy_to_table("bare", source=file, format="csv", header=True)
    await connection.execute("ANALYZE bare")
    await connection.execute(LISTED, team.id, [*lists.TAGS, lists.RARE_TAG])
    listed = time.monotonic() - started
    await connection.execute(RECORDED, team.id)
    await connection.close()
    return listed, time.monotonic() - started


def command(site, *arguments):
    """Its seconds, from the start of its process, and its peak MB."""
    started, env = time.monotonic(), Installation(site.folder, site.database.settings).env
    process = subprocess.Popen(
        [POSTWREN, *arguments, "--org", "bench"], env=env, cwd=site.folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - started, usage.ru_maxrss >> 10


async def there_and_back(site, file, rows):
    await emptied(site)
    seconds, memory = await asyncio.to_thread(command, site, "import", file)
    assert await site.value("SELECT count(*) FROM subscriber_tags") == 3 * rows
    export_seconds, export_memory = await asyncio.to_thread(command, site, "export")
    print(f"{rows:,} rows: import {seconds:.1f} s in {memory} MB, export {export_seconds:.1f} s in {export_memory} MB")
    return seconds, memory, export_memory


async def measure(site):
    small, runs = lists.write(site.folder / "small.csv", options.rows), []
    for _ in range(options.runs):
        listed, recorded = await bare_seconds(site, small)
        print(f"Bare: {recorded:.1f} s, of which {listed:.1f} s for subscribers and tags", flush=True)
        seconds, _, export_memory = await there_and_back(site, small, options.rows)
        runs.append((seconds / recorded, seconds / listed, seconds, export_memory))
    ratio, strict_ratio, seconds, export_memory = map(median, zip(*runs, strict=True))
    print(f"Median {ratio:.2f} times the bare one (target 4), and {strict_ratio:.2f} times its subscribers and tags")
    large = lists.write(site.folder / "large.csv", 10 * options.rows)
    large_seconds, memory, large_export_memory = await there_and_back(site, large, 10 * options.rows)
    growth, export_growth = large_seconds / seconds, large_export_memory / export_memory
    print(f"Ten times the rows: {growth:.1f} times as long (target 15), export memory {export_growth:.2f} times")
    return ratio <= 4 and growth <= 15 and memory <= 300 and export_growth <= 1.2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    rig.run_on_site(measure)
