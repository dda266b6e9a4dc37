"""A worker outlives a broken sweep or a hung job, and says so when it cannot go on."""

import asyncio
import inspect
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace
from uuid import uuid4

import pytest
from sqlalchemy import text

from app import worker
from app.cli import processes
from app.core import watchdog
from app.core.db.queue import Job
from app.delivery.engine.connection_pool import ConnectionPool
from app.imports.jobs import runner
from app.imports.reader import Reader
from app.maintenance import job_runner, periodic
from app.maintenance.job_runner import Concurrency, JobRunner, JobSpec
from app.models.handles import across_tenants
from tests.support.programs.installation import Installation
from tests.support.waiting import until

SHORT = timedelta(seconds=0.2)
STALLED = "A job made no progress and was stopped. It will be tried again."


@pytest.fixture
def specs(monkeypatch):
    """The jobs of the next worker, for the test to change."""
    declared = worker.declare_jobs()
    monkeypatch.setattr(worker, "declare_jobs", lambda: declared)
    return declared


@pytest.fixture
def watchdog_time(monkeypatch):
    """The watchdog's clock, which moves only when the test adds to `seconds`."""
    now = SimpleNamespace(seconds=0, monotonic=lambda: now.seconds)
    monkeypatch.setattr(watchdog, "time", now)
    return now


def logged(caplog, message):
    return [record for record in caplog.records if record.message == message]


async def no_sweep(_):
    pass


def test_what_a_released_worker_queued_keeps_its_names():
    def required_arguments(spec):
        _database, *parameters = inspect.signature(spec.run).parameters.values()
        return [each.name for each in parameters if each.default is each.empty]

    assert {job.value: required_arguments(spec) for job, spec in worker.declare_jobs().items()} == {
        "advance_sequence": ["organization_id", "sequence_id"],
        "advance_test": ["organization_id", "campaign_id"],
        "check_domain": ["organization_id"],
        "count_hits": [],
        "deliver_webhooks": ["organization_id", "endpoint_id"],
        "dispatch_events": ["organization_id"],
        "mirror_contacts": ["organization_id"],
        "purge_organization": ["organization_id"],
        "read_bounces": ["mailbox_id"],
        "review_plan": ["organization_id"],
        "run_bulk_job": ["organization_id", "job_id"],
        "run_import": ["organization_id", "job_id"],
        "run_periodic": ["name"],
        "start_campaign": ["organization_id", "campaign_id"],
        "sync_billing": ["customer_id"],
    }
    assert [job.value for job in Job if job not in worker.declare_jobs()] == ["deliver"]
    assert list(worker.PERIODIC) == ["forget_expired", "purge", "reconcile"]


@pytest.mark.parametrize("fault", ["raises", "has bad SQL", "hangs"])
async def test_a_broken_sweep_is_logged_once_and_stops_no_other(site, acme, specs, caplog, monkeypatch, fault):
    async def broken(platform):
        calls.append(1)
        if fault == "raises":
            raise RuntimeError("Broken.")
        await platform.db.execute(text("SELECT pg_sleep(600)" if fault == "hangs" else "SELECT 1 / 0"))

    calls = []
    specs[Job.DISPATCH_EVENTS] = replace(specs[Job.DISPATCH_EVENTS], sweep=broken, sweep_seconds=0.01)
    specs[Job.RUN_IMPORT] = replace(specs[Job.RUN_IMPORT], sweep_seconds=0.1)
    if fault == "hangs":
        monkeypatch.setattr(job_runner, "_SWEEP_TIMEOUT", timedelta(seconds=0.5))
    await acme.start_import("email\nann@example.com")  # With no queue yet, so only a sweep can find it.

    async with site.run_worker():
        await until(lambda: len(calls) > 2)
        await until(lambda: site.sql("SELECT 1 FROM subscribers"))

    failures = logged(caplog, "A sweep failed. Trying again.")
    [failure] = [each for each in failures if each.fields == {"job": "dispatch_events"}]
    assert failure.exc_info


async def test_a_hung_job_frees_its_slot_its_locks_and_its_connection_and_runs_again(
    site, specs, caplog, watchdog_time
):
    async def hang_once(database):
        async with across_tenants(database) as platform:
            await platform.db.execute(text("SELECT pg_advisory_xact_lock(14)"))
            runs.append(1)
            if len(runs) == 1:
                await platform.db.execute(text("SELECT pg_sleep(600)"))

    async def offer(platform):
        platform.transaction.enqueue(Job.COUNT_HITS)

    runs = []
    sleeping = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"
    specs[Job.COUNT_HITS] = JobSpec(hang_once, offer, 0.2, SHORT, Concurrency(1))

    async with site.run_worker():
        await until(lambda: site.sql(sleeping))
        watchdog_time.seconds += 1
        await until(lambda: len(runs) > 1)

        assert not await site.sql(sleeping)
    assert [each.fields["job"] for each in logged(caplog, STALLED)] == ["count_hits"]
    assert site.database.engine.pool.checkedout() == 0


async def test_neither_long_work_that_commits_nor_the_wait_for_it_times_out(site, caplog, watchdog_time):
    async def in_steps(database, organization_id):
        for _ in range(5):
            watchdog_time.seconds += 0.015
            await asyncio.sleep(0.03)  # The watchdog looks meanwhile.
            async with across_tenants(database):
                pass
        finished.append(organization_id)

    finished, ids = [], [uuid4(), uuid4()]
    spec = JobSpec(in_steps, no_sweep, 1, timedelta(seconds=0.02), Concurrency(1))
    jobs = JobRunner(site.database, {Job.REVIEW_PLAN: spec})

    await asyncio.gather(*(jobs.run(Job.REVIEW_PLAN, None, organization_id=str(each)) for each in ids))

    assert finished == ids
    assert not logged(caplog, STALLED)


async def test_a_step_that_outlasts_its_timeout_gets_longer_until_it_ends(site, caplog, watchdog_time):
    async def one_long_step(_):
        watchdog_time.seconds += 0.035
        await asyncio.sleep(0.1)
        finished.append(1)

    finished = []
    jobs = JobRunner(site.database, {Job.COUNT_HITS: JobSpec(one_long_step, no_sweep, 1, timedelta(seconds=0.01))})
    for _ in range(3):
        await jobs.run(Job.COUNT_HITS, None)

    assert [each.fields["seconds"] for each in logged(caplog, STALLED)] == [0.01, 0.02]
    assert finished == [1]


async def test_a_job_whose_clean_up_hangs_too_is_still_stopped(monkeypatch):
    async def hang_twice():
        try:
            await asyncio.Event().wait()
        finally:
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
            ended.append(1)

    ended = []
    monkeypatch.setattr(watchdog, "_CLEAN_UP_SECONDS", 0.01)

    with pytest.raises(watchdog.Stalled):
        await asyncio.wait_for(watchdog.run(hang_twice, SHORT), 60)

    assert ended


async def test_a_periodic_job_that_timed_out_is_due_again(site, watchdog_time):
    async def hang(_):
        watchdog_time.seconds += 1
        await asyncio.Event().wait()

    jobs = {"tidy": periodic.Periodic(timedelta(hours=1), hang)}
    async with across_tenants(site.database) as platform:
        await periodic.enqueue_due(jobs, platform)
    await site.sql("UPDATE periodic_jobs SET due_at = now() - interval '1 day'")

    with pytest.raises(watchdog.Stalled):
        await watchdog.run(lambda: periodic.run(jobs, site.database, "tidy"), SHORT)

    assert await site.value("SELECT due_at <= now() FROM periodic_jobs")


async def test_a_slow_reading_of_an_import_goes_on_although_it_commits_nothing(site, acme, monkeypatch, watchdog_time):
    def survey_slowly(reader, file, spool, survey=Reader.survey):
        for _ in range(5):
            watchdog_time.seconds += 0.015
            time.sleep(0.03)  # The watchdog looks meanwhile.
            spool.write([])
        survey(reader, file, spool)

    monkeypatch.setattr(Reader, "survey", survey_slowly)
    job = await acme.start_import("email\nann@example.com")

    await watchdog.run(lambda: runner.run(site.database, acme.id, job.id), timedelta(seconds=0.02))

    assert await site.sql("SELECT email FROM subscribers") == [("ann@example.com",)]


async def test_a_hung_reading_times_out_although_it_renews_its_lease(site, acme, monkeypatch, watchdog_time):
    def on_renewal(_):
        watchdog_time.seconds += 0.15
        assert watchdog_time.seconds < 1

    job, released = await acme.start_import("email\nann@example.com"), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(Reader, "survey", lambda *_: released.wait(10))
        with pytest.raises(watchdog.Stalled):
            await watchdog.run(lambda: runner.run(site.database, acme.id, job.id, on_renewal), SHORT)
    released.set()
    await site.sql("UPDATE import_jobs SET leased_until = NULL")

    assert (await acme.run_import(job.id)).counts["created"] == 1


async def test_a_fault_in_a_connections_task_ends_the_worker(site, smtp, monkeypatch):
    monkeypatch.setattr(ConnectionPool, "_take", lambda _: 1 / 0)

    async with processes.open_queue(site.database, for_worker=True) as queue:
        with pytest.raises(worker.WorkerFailed, match="engine"):
            await asyncio.wait_for(worker.work(site.database, queue, asyncio.Event()), 30)
    site.database.queue = None


def with_fault(folder, settings, module, function):
    """An installation in whose workers that function raises."""
    (folder / "sitecustomize.py").write_text(f"""
import sys
if "worker" in sys.orig_argv:
    import {module}
    async def fail(*_, **__):
        raise RuntimeError("A planted fault.")
    {module}.{function} = fail
""")
    return Installation(folder, settings, PYTHONPATH=str(folder))


@pytest.mark.parametrize(
    ("part", "module", "function"),
    [
        ("queue", "saq", "Worker.upkeep"),
        ("engine", "app.delivery.engine.engine", "Engine._refill_queues"),
        ("heartbeat", "app.maintenance.heartbeats", "beat"),
    ],
)
async def test_a_worker_that_ends_on_a_fault_fails_and_logs_the_cause(site, folder, part, module, function):
    finished = await with_fault(folder, site.database.settings, module, function).run("worker")

    assert finished.status == 1
    [line] = [line for line in finished.err.splitlines() if '"level": "critical"' in line]
    assert "RuntimeError: A planted fault." in line
    assert f"postwren: The worker stopped on a fault in its {part}." in finished.err


async def test_start_replaces_a_worker_that_failed_and_goes_on_serving(site, folder):
    installation = with_fault(folder, site.database.settings, "saq", "Worker.upkeep")

    async with installation.running("start") as server:
        await until(lambda: server.output.count("postwren: The worker stopped on a fault") > 1)

        assert "The worker ended with status 1. Starting another." in server.output
        assert await server.stop() == 0


async def test_a_part_that_swallows_its_cancellation_does_not_keep_the_worker_from_stopping(monkeypatch):
    monkeypatch.setattr(worker, "_CANCEL_AGAIN_SECONDS", 0.01)
    stop = asyncio.Event()

    async def stubborn():
        stop.set()
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    supervising = asyncio.create_task(worker._supervise({"part": stubborn()}, stop))

    await until(lambda: supervising.done(), seconds=10)
