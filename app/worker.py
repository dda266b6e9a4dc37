"""A worker: its jobs, their sweeps, the send engine and the heartbeat."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID, uuid4

from saq import Queue, Worker

from app.accounts import deletion, idempotency, sign_in
from app.audience.bulk import bulk_jobs, bulk_runner
from app.automations import runs, step_runner, trigger_runner
from app.billing import callbacks, reviews
from app.campaigns.sending import ab_tests, scheduling
from app.campaigns.tracking import engagement
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import PostwrenError
from app.delivery import contacts
from app.delivery.domains import domains
from app.delivery.engine import batches
from app.delivery.engine.engine import Engine
from app.delivery.feedback import bounce_mailboxes
from app.events import dispatch
from app.imports.jobs import jobs, runner
from app.maintenance import heartbeats, periodic
from app.maintenance.job_runner import Concurrency, FairConcurrency, JobRunner, JobSpec
from app.maintenance.periodic import Periodic
from app.models.handles import across_tenants, as_tenant
from app.privacy import retention
from app.readers import signups
from app.webhooks import deliveries, delivery_job

logger = logging.getLogger(__name__)

# Sequences first: everywhere, their locks are taken before the organization's.
LISTENERS = (runs.handle_events, deliveries.handle_events, trigger_runner.handle_events, contacts.queue)
# Nearly all of these wait for a webhook's receiver.
_JOBS_AT_ONCE = 4 * delivery_job.ENDPOINTS_AT_ONCE
_CANCEL_AGAIN_SECONDS = 10
_MINUTE = timedelta(minutes=1)


class WorkerFailed(PostwrenError):
    """A part that the worker cannot do without has ended."""


def declare_jobs() -> dict[Job, JobSpec]:
    """Each job's function, its sweep, the seconds between sweeps, its timeout and its concurrency."""
    long_jobs = FairConcurrency(4, per_organization=2)
    dispatch_events = partial(dispatch.run, listeners=LISTENERS)
    run_periodic, enqueue_periodic = partial(periodic.run, PERIODIC), partial(periodic.enqueue_due, PERIODIC)
    return {
        Job.DISPATCH_EVENTS: JobSpec(dispatch_events, dispatch.enqueue_due, 1, 5 * _MINUTE, Concurrency(4)),
        Job.DELIVER_WEBHOOKS: JobSpec(delivery_job.serve, delivery_job.enqueue_due, 1, 2 * _MINUTE),
        Job.START_CAMPAIGN: JobSpec(scheduling.start, scheduling.enqueue_due, 1, 15 * _MINUTE, Concurrency(2)),
        Job.ADVANCE_TEST: JobSpec(ab_tests.advance, ab_tests.enqueue_due, 1, 15 * _MINUTE, Concurrency(1)),
        Job.ADVANCE_SEQUENCE: JobSpec(step_runner.advance, step_runner.enqueue_due, 1, 5 * _MINUTE, Concurrency(2)),
        Job.COUNT_HITS: JobSpec(engagement.run, engagement.enqueue_due, 1, 5 * _MINUTE),
        Job.RUN_IMPORT: JobSpec(runner.run, jobs.enqueue_abandoned, 5, 15 * _MINUTE, long_jobs),
        Job.RUN_BULK_JOB: JobSpec(bulk_runner.run, bulk_jobs.enqueue_abandoned, 5, 10 * _MINUTE, long_jobs),
        Job.CHECK_DOMAIN: JobSpec(_check_domain, domains.enqueue_due, 5, 2 * _MINUTE),
        Job.READ_BOUNCES: JobSpec(bounce_mailboxes.read, bounce_mailboxes.enqueue_due, 5, 5 * _MINUTE),
        Job.MIRROR_CONTACTS: JobSpec(contacts.mirror, contacts.enqueue_due, 5, 5 * _MINUTE),
        Job.SYNC_BILLING: JobSpec(callbacks.process, callbacks.enqueue_due, 5, 5 * _MINUTE, Concurrency(2)),
        Job.REVIEW_PLAN: JobSpec(reviews.run, reviews.enqueue_due, 5, 5 * _MINUTE, Concurrency(1)),
        Job.PURGE_ORGANIZATION: JobSpec(deletion.purge, deletion.enqueue_due, 5, 60 * _MINUTE, Concurrency(1)),
        Job.RUN_PERIODIC: JobSpec(run_periodic, enqueue_periodic, 5, 15 * _MINUTE),
    }


async def work(database: Database, queue: Queue, stop: asyncio.Event) -> None:
    """Runs until `stop` is set. If a part ends before that, it logs why, stops the rest and raises `WorkerFailed`."""

    async def deliver(_: object) -> None:
        engine.wake()

    specs, worker_id = declare_jobs(), uuid4()
    job_runner = JobRunner(database, specs)
    functions = [(job.value, partial(job_runner.run, job)) for job in specs]
    saq_worker: Worker[Any] = Worker(queue, [(Job.DELIVER.value, deliver), *functions], concurrency=_JOBS_AT_ONCE)
    saq_worker.SIGNALS = []  # The caller owns the signals.
    try:
        async with Engine.running(database) as engine:
            parts = {
                "queue": saq_worker.start(),
                "engine": engine.watch(),
                "heartbeat": heartbeats.beat_forever(database, worker_id),
                **{f"sweep for {job}": job_runner.sweep_forever(job) for job in specs},
            }
            await _supervise(parts, stop)
    finally:
        with suppress(Exception):  # It must not hide why the worker stops.
            await asyncio.wait_for(heartbeats.beat(database, worker_id, is_last=True), 3)


async def _supervise(parts: dict[str, Coroutine[Any, Any, None]], stop: asyncio.Event) -> None:
    stopping = asyncio.create_task(stop.wait())
    tasks = [asyncio.create_task(part, name=name) for name, part in parts.items()]
    try:
        await asyncio.wait([stopping, *tasks], return_when=asyncio.FIRST_COMPLETED)
        if ended := next((task for task in tasks if task.done()), None):
            cause = None if ended.cancelled() else ended.exception()
            logger.critical("The worker's %s ended, so the worker stops.", ended.get_name(), exc_info=cause)
            raise WorkerFailed(f"The worker stopped on a fault in its {ended.get_name()}. The log has the cause.")
    finally:
        # On Python 3.11 `wait_for` can swallow a cancellation, and SAQ would then wait for that task for ever.
        while running := [task for task in (stopping, *tasks) if not task.done()]:
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=_CANCEL_AGAIN_SECONDS)
        await asyncio.gather(stopping, *tasks, return_exceptions=True)


async def _check_domain(database: Database, organization_id: UUID) -> None:
    async with as_tenant(database, organization_id) as tenant:
        await domains.check(tenant)


async def _purge_expired(database: Database) -> None:
    for purge in (
        sign_in.purge_expired,
        idempotency.purge_old,
        batches.purge_finished,
        jobs.purge_unconfirmed,
        bulk_jobs.purge_old_exports,
        signups.purge_expired,
        heartbeats.purge_dead,
    ):
        async with across_tenants(database) as platform:
            await purge(platform)


async def _reconcile(database: Database) -> None:
    if database.settings.stripe:
        await callbacks.reconcile(database)


# The keys are stored, in `periodic_jobs` and in queued jobs.
PERIODIC = {
    "forget_expired": Periodic(timedelta(hours=1), _purge_expired),
    "purge": Periodic(timedelta(hours=6), retention.purge),
    "reconcile": Periodic(timedelta(days=1), _reconcile),
}
