"""DKIM signatures (RFC 6376). dkimpy takes twenty times as long to sign, and is the judge in tests."""

import base64
import hashlib
import time

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from app.mail.message.mime import Message

# These headers are signed once more than they occur, so that nobody can add a second one.
_OVERSIGNED_HEADERS = b"from:to:subject:date:reply-to:list-unsubscribe:list-unsubscribe-post"
_PADDING, _HASH = padding.PKCS1v15(), hashes.SHA256()


def generate_key() -> tuple[bytes, str]:
    """Returns a new private key, and its public key in the form that the DNS record holds."""
    key, der = rsa.generate_private_key(65537, 2048), serialization.Encoding.DER
    private = key.private_bytes(der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    public = key.public_key().public_bytes(der, serialization.PublicFormat.SubjectPublicKeyInfo)
    return private, base64.b64encode(public).decode()


class Signer:
    def __init__(self, domain: str, selector: str, private_key: bytes) -> None:
        # Checking a key takes 50 ms, and this one is our own.
        key = serialization.load_der_private_key(private_key, None, unsafe_skip_rsa_key_validation=True)
        assert isinstance(key, rsa.RSAPrivateKey)
        self._key = key
        self._tags = f"v=1; a=rsa-sha256; c=relaxed/simple;\r\n d={domain}; s={selector};".encode()

    def sign(self, *messages: Message) -> None:
        """Adds a DKIM-Signature header to each message. Call it in a thread, since RSA releases the GIL."""
        for message in messages:
            # The body starts after the empty line. Quoted-printable has no trailing space for a relay to drop.
            body_hash = base64.b64encode(hashlib.sha256(memoryview(b"".join(message.body))[2:]).digest())
            names, lines = [], []
            for header in message.head.replace(b"\r\n ", b" ").split(b"\r\n")[:-1]:
                name, _, value = header.partition(b":")
                names.append(name.lower())
                lines.append(b"%s:%s\r\n" % (names[-1], b" ".join(value.split())))
            header_lists = b":".join(names), _OVERSIGNED_HEADERS
            tags = b"%s t=%d;\r\n h=%s:\r\n %s;\r\n bh=%s;\r\n b=" % (self._tags, time.time(), *header_lists, body_hash)
            signed = b"".join([*lines, b"dkim-signature:", tags.replace(b"\r\n", b"")])
            signature = base64.encodebytes(self._key.sign(signed, _PADDING, _HASH)).rstrip().replace(b"\n", b"\r\n ")
            message.head = b"DKIM-Signature: %s%s\r\n%s" % (tags, signature, message.head)
