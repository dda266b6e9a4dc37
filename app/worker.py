"""The worker's wiring: SAQ's jobs, and the send engine and the sweeps, which run for as long as the worker does."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import UUID

from saq import CronJob, Queue, Worker

from app.accounts import closing, idempotency, sign_in
from app.audience import bulk_jobs, bulk_runner
from app.automations import firing, runs, stepping
from app.billing import callbacks, reviews
from app.campaigns import ab_tests, counting, scheduling
from app.core.database import DATABASE_ERRORS, Database
from app.core.errors import PostwrenError
from app.core.queue import Job
from app.delivery import batches, bounce_mailboxes, contacts, domains
from app.delivery.engine import Engine
from app.events import dispatch
from app.imports import jobs, runner
from app.models.handles import Platform, across_tenants, as_tenant
from app.privacy import retention
from app.readers import signups
from app.webhooks import courier, deliveries

logger = logging.getLogger(__name__)

Work = Callable[..., Awaitable[object]]

# Sequences first: everywhere, their locks are taken before the organization's.
LISTENERS = (runs.follow_events, deliveries.queue, firing.fire, contacts.queue)
# Nearly all of these wait for a webhook's receiver.
_JOBS_AT_ONCE = 4 * courier.ENDPOINTS_AT_ONCE
_LONG_JOBS_AT_ONCE, _LONG_JOBS_OF_ONE_TENANT = 4, 2
_EVERY_SECOND = (
    dispatch.wake_where_pending,
    courier.wake_where_due,
    scheduling.wake_where_due,
    ab_tests.wake_where_due,
    counting.wake_if_due,
    stepping.wake_where_due,
)
_NOW_AND_THEN = (
    jobs.wake_abandoned,
    bulk_jobs.wake_abandoned,
    domains.wake_where_due,
    bounce_mailboxes.wake_where_due,
    contacts.wake_where_due,
    callbacks.wake_where_due,
    reviews.wake_where_due,
    closing.wake_where_due,
)
_FORGETTERS = (
    sign_in.forget_expired,
    idempotency.forget_old,
    batches.forget_finished,
    jobs.forget_unconfirmed,
    bulk_jobs.forget_old_exports,
    signups.forget_expired,
)


async def work(database: Database, queue: Queue, stop: asyncio.Event) -> None:
    async def deliver(_: Any) -> None:
        engine.wake()

    async def forget_expired(_: Any) -> None:
        async with across_tenants(database) as platform:
            for forget in _FORGETTERS:
                await forget(platform)

    async def purge(_: Any) -> None:
        await retention.purge(database)

    async def reconcile(_: Any) -> None:
        if database.settings.stripe:
            await callbacks.reconcile(database)

    worker: Worker[Any] = Worker(
        queue,
        [(Job.DELIVER.value, deliver), *((job.value, _job(database, run)) for job, run in _jobs().items())],
        concurrency=_JOBS_AT_ONCE,
        cron_jobs=[
            CronJob(forget_expired, "17 * * * *", timeout=300),
            CronJob(purge, "37 */6 * * *", timeout=3 * 3600),
            CronJob(reconcile, "47 3 * * *", timeout=3 * 3600),
        ],
    )
    worker.SIGNALS = []  # The caller owns the signals.
    async with Engine.running(database) as engine:
        working = asyncio.create_task(worker.start())
        others = [
            asyncio.create_task(stop.wait()),
            asyncio.create_task(_sweep(database, 1, *_EVERY_SECOND)),
            asyncio.create_task(_sweep(database, 5, *_NOW_AND_THEN)),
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
        Job.DELIVER_WEBHOOKS: courier.serve,
        Job.RUN_IMPORT: as_long_job(runner.run),
        Job.RUN_BULK_JOB: as_long_job(bulk_runner.run),
        Job.START_CAMPAIGN: _at_most(2, scheduling.start),
        Job.ADVANCE_TEST: _at_most(1, ab_tests.advance),
        Job.ADVANCE_SEQUENCE: _at_most(2, stepping.advance),
        Job.COUNT_HITS: counting.run,
        Job.CHECK_DOMAIN: _check_domain,
        Job.READ_BOUNCES: bounce_mailboxes.read,
        Job.MIRROR_CONTACTS: contacts.mirror,
        Job.SYNC_BILLING: _at_most(2, callbacks.process),
        Job.REVIEW_PLAN: _at_most(1, reviews.run),
        Job.PURGE_ORGANIZATION: _at_most(1, closing.purge),
    }


def _job(database: Database, run: Work) -> Work:
    async def job(_: Any, **ids: str) -> None:
        # Its row was deleted meanwhile, or it has stored why it failed and when it is due again.
        with suppress(PostwrenError):
            await run(database, **{name: each if name == "customer_id" else UUID(each) for name, each in ids.items()})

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
