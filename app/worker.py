"""The worker's wiring: SAQ's jobs, and the send engine and the sweep, which run for as long as the worker does."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

from saq import CronJob, Queue, Worker

from app.accounts import idempotency, sign_in
from app.audience import bulk_jobs, bulk_runner
from app.automations import firing, runs, stepping
from app.campaigns import ab_tests, counting, scheduling
from app.core.database import DATABASE_ERRORS, Database
from app.core.errors import NotFound, PostwrenError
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

# Sequences first: everywhere, their locks are taken before the organization's.
LISTENERS = (runs.follow_events, deliveries.queue, firing.fire, contacts.queue)
# Nearly all of these wait for a webhook's receiver.
_JOBS_AT_ONCE = 4 * courier.ENDPOINTS_AT_ONCE
_LONG_JOBS_AT_ONCE, _LONG_JOBS_OF_ONE_TENANT = 4, 2
_DISPATCHES_AT_ONCE = 4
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
)


async def work(database: Database, queue: Queue, stop: asyncio.Event) -> None:
    dispatching = asyncio.Semaphore(_DISPATCHES_AT_ONCE)
    starting, advancing = asyncio.Semaphore(2), asyncio.Semaphore(2)  # Each holds a connection for a while.
    long_jobs: list[str] = []  # The organization of each.

    async def deliver(_: Any) -> None:
        engine.wake()

    async def dispatch_events(_: Any, *, organization_id: str) -> None:
        async with dispatching:
            await dispatch.run(database, UUID(organization_id), LISTENERS)

    async def deliver_webhooks(_: Any, *, organization_id: str, endpoint_id: str) -> None:
        with suppress(NotFound):  # It was deleted meanwhile.
            await courier.serve(database, UUID(organization_id), UUID(endpoint_id))

    async def run_long(
        run: Callable[[Database, UUID, UUID], Awaitable[None]], organization_id: str, job_id: str
    ) -> None:
        """If there is no room, a sweep offers the job again."""
        if len(long_jobs) < _LONG_JOBS_AT_ONCE and long_jobs.count(organization_id) < _LONG_JOBS_OF_ONE_TENANT:
            long_jobs.append(organization_id)
            try:
                await run(database, UUID(organization_id), UUID(job_id))
            finally:
                long_jobs.remove(organization_id)

    async def run_import(_: Any, *, organization_id: str, job_id: str) -> None:
        await run_long(runner.run, organization_id, job_id)

    async def run_bulk_job(_: Any, *, organization_id: str, job_id: str) -> None:
        await run_long(bulk_runner.run, organization_id, job_id)

    async def start_campaign(_: Any, *, organization_id: str, campaign_id: str) -> None:
        async with starting:
            await scheduling.start(database, UUID(organization_id), UUID(campaign_id))

    async def advance_test(_: Any, *, organization_id: str, campaign_id: str) -> None:
        async with starting:
            await ab_tests.advance(database, UUID(organization_id), UUID(campaign_id))

    async def advance_sequence(_: Any, *, organization_id: str, sequence_id: str) -> None:
        async with advancing:
            await stepping.advance(database, UUID(organization_id), UUID(sequence_id))

    async def count_hits(_: Any) -> None:
        await counting.run(database)

    async def check_domain(_: Any, *, organization_id: str) -> None:
        with suppress(PostwrenError):  # It is due again in an hour.
            async with as_tenant(database, UUID(organization_id)) as tenant:
                await domains.check(tenant)

    async def read_bounces(_: Any, *, mailbox_id: str) -> None:
        await bounce_mailboxes.read(database, UUID(mailbox_id))

    async def mirror_contacts(_: Any, *, organization_id: str) -> None:
        await contacts.mirror(database, UUID(organization_id))

    async def forget_expired(_: Any) -> None:
        async with across_tenants(database) as platform:
            await sign_in.forget_expired(platform)
            await idempotency.forget_old(platform)
            await batches.forget_finished(platform)
            await jobs.forget_unconfirmed(platform)
            await bulk_jobs.forget_old_exports(platform)
            await signups.forget_expired(platform)

    async def purge(_: Any) -> None:
        await retention.purge(database)

    worker: Worker[Any] = Worker(
        queue,
        [
            (Job.DELIVER.value, deliver),
            (Job.DISPATCH_EVENTS.value, dispatch_events),
            (Job.DELIVER_WEBHOOKS.value, deliver_webhooks),
            (Job.RUN_IMPORT.value, run_import),
            (Job.RUN_BULK_JOB.value, run_bulk_job),
            (Job.START_CAMPAIGN.value, start_campaign),
            (Job.ADVANCE_TEST.value, advance_test),
            (Job.ADVANCE_SEQUENCE.value, advance_sequence),
            (Job.COUNT_HITS.value, count_hits),
            (Job.CHECK_DOMAIN.value, check_domain),
            (Job.READ_BOUNCES.value, read_bounces),
            (Job.MIRROR_CONTACTS.value, mirror_contacts),
        ],
        concurrency=_JOBS_AT_ONCE,
        cron_jobs=[
            CronJob(forget_expired, "17 * * * *", timeout=300),
            CronJob(purge, "37 */6 * * *", timeout=3 * 3600),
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
