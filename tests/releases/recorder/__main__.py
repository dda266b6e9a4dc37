"""Runs a release through the story, and writes its folder. Only this step reads the database directly."""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import psycopg
from oidc_provider_mock import run_server_in_thread

from tests.releases import tour, ways_in
from tests.releases.clients import Browser
from tests.releases.outside import Outside
from tests.releases.recorder import left_waiting, reading_list, settling_in, under_way
from tests.releases.recorder.story import Story
from tests.releases.recorder.surface import surface_of
from tests.releases.recordings import HERE, Recording
from tests.releases.ways_in import installation_in, succeed
from tests.support.programs.servers import external_postgres

# Most jobs are taken as soon as they are queued, so a copy of each is kept aside.
_COPY_JOBS = """
    CREATE SCHEMA recorder;
    CREATE TABLE recorder.jobs (job bytea);
    CREATE FUNCTION recorder.copy() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO recorder.jobs VALUES (NEW.job); RETURN NEW; END';
    CREATE TRIGGER copy AFTER INSERT ON saq_jobs FOR EACH ROW EXECUTE FUNCTION recorder.copy();
"""
_A_DAY_PASSES = "UPDATE periodic_jobs SET due_at = now(); UPDATE sending_domains SET due_at = now()"


async def record(checkout, scratch):
    command, draft = checkout / ".venv/bin/postwren", Recording(_folder(scratch, "draft"))
    os.environ["AUTHLIB_INSECURE_TRANSPORT"] = "1"  # For the identity provider, which has no TLS.
    with run_server_in_thread(require_nonce=True) as provider:
        async with Outside(scratch).running() as outside:
            sso = {"POSTWREN_OIDC_ISSUER": f"http://127.0.0.1:{provider.server_port}", "POSTWREN_OIDC_CLIENT_ID": "a"}
            settings = outside.settings | sso | {"POSTWREN_OIDC_CLIENT_SECRET": "b"}
            await _live(installation_in(_folder(scratch, "data"), settings, command), outside, draft)
    manifest = json.loads(draft.in_backup("postwren.json"))
    empty = [name for name, table in manifest["tables"].items() if not table["rows"]]
    assert not empty, f"The story leaves these tables empty: {empty}"
    draft.write("database.sql.gz", await _dump(draft, _folder(scratch, "dump"), command))
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "--short", "HEAD"], text=True)  # noqa: ASYNC221
    draft.write("surface.json", {"commit": commit.strip(), **await surface_of(checkout, _folder(scratch, "surface"))})
    draft.write("seen.json.gz", await tour.take(draft, ways_in.restored, command, expected=None))
    shutil.copytree(draft.folder, HERE / manifest["schema"])
    print(f"Recorded {HERE / manifest['schema']}.")


async def _live(installation, outside, draft):
    story = Story(installation, outside)
    async with installation.running("web"), installation.running("worker"):
        _sql(installation, _COPY_JOBS)
        await settling_in.tell(story)
        _sql(installation, _A_DAY_PASSES)
        await asyncio.sleep(7)  # For the slowest sweep.
    # From here on, links and secrets are under two keys.
    await succeed(installation, "key", "rotate")
    async with installation.running("web"):
        async with installation.running("worker") as worker:
            await under_way.tell(story)
            await asyncio.sleep(2)  # For the outcomes to be stored, so that no mail is in flight.
            await worker.stop(signal.SIGKILL)
        await left_waiting.tell(story)
        _sql(installation, _A_DAY_PASSES)
        await succeed(installation, "backup", draft.backup)
        facts = story.facts | {"ended_at": datetime.now(UTC).isoformat(), "ports": outside.ports}
        draft.write("jobs.json", _jobs(installation))
        draft.write("sent.json.gz", [{"sender": m.sender, "to": m.to, "raw": m.raw.decode()} for m in outside.mail])
        draft.write("openapi.json.gz", (await Browser(installation).get("/api/v1/openapi.json")).response.json())
        facts["api_paths"] = await reading_list.api_paths(installation, draft.openapi, facts)
        facts["pages"] = await reading_list.pages(installation, facts)
        draft.write("facts.json", facts)
    draft.backup.chmod(0o644)


def _jobs(installation):
    """Those that were waiting at the end, and an earlier one of each other kind. Any job is safe to repeat."""
    waiting, every = (
        [json.loads(job) for (job,) in _sql(installation, f"SELECT job FROM {source}")]
        for source in ("saq_jobs WHERE status = 'queued'", "recorder.jobs")
    )
    kinds = {job["function"] for job in waiting}
    others = {job["function"]: job for job in every if job["function"] not in kinds}
    # SAQ's own keys hold the machine's hardware address.
    return [job | {"key": f"job-{number}"} for number, job in enumerate([*waiting, *others.values()])]


async def _dump(draft, folder, command):
    """From the oldest PostgreSQL that is supported, as a dump loads only into the same or a newer one."""
    with external_postgres() as server:
        installation = installation_in(folder, draft.key_settings() | {"DATABASE_URL": server.url}, command)
        await succeed(installation, "restore", draft.backup)
        options = ["--no-owner", "--no-privileges", "--rows-per-insert=1000", server.url]
        dump = subprocess.check_output(["pg_dump", *options], text=True, env=installation.env | {"PGTZ": "UTC"})  # noqa: ASYNC221
    return re.sub(r"^(-- Dumped|\\(un)?restrict) .*\n", "", dump, flags=re.MULTILINE)


def _sql(installation, statements):
    socket_folder = (installation.folder / "postgres/postmaster.pid").read_text().splitlines()[4]
    with psycopg.connect(host=socket_folder, user="postgres", dbname="postwren") as connection:
        cursor = connection.execute(statements)
        return cursor.fetchall() if cursor.description else None


def _folder(parent, name):
    (parent / name).mkdir()
    return parent / name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="postwren-tests-") as name:
        asyncio.run(record(Path(sys.argv[1]).resolve(), Path(name)))
