"""One attempt to send a submission, and the outcome that it gives each mail."""

import logging
import time
from typing import Any

from app.core.db.database import DATABASE_ERRORS
from app.delivery.engine.batches import Batch
from app.delivery.engine.mail_queue import MailQueue, Submission
from app.delivery.engine.outcome_store import Outcome, Row
from app.mail.bounces import replies
from app.mail.rendering.sandbox import TemplateError
from app.models.outgoing import SendStatus
from app.providers.base import Connection
from app.providers.results import (
    ACCEPTED,
    Accepted,
    Deferred,
    KeyReused,
    ProviderError,
    Refused,
    SenderRefused,
    SendResult,
    Uncertain,
)

logger = logging.getLogger(__name__)

# Seconds until the next try. The last one repeats, which makes about three days in all.
RETRY_AFTER = (5, 15, 45, 120, 300, 900, 1800, 3600)
MAX_ATTEMPTS = 80


async def attempt(queue: MailQueue, submission: Submission, connection: Connection) -> list[Outcome]:
    """Sends the submission. After a `ProviderError`, which is no mail's fault, it has a `batch` if one was stored."""
    if submission.batch:
        return await _repeat_batch(queue, submission.rows, submission.batch, connection)
    outcomes, rows, mails = [], [], []
    for row in submission.rows:
        try:
            mails.append(await queue.encode(row))
            rows.append(row)
        except Exception as error:
            outcomes.append(await _to_outcome(queue, row, _to_compose_failure(row, error)))
    if not rows:
        return outcomes
    if queue.provider.batch_size > 1:
        results = await _send_batch(queue, submission, rows, mails, connection)
    else:
        started = time.monotonic()
        results = await connection.send(mails, "")
        if isinstance(results[0], Accepted):
            queue.sender_refusals.note_sent(started)
        if results[0] is ACCEPTED and not queue.stores_subjects:
            return [Outcome(queue.table, rows[0]["id"], SendStatus.SENT, is_plain=True)]
    return outcomes + [await _to_outcome(queue, *each) for each in zip(rows, results, mails, strict=True)]


async def _send_batch(
    queue: MailQueue, submission: Submission, rows: list[Row], mails: list[Any], connection: Connection
) -> list[SendResult]:
    batch = await queue.batches.create([row["id"] for row in rows], mails)
    if not batch:
        raise ProviderError("Another worker took over while this one stalled.")
    submission.batch = batch
    try:
        return await connection.send(mails, str(batch.id))
    except KeyReused:
        return [_maybe_sent(queue)] * len(rows)
    except ProviderError as error:
        if not isinstance(error, Uncertain):
            # Nothing was sent, so its members are free to be checked and composed afresh.
            await queue.batches.dissolve(batch)
            submission.batch = None
        raise


async def _repeat_batch(queue: MailQueue, rows: list[Row], batch: Batch, connection: Connection) -> list[Outcome]:
    """Makes a stored request again, under the same key, without anyone who has opted out meanwhile.

    If it has changed and the first had arrived, the provider refuses it, which shows that all were sent. If the first
    had not, it sends the rest. Either way nobody gets two, and nobody gets one unwanted.
    """
    by_id = {row["id"]: row for row in rows}
    stored = [(by_id[member], mail) for member, mail in zip(batch.members, batch.mails, strict=True) if member in by_id]
    wanted = [(row, mail) for row, mail in stored if not row["skip"]]
    try:
        results = await connection.send([mail for _, mail in wanted], str(batch.id)) if wanted else []
    except KeyReused:
        result = ACCEPTED if len(wanted) < len(batch.members) else _maybe_sent(queue)
        return [await _to_outcome(queue, row, result, mail) for row, mail in stored]
    outcomes = [Outcome(queue.table, row["id"], SendStatus.SKIPPED, row["skip"]) for row in rows if row["skip"]]
    return outcomes + [await _to_outcome(queue, row, v, mail) for (row, mail), v in zip(wanted, results, strict=True)]


def _maybe_sent(queue: MailQueue) -> Refused:
    return Refused(f"{queue.provider.label} had already seen this batch and may have sent it, so it was not repeated.")


def _to_compose_failure(row: Row, error: Exception) -> SendResult:
    if isinstance(error, TemplateError):
        return Refused(f"The template failed for this subscriber. {error.problem}")
    if isinstance(error, DATABASE_ERRORS):
        return Deferred("The database could not be reached.")
    logger.error("Could not compose mail %s.", row["id"], exc_info=error)
    return Refused("Postwren could not compose this mail. The worker's log has the details.")


async def _to_outcome(queue: MailQueue, row: Row, result: SendResult, mail: Any = None) -> Outcome:
    outcome = Outcome(queue.table, row["id"], SendStatus.SENT, was_tried=True)
    if mail and queue.stores_subjects:
        outcome.subject = mail.subject
    if isinstance(result, SenderRefused):
        result = queue.sender_refusals.resolve(row["id"], row["attempts"], result)
    if isinstance(result, Accepted):
        outcome.provider_id, outcome.for_mailbox = result.provider_id, result.for_mailbox
    elif isinstance(result, Deferred) and row["attempts"] + 1 < MAX_ATTEMPTS:
        outcome.status, outcome.reason = SendStatus.QUEUED, result.reason
        outcome.retry_in = RETRY_AFTER[min(row["attempts"], len(RETRY_AFTER) - 1)]
    else:
        gave_up = f"Gave up after {MAX_ATTEMPTS} tries. " if isinstance(result, Deferred) else ""
        outcome.status, outcome.reason = SendStatus.FAILED, gave_up + result.reason
        if result.is_reply:
            await queue.record_refusal(row, replies.classify(result.reason), result.reason)
    return outcome
