"""Quoted-printable in pieces that can be joined, because each ends in a soft line break."""

import binascii
import re
from functools import lru_cache

_BEFORE_TRAILING_SPACE_BREAK = re.compile(rb"(?<=[ \t])(?=\n)")
_LEADING_DOTS = re.compile(rb"^\.+", re.MULTILINE)
_needs_no_encoding = re.compile(r"(?!\.)[ -<>-~]+").fullmatch


def encode_value(text: str) -> bytes:
    """Like `encode`, but quicker for short values, such as a name, an address or a link."""
    if len(text) > 150:
        return encode(text)
    if not _needs_no_encoding(text) or text[75:76] == ".":
        return _encode_short(text)
    data = text.encode()
    return data + b"=\r\n" if len(data) <= 75 else b"%s=\r\n%s=\r\n" % (data[:75], data[75:])


@lru_cache(maxsize=256)
def _encode_short(text: str) -> bytes:
    """Cached, because a mail often prints the same name several times."""
    return encode(text) if text else b""


def encode(text: str) -> bytes:
    data = text.encode(errors="replace").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # binascii overruns the 76 columns when it escapes a space at a line's end, so no part has one there.
    parts = _BEFORE_TRAILING_SPACE_BREAK.split(data) if b" \n" in data or b"\t\n" in data else [data]
    # The extra letter holds a column for the soft break's "=".
    encoded = b"".join([binascii.b2a_qp(part + b"x")[:-1] + b"=\n" for part in parts])
    # No line starts with a dot, so a whole mail need not be searched for one before it goes over SMTP.
    if encoded.startswith(b".") or b"\n." in encoded:
        encoded = _LEADING_DOTS.sub(lambda dots: b"=2E=\n" * len(dots[0]), encoded)
    return encoded.replace(b"\n", b"\r\n")
