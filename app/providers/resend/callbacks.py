"""Reads Resend's webhooks, which Svix signs."""

import base64
import hmac
import json
from collections.abc import Mapping
from typing import Any

from app.core import clock
from app.core.errors import NotSignedIn
from app.mail.bounces.reports import Report
from app.mail.message.mime import TOKEN_HEADER
from app.models.sending import FeedbackKind
from app.providers.callbacks import COMPLAINT, DELIVERED, FeedbackEvent, classify_bounce, get_values

TOKEN_TAG = "postwren_id"
_TOLERANCE_SECONDS = 300


def parse(secret: str, headers: Mapping[str, str], body: bytes) -> list[FeedbackEvent]:
    _verify(secret, headers, body)
    event = json.loads(body)
    data = event.get("data") or {}
    if not (report := _to_report(event["type"], data)):
        return []
    token = f"{get_values(data.get('tags'), TOKEN_TAG)} {get_values(data.get('headers'), TOKEN_HEADER)}"
    return [FeedbackEvent(report, json.dumps(event, indent=2), token, data.get("email_id"))]


def _verify(secret: str, headers: Mapping[str, str], body: bytes) -> None:
    message_id, timestamp, given = (headers.get(f"svix-{name}", "") for name in ("id", "timestamp", "signature"))
    key = base64.b64decode(secret.removeprefix("whsec_") + "==")
    mac = hmac.digest(key, f"{message_id}.{timestamp}.".encode(errors="replace") + body, "sha256")
    expected = b"v1," + base64.b64encode(mac)
    if not any(hmac.compare_digest(expected, each) for each in given.encode(errors="replace").split()):
        raise NotSignedIn("The signature does not match.")
    if abs(clock.now().timestamp() - int(timestamp)) > _TOLERANCE_SECONDS:
        raise NotSignedIn("The signature is too old, or from the future.")


def _to_report(kind: str, data: dict[str, Any]) -> Report | None:
    if kind == "email.bounced":
        bounce = data.get("bounce") or {}
        reply = bounce.get("diagnosticCode") or []
        reply = reply if isinstance(reply, str) else " ".join(filter(None, reply))
        return classify_bounce(bounce.get("type"), bounce.get("subType"), reply, bounce.get("message") or "")
    if kind == "email.failed":
        return Report(FeedbackKind.BLOCKED, f"Resend could not send it: {(data.get('failed') or {}).get('reason')}")
    if kind == "email.suppressed":
        # Its list is for the whole account, so a complaint on it may have been about another organization.
        has_bounced = (data.get("suppressed") or {}).get("reason") == "previous_bounce"
        feedback_kind = FeedbackKind.HARD_BOUNCE if has_bounced else FeedbackKind.BLOCKED
        return Report(feedback_kind, "It is on Resend's suppression list.")
    return {"email.delivered": DELIVERED, "email.complained": COMPLAINT}.get(kind)
