"""What Resend and Amazon SES say about mail that they took. Nothing is read before its signature is checked."""

import base64
import hmac
import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from app.core import clock
from app.core.config.settings import Settings
from app.core.db.database import Database
from app.core.errors import NotFound, NotSignedIn
from app.delivery import own_providers
from app.delivery.feedback import feedback
from app.delivery.feedback.feedback import FeedbackEvent
from app.mail.bounces import mail_tokens, replies
from app.mail.bounces.reports import Report
from app.mail.message.mime import TOKEN_HEADER
from app.models.handles import as_tenant
from app.models.sending import FeedbackKind, OwnProvider
from app.providers.resend.connection import TOKEN_TAG
from app.providers.ses import sns

_TOLERANCE_SECONDS = 300
_MAY_OUTRUN_OUR_COMMIT = timedelta(seconds=60)
_NOT_THE_MAILBOX = ("MessageTooLarge", "ContentRejected", "AttachmentRejected", "MessageRejected")
_DELIVERED = Report(FeedbackKind.DELIVERED, "The recipient's server took it.")
_COMPLAINT = Report(FeedbackKind.COMPLAINT, "They marked it as spam.")


async def from_resend(database: Database, within: UUID | None, headers: Mapping[str, str], body: bytes) -> None:
    settings, secret = database.settings, database.settings.resend_webhook_secret
    if within:
        sealed = (await _own_provider(database, within)).webhook_secret
        secret = settings.keys.decrypt(sealed).decode() if sealed else None
    if not secret:
        raise NotFound
    _verify(secret, headers, body)
    event = json.loads(body)
    data = event.get("data") or {}
    if report := _resends_report(event["type"], data):
        # Without our tag it is mail that another program sent from the same account, unless its id is known.
        mail_id = _mail_id(
            settings, _pairs(data.get("tags")).get(TOKEN_TAG), _pairs(data.get("headers")).get(TOKEN_HEADER.lower())
        )
        await feedback.process(
            database,
            FeedbackEvent(report, "Resend", json.dumps(event, indent=2), mail_id, data.get("email_id"), within),
        )


async def from_ses(database: Database, within: UUID | None, body: bytes) -> None:
    settings = database.settings
    if not (topic := (await _own_provider(database, within)).ses_topic_arn if within else settings.ses_topic_arn):
        raise NotFound
    if not (event := await sns.opened(settings, topic, body)) or not (report := _amazons_report(event)):
        return
    mail = event["mail"]
    headers = _pairs(mail.get("headers"))
    mail_id = _mail_id(settings, headers.get(TOKEN_HEADER.lower()), headers.get("message-id"), mail.get("source"))
    heard = FeedbackEvent(report, "Amazon SES", json.dumps(event, indent=2), mail_id, mail.get("messageId"), within)
    if not await feedback.process(database, heard) and not mail_id and _is_recent(mail.get("timestamp")):
        raise sns.NotYet("This mail is not known yet. Its outcome may be about to be stored.")


async def _own_provider(database: Database, organization_id: UUID) -> OwnProvider:
    async with as_tenant(database, organization_id) as tenant:
        if not (own := await own_providers.find(tenant)):
            raise NotFound
    return own


def _verify(secret: str, headers: Mapping[str, str], body: bytes) -> None:
    message_id, timestamp, given = (headers.get(f"svix-{name}", "") for name in ("id", "timestamp", "signature"))
    key = base64.b64decode(secret.removeprefix("whsec_") + "==")
    mac = hmac.digest(key, f"{message_id}.{timestamp}.".encode(errors="replace") + body, "sha256")
    expected = b"v1," + base64.b64encode(mac)
    if not any(hmac.compare_digest(expected, each) for each in given.encode(errors="replace").split()):
        raise NotSignedIn("The signature does not match.")
    if abs(clock.now().timestamp() - int(timestamp)) > _TOLERANCE_SECONDS:
        raise NotSignedIn("The signature is too old, or from the future.")


def _resends_report(kind: str, data: dict[str, Any]) -> Report | None:
    if kind == "email.bounced":
        bounce = data.get("bounce") or {}
        said = bounce.get("diagnosticCode") or []
        said = said if isinstance(said, str) else " ".join(filter(None, said))
        return _bounce(bounce.get("type"), bounce.get("subType"), said, bounce.get("message") or "")
    if kind == "email.failed":
        return Report(FeedbackKind.BLOCKED, f"Resend could not send it: {(data.get('failed') or {}).get('reason')}")
    if kind == "email.suppressed":
        # Its list is for the whole account, so the complaint may have been about another organization.
        has_bounced = (data.get("suppressed") or {}).get("reason") == "previous_bounce"
        return Report(
            FeedbackKind.HARD_BOUNCE if has_bounced else FeedbackKind.BLOCKED, "It is on Resend's suppression list."
        )
    return {"email.delivered": _DELIVERED, "email.complained": _COMPLAINT}.get(kind)


def _amazons_report(event: dict[str, Any]) -> Report | None:
    kind = event.get("notificationType") or event.get("eventType")
    if kind == "Bounce":
        bounce = event["bounce"]
        recipient: dict[str, str] = next(iter(bounce.get("bouncedRecipients") or ()), {})
        said = recipient.get("diagnosticCode") or recipient.get("status") or ""
        return _bounce(bounce.get("bounceType"), bounce.get("bounceSubType"), said, "")
    if kind == "Complaint":
        complaint = event.get("complaint") or {}
        if complaint.get("complaintSubType"):
            return Report(FeedbackKind.BLOCKED, "It is on Amazon SES's suppression list.")
        return None if complaint.get("complaintFeedbackType") in ("not-spam", "auth-failure") else _COMPLAINT
    return _DELIVERED if kind == "Delivery" else None


def _bounce(kind: str | None, detail: str | None, said: str, advice: str) -> Report:
    """The provider's own verdict counts, unless the remote server's words put the fault elsewhere."""
    summary = said or advice or f"A {kind} bounce ({detail})."
    if detail in _NOT_THE_MAILBOX or replies.is_senders_fault(said):
        return Report(FeedbackKind.BLOCKED, summary)
    if kind == "Permanent" and detail != "MailboxFull" and replies.classify(said) is not FeedbackKind.SOFT_BOUNCE:
        return Report(FeedbackKind.HARD_BOUNCE, summary)
    # Amazon also calls an out-of-office reply a transient bounce, and has no server's words for it.
    is_soft = detail == "MailboxFull" or bool(said) or (kind != "Undetermined" and bool(advice))
    return Report(FeedbackKind.SOFT_BOUNCE if is_soft else FeedbackKind.BLOCKED, summary)


def _pairs(given: Any) -> dict[str, str]:
    """Tags and headers come as an object or as a list."""
    pairs = given.items() if isinstance(given, dict) else ((each["name"], each["value"]) for each in given or ())
    return {name.lower(): value for name, value in pairs}


def _mail_id(settings: Settings, *places: str | None) -> UUID | None:
    return mail_tokens.find_mail_id(settings, " ".join(filter(None, places)))


def _is_recent(timestamp: str | None) -> bool:
    return timestamp is not None and datetime.fromisoformat(timestamp) > clock.now() - _MAY_OUTRUN_OUR_COMMIT
