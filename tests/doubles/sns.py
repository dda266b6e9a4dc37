"""Amazon SNS: it serves its certificate, and signs messages."""

import base64
import json
from uuid import uuid4

import trustme
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding

from tests.doubles.http import HttpDouble

TOPIC = "arn:aws:sns:eu-west-1:123456789012:mail"
_AUTHORITY = trustme.CA(key_type=trustme.KeyType.RSA)
_KEY = serialization.load_pem_private_key(_AUTHORITY.private_key_pem.bytes(), None)


class Sns(HttpDouble):
    async def answer(self, call):
        return 200, {}, _AUTHORITY.cert_pem.bytes() if call.path.endswith(".pem") else b"confirmed"

    def signed(self, message, version="1", **fields):
        fields = {"Type": "Notification", "MessageId": str(uuid4()), "TopicArn": TOPIC, **fields}
        fields |= {"Message": json.dumps(message), "Timestamp": "2026-12-21T10:00:00.000Z"}
        text = "".join(f"{name}\n{value}\n" for name, value in sorted(fields.items()))
        signature = _KEY.sign(text.encode(), padding.PKCS1v15(), hashes.SHA1() if version == "1" else hashes.SHA256())
        proof = {"SignatureVersion": version, "Signature": base64.b64encode(signature).decode()}
        return fields | proof | {"SigningCertURL": f"{self.origin}/SimpleNotificationService-1.pem"}
