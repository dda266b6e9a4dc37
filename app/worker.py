"""The worker's wiring: SAQ's jobs, and the send engine and the sweeps, which run for as long as the worker does."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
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
from app.core.db.database import DATABASE_ERRORS, Database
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
from app.maintenance.periodic import Periodic
from app.models.handles import Platform, across_tenants, as_tenant
from app.privacy import retention
from app.readers import signups
from app.webhooks import deliveries, delivery_job

logger = logging.getLogger(__name__)

Work = Callable[..., Awaitable[object]]

# Sequences first: everywhere, their locks are taken before the organization's.
LISTENERS = (runs.handle_events, deliveries.handle_events, trigger_runner.handle_events, contacts.queue)
# Nearly all of these wait for a webhook's receiver.
_JOBS_AT_ONCE = 4 * delivery_job.ENDPOINTS_AT_ONCE
_LONG_JOBS_AT_ONCE, _LONG_JOBS_OF_ONE_TENANT = 4, 2
_EVERY_SECOND = (
    dispatch.enqueue_due,
    delivery_job.enqueue_due,
    scheduling.enqueue_due,
    ab_tests.enqueue_due,
    engagement.enqueue_due,
    step_runner.enqueue_due,
)
_NOW_AND_THEN = (
    jobs.enqueue_abandoned,
    bulk_jobs.enqueue_abandoned,
    domains.enqueue_due,
    bounce_mailboxes.enqueue_due,
    contacts.enqueue_due,
    callbacks.enqueue_due,
    reviews.enqueue_due,
    deletion.enqueue_due,
)
_FORGETTERS = (
    sign_in.purge_expired,
    idempotency.purge_old,
    batches.purge_finished,
    jobs.purge_unconfirmed,
    bulk_jobs.purge_old_exports,
    signups.purge_expired,
    heartbeats.purge_dead,
)


async def work(database: Database, queue: Queue, stop: asyncio.Event) -> None:
    async def deliver(_: Any) -> None:
        engine.wake()

    worker: Worker[Any] = Worker(
        queue,
        [(Job.DELIVER.value, deliver), *((job.value, _job(database, run)) for job, run in _jobs().items())],
        concurrency=_JOBS_AT_ONCE,
    )
    worker.SIGNALS = []  # The caller owns the signals.
    async with _beating(database), Engine.running(database) as engine:
        working = asyncio.create_task(worker.start())
        others = [
            asyncio.create_task(stop.wait()),
            asyncio.create_task(_sweep(database, 1, *_EVERY_SECOND)),
            asyncio.create_task(_sweep(database, 5, *_NOW_AND_THEN, partial(periodic.enqueue_due, _periodic()))),
        ]
        await asyncio.wait([working, *others], return_when=asyncio.FIRST_COMPLETED)
        for task in (working, *others):
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        await asyncio.gather(working, return_exceptions=not working.done())


def _jobs() -> dict[Job, Work]:
    """Each takes the database and its ids. Those that hold a connection for a while are limited in number."""
    as_long_job = _long_jobs()
    return {
        Job.DISPATCH_EVENTS: _at_most(4, partial(dispatch.run, listeners=LISTENERS)),
        Job.DELIVER_WEBHOOKS: delivery_job.serve,
        Job.RUN_IMPORT: as_long_job(runner.run),
        Job.RUN_BULK_JOB: as_long_job(bulk_runner.run),
        Job.START_CAMPAIGN: _at_most(2, scheduling.start),
        Job.ADVANCE_TEST: _at_most(1, ab_tests.advance),
        Job.ADVANCE_SEQUENCE: _at_most(2, step_runner.advance),
        Job.COUNT_HITS: engagement.run,
        Job.CHECK_DOMAIN: _check_domain,
        Job.READ_BOUNCES: bounce_mailboxes.read,
        Job.MIRROR_CONTACTS: contacts.mirror,
        Job.SYNC_BILLING: _at_most(2, callbacks.process),
        Job.REVIEW_PLAN: _at_most(1, reviews.run),
        Job.PURGE_ORGANIZATION: _at_most(1, deletion.purge),
        Job.RUN_PERIODIC: partial(periodic.run, _periodic()),
    }


def _periodic() -> dict[str, Periodic]:
    return {
        "forget_expired": Periodic(timedelta(hours=1), _forget_expired),
        "purge": Periodic(timedelta(hours=6), retention.purge),
        "reconcile": Periodic(timedelta(days=1), _reconcile),
    }


def _job(database: Database, run: Work) -> Work:
    async def job(_: Any, **ids: str) -> None:
        # Its row was deleted meanwhile, or it has stored why it failed and when it is due again.
        with suppress(PostwrenError):
            await run(
                database,
                **{name: each if name in ("customer_id", "name") else UUID(each) for name, each in ids.items()},
            )

    return job


def _at_most(number: int, run: Work) -> Work:
    """A sweep may offer the same work every second. Only one offer waits its turn."""
    running, waiting = asyncio.Semaphore(number), set()

    async def limited(database: Database, **ids: object) -> None:
        if (key := tuple(sorted(ids.items()))) not in waiting:
            waiting.add(key)
            async with running:
                waiting.discard(key)
                await run(database, **ids)

    return limited


def _long_jobs() -> Callable[[Work], Work]:
    """If there is no room, a sweep offers the job again."""
    running: list[UUID] = []  # The organization of each.

    async def limited(run: Work, database: Database, organization_id: UUID, job_id: UUID) -> None:
        if len(running) < _LONG_JOBS_AT_ONCE and running.count(organization_id) < _LONG_JOBS_OF_ONE_TENANT:
            running.append(organization_id)
            try:
                await run(database, organization_id, job_id)
            finally:
                running.remove(organization_id)

    return lambda run: partial(limited, run)


async def _check_domain(database: Database, organization_id: UUID) -> None:
    async with as_tenant(database, organization_id) as tenant:
        await domains.check(tenant)


async def _forget_expired(database: Database) -> None:
    async with across_tenants(database) as platform:
        for forget in _FORGETTERS:
            await forget(platform)


async def _reconcile(database: Database) -> None:
    if database.settings.stripe:
        await callbacks.reconcile(database)


@asynccontextmanager
async def _beating(database: Database) -> AsyncIterator[None]:
    async def beat() -> None:
        while True:
            with suppress(*DATABASE_ERRORS):
                await heartbeats.beat(database, me)
            await asyncio.sleep(heartbeats.SECONDS)

    me, task = uuid4(), asyncio.create_task(beat())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
        with suppress(*DATABASE_ERRORS):
            await asyncio.wait_for(heartbeats.beat(database, me, is_last=True), 3)


async def _sweep(database: Database, seconds: float, *finders: Callable[[Platform], Awaitable[None]]) -> None:
    """Enqueues jobs for work that has none. It is no SAQ cron job, which a crash would block for a minute."""
    while True:
        try:
            async with across_tenants(database) as platform:
                for find in finders:
                    await find(platform)
        except DATABASE_ERRORS as error:
            logger.warning("A sweep could not use the database (%r). Trying again.", error)
        await asyncio.sleep(seconds)
