"""The SAQ queue. A job only notifies a worker: the work itself is a row, which a sweep would find anyway."""

import asyncio
import logging
from enum import StrEnum

import psycopg
from redis.asyncio import Redis
from redis.exceptions import RedisError
from saq import Job as SaqJob
from saq import Queue
from saq.queue.postgres import PostgresQueue
from saq.queue.redis import RedisQueue

from app.core.config.settings import Settings

logger = logging.getLogger(__name__)


class Job(StrEnum):
    """The values, and the names of each job's arguments, are stored in the queue and outlive an upgrade."""

    ADVANCE_SEQUENCE = "advance_sequence"
    COUNT_HITS = "count_hits"
    START_CAMPAIGN = "start_campaign"
    ADVANCE_TEST = "advance_test"
    SYNC_BILLING = "sync_billing"
    REVIEW_PLAN = "review_plan"
    PURGE_ORGANIZATION = "purge_organization"
    CHECK_DOMAIN = "check_domain"
    DELIVER = "deliver"
    MIRROR_CONTACTS = "mirror_contacts"
    READ_BOUNCES = "read_bounces"
    DELIVER_WEBHOOKS = "deliver_webhooks"
    DISPATCH_EVENTS = "dispatch_events"
    RUN_BULK_JOB = "run_bulk_job"
    RUN_IMPORT = "run_import"
    RUN_PERIODIC = "run_periodic"


class _PausingQueue(Queue):
    """Pauses after a failed dequeue. Otherwise SAQ's many tasks would spin for as long as the server is down."""

    async def dequeue(self, timeout: float = 0, poll_interval: float = 0) -> SaqJob | None:  # noqa: ASYNC109
        try:
            return await super().dequeue(timeout, poll_interval)  # type: ignore[safe-super]
        except (psycopg.OperationalError, RedisError, OSError):
            await asyncio.sleep(1)
            return None


class _PostgresQueue(_PausingQueue, PostgresQueue):
    pass


class _RedisQueue(_PausingQueue, RedisQueue):
    pass


def make_queue(settings: Settings, *, for_worker: bool = False) -> Queue:
    if settings.redis_url:
        return _RedisQueue(Redis.from_url(settings.redis_url), name="postwren")
    return _PostgresQueue(url=settings.database_url, name="postwren", min_size=1, max_size=6 if for_worker else 2)


async def enqueue(queue: Queue, job: Job, arguments: dict[str, str]) -> None:
    """Never raises. The job gets no timeout from SAQ, as the worker sets its own."""
    try:
        async with asyncio.timeout(2):
            await queue.enqueue(job.value, kwargs=arguments, timeout=0, ttl=-1)
    except Exception as error:
        logger.warning("Could not wake a worker for %s (%r). The next sweep will find the work.", job, error)
