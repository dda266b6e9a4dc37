"""What a receiver gets: the body, and the headers that sign it. Receivers depend on every name here."""

import base64
import hmac
from typing import Any

import msgspec

from app.core import clock
from app.events.types import BY_NAME
from app.models.events import Event


def render_payload(event: Event) -> dict[str, Any]:
    subject, about = str(event.subject), BY_NAME[event.type].definition.subject
    return {
        "id": str(event.id),
        "type": event.type,
        "event_type": event.type,
        "created_at": msgspec.to_builtins(event.created_at),
        "data": {"id": subject, f"{about}_id": subject, **event.payload},
    }


def sign(event: Event, secrets: list[str]) -> tuple[bytes, dict[str, str]]:
    """Returns the body and its headers. The first secret is the current one."""
    body, timestamp = msgspec.json.encode(render_payload(event)), int(clock.now().timestamp())
    content = f"{event.id}.{timestamp}.".encode() + body
    macs = (hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), content, "sha256") for secret in secrets)
    return body, {
        "Content-Type": "application/json",
        "webhook-id": str(event.id),
        "webhook-timestamp": str(timestamp),
        "webhook-signature": " ".join(f"v1,{base64.b64encode(mac).decode()}" for mac in macs),
        "X-SubscribeFlow-Signature": f"sha256={hmac.digest(secrets[0].encode(), body, 'sha256').hex()}",
    }
