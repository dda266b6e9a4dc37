"""One try at one mail, and what its result means."""

import logging

from app.core.database import DATABASE_ERRORS
from app.delivery.ledger import Outcome, Row
from app.delivery.streams import Stream
from app.mail.sandbox import TemplateFault
from app.mail.smtp import Deferred, Refused, SmtpConnection
from app.models.mail import SendStatus

logger = logging.getLogger(__name__)

# Seconds until the next try. The last one repeats, which makes about three days in all.
RETRY_AFTER = (5, 15, 45, 120, 300, 900, 1800, 3600)
MAX_ATTEMPTS = 80


async def attempt(stream: Stream, row: Row, connection: SmtpConnection | None) -> Outcome:
    """Raises `ServerTrouble` when the fault is not this mail's."""

    subject = None

    def outcome(status: SendStatus, reason: str | None = None) -> Outcome:
        was_tried = status is not SendStatus.SKIPPED
        return Outcome(stream.table, row["id"], status, reason, was_tried, subject=subject)

    def again_later(reason: str) -> Outcome:
        if row["attempts"] + 1 >= MAX_ATTEMPTS:
            return outcome(SendStatus.FAILED, f"Gave up after {MAX_ATTEMPTS} tries. {reason}")
        later = outcome(SendStatus.QUEUED, reason)
        later.retry_in = RETRY_AFTER[min(row["attempts"], len(RETRY_AFTER) - 1)]
        return later

    if row["skip"]:
        return outcome(SendStatus.SKIPPED, row["skip"])
    try:
        message, stays_in_mailbox = await stream.compose(row)
    except TemplateFault as fault:
        return outcome(SendStatus.FAILED, f"The template failed for this subscriber. {fault.problem}")
    except DATABASE_ERRORS:
        return again_later("The database could not be reached.")
    except Exception:
        logger.exception("Could not compose mail %s.", row["id"])
        return outcome(SendStatus.FAILED, "Postwren could not compose this mail. The worker's log has the details.")

    if stream.keeps_subjects:
        subject = message.subject
    sent = outcome(SendStatus.SENT)
    if stays_in_mailbox or connection is None:
        sent.for_mailbox = message
        return sent
    try:
        await connection.send(message)
    except Refused as refusal:
        return outcome(SendStatus.FAILED, str(refusal))
    except Deferred as delay:
        return again_later(str(delay))
    return sent
