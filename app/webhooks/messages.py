"""What a receiver gets: the body, and the headers that sign it. Receivers depend on every name here."""

import base64
import hmac
from typing import Any

import msgspec

from app.core import clock
from app.events import EventType
from app.models.journal import Event

TEST_EVENT = "webhook.test"
DESCRIPTIONS = {
    EventType.SUBSCRIBER_CREATED: "A subscriber is added",
    EventType.SUBSCRIBER_CONFIRMED: "A signup through a form is complete",
    EventType.SUBSCRIBER_UPDATED: "A subscriber's details change",
    EventType.SUBSCRIBER_DELETED: "A subscriber is deleted",
    EventType.SUBSCRIBER_UNSUBSCRIBED: "A subscriber leaves the list",
    EventType.NOTE_ADDED: "A note is added to a subscriber",
    EventType.TAG_SUBSCRIBED: "A subscriber joins a tag",
    EventType.TAG_UNSUBSCRIBED: "A subscriber leaves a tag",
    EventType.EMAIL_OPENED: "A subscriber opens a campaign",
    EventType.EMAIL_CLICKED: "A subscriber clicks a link in a campaign",
    EventType.EMAIL_BOUNCED: "A subscriber's address bounces",
    EventType.EMAIL_COMPLAINED: "A subscriber marks a mail as spam",
    EventType.CAMPAIGN_SENT: "A campaign is finished",
    EventType.IMPORT_COMPLETED: "An import is finished",
}
_SUBJECTS = {"campaign": "campaign_id", "import": "import_id", "webhook": "endpoint_id"}


def payload_of(event: Event) -> dict[str, Any]:
    subject = str(event.subject)
    return {
        "id": str(event.id),
        "type": event.type,
        "event_type": event.type,
        "created_at": msgspec.to_builtins(event.created_at),
        "data": {"id": subject, _SUBJECTS.get(event.type.partition(".")[0], "subscriber_id"): subject, **event.payload},
    }


def signed(event: Event, secrets: list[str]) -> tuple[bytes, dict[str, str]]:
    """The body and its headers. The first secret is the current one."""
    body, timestamp = msgspec.json.encode(payload_of(event)), int(clock.now().timestamp())
    content = f"{event.id}.{timestamp}.".encode() + body
    macs = (hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), content, "sha256") for secret in secrets)
    return body, {
        "Content-Type": "application/json",
        "webhook-id": str(event.id),
        "webhook-timestamp": str(timestamp),
        "webhook-signature": " ".join(f"v1,{base64.b64encode(mac).decode()}" for mac in macs),
        "X-SubscribeFlow-Signature": f"sha256={hmac.digest(secrets[0].encode(), body, 'sha256').hex()}",
    }
