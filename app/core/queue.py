"""The SAQ queue. A job only wakes a worker: the work itself is a row, which a sweep would find anyway."""

import asyncio
import logging
from enum import StrEnum

from saq import Queue
from saq.queue.postgres import PostgresQueue

from app.core.settings import Settings

logger = logging.getLogger(__name__)


class Job(StrEnum):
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


def make_queue(settings: Settings) -> Queue:
    if settings.redis_url:
        return Queue.from_url(settings.redis_url, name="postwren")
    return PostgresQueue(url=settings.database_url, name="postwren", min_size=1, max_size=6)


async def wake(queue: Queue, job: Job, arguments: dict[str, str]) -> None:
    try:
        async with asyncio.timeout(2):
            await queue.enqueue(job.value, kwargs=arguments, timeout=0, ttl=-1)
    except Exception as error:
        logger.warning("Could not wake a worker for %s (%r). The next sweep will find the work.", job, error)
