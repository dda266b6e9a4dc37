"""Amazon SNS's envelope. Every AWS customer's messages are validly signed, so the topic is checked too."""

import base64
import json
import re
from contextlib import suppress
from typing import Any

import httpx2
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from app.core.errors import NotSignedIn, Unavailable
from app.core.security import tls

_SIGNED = ("Message", "MessageId", "Subject", "SubscribeURL", "Timestamp", "Token", "TopicArn", "Type")
_HASHES = {"1": hashes.SHA1, "2": hashes.SHA256}
_keys: dict[str, rsa.RSAPublicKey] = {}


async def parse(body: bytes, topic: str, origin: str | None) -> dict[str, Any] | None:
    """Verifies a message, and returns the notification in it, if any. A request to subscribe is confirmed."""
    envelope = json.loads(body)
    if envelope["TopicArn"] != topic:
        raise NotSignedIn("This is not the topic that was set up.")
    _, partition, _, region, *_ = topic.split(":")
    origin = origin or f"https://sns.{region}.amazonaws.com{'.cn' if partition == 'aws-cn' else ''}"
    key = await _fetch_key(envelope["SigningCertURL"], origin)
    signed = "".join(f"{name}\n{envelope[name]}\n" for name in _SIGNED if envelope.get(name) is not None).encode()
    try:
        key.verify(
            base64.b64decode(envelope["Signature"]), signed, padding.PKCS1v15(), _HASHES[envelope["SignatureVersion"]]()
        )
    except InvalidSignature:
        raise NotSignedIn("The signature does not match.") from None
    if envelope["Type"] == "SubscriptionConfirmation" and envelope["SubscribeURL"].startswith(f"{origin}/"):
        await _fetch(envelope["SubscribeURL"])
    if envelope["Type"] == "Notification":
        with suppress(ValueError):  # SES's first notification is a line of plain text.
            notification = json.loads(envelope["Message"])
            return notification if isinstance(notification, dict) else None
    return None


async def _fetch_key(url: str, origin: str) -> rsa.RSAPublicKey:
    if not re.fullmatch(rf"{re.escape(origin)}/[A-Za-z0-9_-]{{1,200}}\.pem", url):
        raise NotSignedIn("The certificate is not one of Amazon SNS in the topic's region.")
    if url not in _keys:
        key = x509.load_pem_x509_certificate(await _fetch(url)).public_key()
        if not isinstance(key, rsa.RSAPublicKey):
            raise NotSignedIn("The certificate has no RSA key.")
        _keys[url] = key
    return _keys[url]


async def _fetch(url: str) -> bytes:
    try:
        async with httpx2.AsyncClient(verify=tls.context(), timeout=10) as client:
            return (await client.get(url)).raise_for_status().content
    except httpx2.HTTPError:
        raise Unavailable("Amazon SNS could not be reached.") from None
