"""What the result of a call means for its delivery and for its endpoint."""

import random
from datetime import timedelta

from app.core import clock, totals
from app.models.handles import Tenant
from app.models.webhooks import Delivery, DeliveryStatus, Endpoint
from app.webhooks import endpoints
from app.webhooks.http_client import Result

# Seconds until each next attempt: the schedule of the Standard Webhooks specification, 75 hours in all.
RETRY_AFTER = (5, 300, 1_800, 7_200, 18_000, 36_000, 50_400, 72_000, 86_400)
_JITTER = 0.1
_DISABLE_AFTER = timedelta(days=3)
_OVERLOADED = (429, 502, 503, 504)
_FAILURES_BEFORE_BACKOFF = 50


async def record(tenant: Tenant, endpoint: Endpoint, delivery: Delivery, result: Result) -> None:
    """Records a scheduled attempt. After a failure it schedules the next, and may switch the endpoint off."""
    now = clock.now()
    _record_attempt(endpoint, delivery, result)
    if not result.error:
        return
    endpoint.failure_count += 1
    endpoint.failing_since = endpoint.failing_since or now
    if result.status_code == 410:
        await endpoints.disable(tenant, endpoint, "It answered 410 Gone.")
    elif now - endpoint.failing_since >= _DISABLE_AFTER and endpoint.failure_count > len(RETRY_AFTER):
        await endpoints.disable(tenant, endpoint, f"Every call has failed for three days. {result.error}")
    if delivery.status is DeliveryStatus.DELIVERED:
        return  # A replay got through meanwhile.
    scheduled = delivery.attempt_count - delivery.manual_count
    if result.status_code == 410 or scheduled > len(RETRY_AFTER):
        delivery.status, delivery.next_retry_at = DeliveryStatus.FAILED, None
    else:
        seconds = RETRY_AFTER[scheduled - 1] * random.uniform(1, 1 + _JITTER)
        delivery.status = DeliveryStatus.RETRYING
        delivery.next_retry_at = now + timedelta(seconds=max(seconds, result.retry_after))


def record_manual(endpoint: Endpoint, delivery: Delivery, result: Result) -> None:
    """Records a test or a replay. Its failure changes no schedule, and does not count against the endpoint."""
    _record_attempt(endpoint, delivery, result)
    delivery.manual_count += 1
    if result.error and not delivery.next_retry_at and not delivery.delivered_at:
        delivery.status = DeliveryStatus.FAILED


def backoff_seconds(endpoint: Endpoint, result: Result) -> float:
    """Returns how long the whole endpoint gets no calls after this result."""
    if result.status_code in _OVERLOADED or endpoint.failure_count >= _FAILURES_BEFORE_BACKOFF:
        return max(RETRY_AFTER[0], result.retry_after)
    return 0


def _record_attempt(endpoint: Endpoint, delivery: Delivery, result: Result) -> None:
    totals.unreported["webhook_calls", "failed" if result.error else "succeeded"] += 1
    endpoint.last_triggered_at = clock.now()
    delivery.attempt_count += 1
    delivery.status_code, delivery.response_time_ms = result.status_code, result.milliseconds
    delivery.response_body, delivery.error = result.body, result.error
    call = {"at": clock.now().isoformat(), "status_code": result.status_code, "milliseconds": result.milliseconds}
    delivery.attempts = [*delivery.attempts[-19:], call | {"error": result.error}]
    if not result.error:
        delivery.status, delivery.delivered_at, delivery.next_retry_at = DeliveryStatus.DELIVERED, clock.now(), None
        endpoint.failure_count, endpoint.failing_since = 0, None
