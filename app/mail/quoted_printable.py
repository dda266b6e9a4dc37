"""Quoted-printable in pieces that can be joined, because each ends in a soft line break."""

import binascii
import re

_BEFORE_TRAILING_SPACE_BREAK = re.compile(rb"(?<=[ \t])(?=\n)")


def encode(text: str) -> bytes:
    data = text.encode(errors="replace").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # binascii overruns the 76 columns when it escapes a space at a line's end, so no part has one there.
    # The extra letter holds a column for the soft break's "=".
    parts = (binascii.b2a_qp(part + b"x")[:-1] + b"=\n" for part in _BEFORE_TRAILING_SPACE_BREAK.split(data))
    return b"".join(parts).replace(b"\n", b"\r\n")
