"""One try at one parcel, and what its result means for each mail in it."""

import logging
import time
from typing import Any

from app.core.db.database import DATABASE_ERRORS
from app.delivery.engine.batches import Batch
from app.delivery.engine.mail_queue import MailQueue, Submission
from app.delivery.engine.outcome_store import Outcome, Row
from app.mail.bounces import replies
from app.mail.rendering.sandbox import TemplateError
from app.models.mail import SendStatus
from app.providers.base import (
    ACCEPTED,
    Accepted,
    Connection,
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

_MAYBE_SENT = Refused("Resend had already seen this batch and may have sent it, so it was not repeated.")


async def attempt(stream: MailQueue, parcel: Submission, connection: Connection) -> list[Outcome]:
    """Raises `ProviderTrouble` when the fault is no mail's. The parcel then has a `batch` if that was stored."""
    if parcel.batch:
        return await _repeat(stream, parcel.rows, parcel.batch, connection)
    outcomes, rows, mails = [], [], []
    for row in parcel.rows:
        try:
            mails.append(await stream.mail_for(row))
            rows.append(row)
        except Exception as error:
            outcomes.append(await _outcome(stream, row, _not_composed(row, error)))
    if not rows:
        return outcomes
    if stream.provider.takes_batches:
        verdicts = await _first_offer(stream, parcel, rows, mails, connection)
    else:
        started = time.monotonic()
        verdicts = await connection.send(mails, "")
        if isinstance(verdicts[0], Accepted):
            stream.doubts.note_sent(started)
        if verdicts[0] is ACCEPTED and not stream.keeps_subjects:
            return [Outcome(stream.table, rows[0]["id"], SendStatus.SENT, is_plain=True)]
    return outcomes + [await _outcome(stream, *each) for each in zip(rows, verdicts, mails, strict=True)]


async def _first_offer(
    stream: MailQueue, parcel: Submission, rows: list[Row], mails: list[Any], connection: Connection
) -> list[SendResult]:
    if not (batch := await stream.batches.store([row["id"] for row in rows], mails)):
        raise ProviderError("Another worker took over while this one stalled.")
    parcel.batch = batch
    try:
        return await connection.send(mails, str(batch.id))
    except KeyReused:
        return [_MAYBE_SENT] * len(rows)
    except ProviderError as trouble:
        if not isinstance(trouble, Uncertain):
            # Nothing was sent, so its members are free to be checked and composed afresh.
            await stream.batches.dissolve(batch)
            parcel.batch = None
        raise


async def _repeat(stream: MailQueue, rows: list[Row], batch: Batch, connection: Connection) -> list[Outcome]:
    """The same request again, unless someone in it has opted out meanwhile.

    It then goes without them, under the same key. If the first request had arrived, Resend refuses this one, which
    shows that all were sent. If not, it sends the rest. Either way nobody gets two, and nobody gets one unwanted.
    """
    by_id = {row["id"]: row for row in rows}
    stored = [(by_id[member], mail) for member, mail in zip(batch.members, batch.mails, strict=True) if member in by_id]
    kept = [(row, mail) for row, mail in stored if not row["skip"]]
    try:
        verdicts = await connection.send([mail for _, mail in kept], str(batch.id)) if kept else []
    except KeyReused:
        verdict = ACCEPTED if len(kept) < len(batch.members) else _MAYBE_SENT
        return [await _outcome(stream, row, verdict, mail) for row, mail in stored]
    outcomes = [Outcome(stream.table, row["id"], SendStatus.SKIPPED, row["skip"]) for row in rows if row["skip"]]
    return outcomes + [await _outcome(stream, row, v, mail) for (row, mail), v in zip(kept, verdicts, strict=True)]


def _not_composed(row: Row, error: Exception) -> SendResult:
    if isinstance(error, TemplateError):
        return Refused(f"The template failed for this subscriber. {error.problem}")
    if isinstance(error, DATABASE_ERRORS):
        return Deferred("The database could not be reached.")
    logger.error("Could not compose mail %s.", row["id"], exc_info=error)
    return Refused("Postwren could not compose this mail. The worker's log has the details.")


async def _outcome(stream: MailQueue, row: Row, verdict: SendResult, mail: Any = None) -> Outcome:
    outcome = Outcome(stream.table, row["id"], SendStatus.SENT, was_tried=True)
    if mail and stream.keeps_subjects:
        outcome.subject = mail.subject
    if isinstance(verdict, SenderRefused):
        verdict = stream.doubts.settle(row["id"], row["attempts"], verdict)
    if isinstance(verdict, Accepted):
        outcome.provider_id, outcome.for_mailbox = verdict.provider_id, verdict.for_mailbox
    elif isinstance(verdict, Deferred) and row["attempts"] + 1 < MAX_ATTEMPTS:
        outcome.status, outcome.reason = SendStatus.QUEUED, verdict.reason
        outcome.retry_in = RETRY_AFTER[min(row["attempts"], len(RETRY_AFTER) - 1)]
    else:
        gave_up = f"Gave up after {MAX_ATTEMPTS} tries. " if isinstance(verdict, Deferred) else ""
        outcome.status, outcome.reason = SendStatus.FAILED, gave_up + verdict.reason
        if verdict.is_reply:
            await stream.note_refusal(row, replies.classify(verdict.reason), verdict.reason)
    return outcome
