"""Builds a mail's MIME message. The bytes are written directly, because `EmailMessage` takes 5 ms a message."""

import base64
import time
from dataclasses import dataclass
from email.header import Header
from email.utils import formatdate, quote
from functools import lru_cache
from itertools import groupby

from app.core.text import addresses
from app.mail.message import quoted_printable
from app.mail.rendering.rendering import Rendered, one_line
from app.mail.rendering.sandbox import Static

# Some providers replace the Message-ID, and leave this one.
TOKEN_HEADER = "X-Postwren-Id"
ONE_CLICK = "List-Unsubscribe=One-Click"
# Quoted-printable never has "=_", so no content can hold this boundary.
_BOUNDARY = "=_postwren"
_PART = (
    f"\r\n--{_BOUNDARY}\r\nContent-Type: text/%s; charset=utf-8\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n"
)
_TEXT_PART, _HTML_PART = (_PART % "plain").encode(), (_PART % "html").encode()
_END = f"\r\n--{_BOUNDARY}--\r\n".encode()
_MAX_PIECES = 200


@dataclass(slots=True)
class Message:
    """A MIME message, ready for SMTP: no line starts with a dot. Messages share the body pieces that do not vary."""

    sender: str
    recipient: str
    subject: str
    head: bytes
    body: list[bytes]

    @property
    def raw(self) -> bytes:
        return b"".join([self.head, *self.body])


class Sender:
    """A sender's name and addresses, and the headers that all of its mails share."""

    def __init__(self, name: str, address: str, *, reply_to: str = "", list_id: str = "") -> None:
        self.name, self.address = one_line(name), addresses.to_ascii(address)
        self.domain = self.address.rpartition("@")[2]
        self.reply_to = addresses.to_ascii(reply_to)
        self.kind_header = ("List-Id", f"<{list_id}>") if list_id else ("Auto-Submitted", "auto-generated")
        headers = [f"From: {_encode_name(self.name)} <{self.address}>"]
        if reply_to:
            headers.append(f"Reply-To: {self.reply_to}")
        headers += [": ".join(self.kind_header), "MIME-Version: 1.0"]
        headers.append(f'Content-Type: multipart/alternative; boundary="{_BOUNDARY}"')
        self.headers = "".join(f"{header}\r\n" for header in headers)


@dataclass(slots=True)
class OutgoingMail:
    """A rendered mail for one recipient, before a provider encodes it. The `token` ties a bounce to it."""

    sender: Sender
    token: str
    to: str
    rendered: Rendered
    unsubscribe_url: str | None = None

    def as_message(self) -> Message:
        """Encodes the mail as MIME. The Message-ID comes from the token, so a repeat after a crash has the same."""
        sender, rendered, recipient = self.sender, self.rendered, addresses.to_ascii(self.to)
        head = (
            f"To: {recipient}\r\nSubject: {_encode_subject(rendered.subject)}\r\n"
            f"Date: {_format_date(int(time.time()))}\r\n"
            f"Message-ID: <{self.token}@{sender.domain}>\r\n{TOKEN_HEADER}: {self.token}\r\n"
        )
        if self.unsubscribe_url:
            # Never folded or encoded: providers then ignore it.
            head += f"List-Unsubscribe: <{self.unsubscribe_url}>\r\nList-Unsubscribe-Post: {ONE_CLICK}\r\n"
        body = [_TEXT_PART, *_encode_body(rendered.text), _HTML_PART, *_encode_body(rendered.html), _END]
        return Message(sender.address, recipient, rendered.subject, (head + sender.headers).encode(), body)


def _encode_body(pieces: list[str]) -> list[bytes]:
    if len(pieces) > _MAX_PIECES:
        pieces = _join_short_pieces(pieces)
    return [piece.encoded if type(piece) is Static else quoted_printable.encode_value(piece) for piece in pieces]


def _join_short_pieces(pieces: list[str]) -> list[str]:
    """Joins runs of short pieces, such as a loop's output, because each piece costs a soft line break."""
    runs = groupby(pieces, lambda piece: type(piece) is Static and len(piece) >= 100)
    return [each for is_long, run in runs for each in (run if is_long else ["".join(run)])]


def _is_plain(text: str) -> bool:
    # A reader would decode "=?" as the start of an encoded word.
    return text.isascii() and "=?" not in text


@lru_cache(maxsize=64)
def _encode_subject(text: str) -> str:
    if _is_plain(text) and len(text) <= 69:
        return text
    data = text.encode(errors="replace")
    if len(data) <= 39:
        return f"=?utf-8?b?{base64.b64encode(data).decode()}?="
    # Folding before an over-long first word would give the subject a leading space.
    can_fold = _is_plain(text) and " " in text[:60]
    return Header(text, "us-ascii" if can_fold else "utf-8", 76, "Subject").encode(linesep="\r\n")


def _encode_name(name: str) -> str:
    return f'"{quote(name)}"' if _is_plain(name) else Header(name, "utf-8", 76, "From").encode(linesep="\r\n")


@lru_cache(maxsize=1)
def _format_date(second: int) -> str:
    return formatdate(second, usegmt=True).replace("GMT", "+0000")
