"""A mail's id with a signature, for its Message-ID and return path. A report that lacks it is about no mail of ours.

It is lower-case hex, since mail servers change an address's case. Sent mail carries it, so the format must stay.
"""

import hmac
import re
from uuid import UUID

from app.core import signing
from app.core.settings import Settings

_TOKEN = re.compile(r"(?<![0-9a-f])[0-9a-f]{48}(?![0-9a-f])")


def token_for(settings: Settings, mail_id: UUID) -> str:
    plain = mail_id.bytes
    return (plain + signing.mac(settings.secret_key, "mail token", plain)[:8]).hex()


def first_in(settings: Settings, text: str) -> UUID | None:
    for token in _TOKEN.findall(text.lower()):
        if hmac.compare_digest(token_for(settings, mail_id := UUID(token[:32])), token):
            return mail_id
    return None
