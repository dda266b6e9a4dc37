"""The two ways in which a release's data reaches later code. Each gives an installation that has not started yet."""

import json
from contextlib import asynccontextmanager

import psycopg

from tests.support.programs.installation import Installation
from tests.support.programs.servers import external_postgres


@asynccontextmanager
async def restored(recording, relocation, folder, settings, command):
    """`postwren restore` into the built-in database. The keys come from the backup, and no queued job is left."""
    installation = installation_in(folder, settings, command)
    relocation.write_backup(folder / "backup.zip")
    await succeed(installation, "restore", folder / "backup.zip")
    yield installation


@asynccontextmanager
async def migrated(recording, relocation, folder, settings, command):
    """`postwren migrate` on an operator's own PostgreSQL, with the release's jobs still in the queue."""
    with external_postgres() as server:
        with psycopg.connect(server.url) as connection:
            connection.execute(relocation.forth(recording.dump))
            for job in recording.read("jobs.json"):
                connection.execute(
                    "INSERT INTO public.saq_jobs (key, job, queue, status) VALUES (%s, %s, %s, 'queued')",
                    [job["key"], json.dumps(job).encode(), job["queue"]],
                )
        settings = settings | recording.key_settings() | {"DATABASE_URL": server.url}
        installation = installation_in(folder, settings, command)
        await succeed(installation, "migrate")
        yield installation


def installation_in(folder, settings, command):
    installation = Installation(folder)
    installation.command, installation.env = command, installation.env | settings
    return installation


async def succeed(installation, *arguments, stdin=b""):
    done = await installation.run(*arguments, stdin=stdin)
    assert done.status == 0, f"postwren {arguments[0]} ended with {done.status}: {done.err}"
    return done.out
