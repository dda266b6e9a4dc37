"""A mail's id with a signature, for its Message-ID and return path. A report that lacks it is about no mail of ours.

It is lower-case hex, since mail servers change an address's case. Sent mail carries it, so the format must stay.
"""

import hmac
import re
from uuid import UUID

from app.core.config.settings import Settings
from app.core.security.signing import Keys

_TOKEN = re.compile(r"(?<![0-9a-f])[0-9a-f]{48}(?![0-9a-f])")


def create(settings: Settings, mail_id: UUID) -> str:
    return _token(settings.keys, mail_id)


def find_mail_id(settings: Settings, text: str) -> UUID | None:
    for token in _TOKEN.findall(text.lower()):
        mail_id = UUID(token[:32])
        if any(hmac.compare_digest(_token(keys, mail_id), token) for keys in settings.keys.each()):
            return mail_id
    return None


def _token(keys: Keys, mail_id: UUID) -> str:
    return (mail_id.bytes + keys.mac("mail token", mail_id.bytes)[:8]).hex()
