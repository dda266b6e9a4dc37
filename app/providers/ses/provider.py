"""Amazon SES's settings, and the reading of its notifications."""

import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from app.core import clock
from app.core.config import setting_values as values
from app.core.config.settings import ProviderSetting
from app.mail.bounces.reports import Report
from app.mail.message.mime import TOKEN_HEADER
from app.models.sending import FeedbackKind
from app.providers.callbacks import COMPLAINT, DELIVERED, FeedbackEvent, classify_bounce, get_values
from app.providers.fields import Field, matching
from app.providers.ses import sns
from app.providers.smtp.provider import Smtp

_ARN = r"arn:aws(-[a-z-]+)?:sns:[a-z]{2}(-gov)?-[a-z]+-[0-9]:[0-9]{12}:[A-Za-z0-9_-]{1,256}"
# How long after SES took a mail its notification may still come before our own commit.
_EARLY = timedelta(seconds=60)

TOPIC = ProviderSetting("POSTWREN_SES_TOPIC_ARN", values.matching(_ARN), "the ARN of an SNS topic", "ses_topic_arn")
SNS_BASE = ProviderSetting("POSTWREN_SNS_BASE", values.origin, "an address with no path")
_TOPIC_FIELD = Field(
    "ses_topic_arn",
    "The SNS topic’s ARN",
    rule=matching(_ARN, "Enter the topic's ARN, which starts with arn:aws:sns."),
    hint="Save it here first. Then subscribe the address below to the topic.",
    is_account=False,
    callback_label="Address for Amazon SNS",
)


class Ses(Smtp):
    kind, label, extends = "ses", "Amazon SES", Smtp.kind
    environment = (TOPIC, SNS_BASE)
    form = ([_TOPIC_FIELD],)

    async def parse_callback(self, headers: Mapping[str, str], body: bytes) -> list[FeedbackEvent]:
        event = await sns.parse(body, self.config["ses_topic_arn"], SNS_BASE.get(self.settings))
        report = _to_report(event) if event else None
        if not event or not report:
            return []
        mail = event["mail"]
        token = f"{get_values(mail.get('headers'), TOKEN_HEADER, 'Message-ID')} {mail.get('source')}"
        sent_at = mail.get("timestamp")
        is_recent = sent_at is not None and datetime.fromisoformat(sent_at) > clock.now() - _EARLY
        return [FeedbackEvent(report, json.dumps(event, indent=2), token, mail.get("messageId"), is_recent)]


def _to_report(event: dict[str, Any]) -> Report | None:
    kind = event.get("notificationType") or event.get("eventType")
    if kind == "Bounce":
        bounce = event["bounce"]
        recipient: dict[str, str] = next(iter(bounce.get("bouncedRecipients") or ()), {})
        reply = recipient.get("diagnosticCode") or recipient.get("status") or ""
        return classify_bounce(bounce.get("bounceType"), bounce.get("bounceSubType"), reply)
    if kind == "Complaint":
        complaint = event.get("complaint") or {}
        if complaint.get("complaintSubType"):
            return Report(FeedbackKind.BLOCKED, "It is on Amazon SES's suppression list.")
        return None if complaint.get("complaintFeedbackType") in ("not-spam", "auth-failure") else COMPLAINT
    return DELIVERED if kind == "Delivery" else None
