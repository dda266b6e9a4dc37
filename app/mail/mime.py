"""The bytes of a mail. Written directly, because `EmailMessage` takes 5 ms a message."""

import base64
import time
from dataclasses import dataclass
from email.header import Header
from email.utils import formatdate, quote
from functools import lru_cache
from uuid import UUID

from app.core import addresses
from app.mail import quoted_printable
from app.mail.rendering import Rendered, one_line
from app.mail.sandbox import Static

# Quoted-printable never has "=_", so no content can hold this boundary.
_BOUNDARY = "=_postwren"
_PART = (
    f"\r\n--{_BOUNDARY}\r\nContent-Type: text/%s; charset=utf-8\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n"
)
_TEXT_PART, _HTML_PART = (_PART % "plain").encode(), (_PART % "html").encode()
_END = f"\r\n--{_BOUNDARY}--\r\n".encode()
_WORTH_KEEPING_ENCODED = 100


@dataclass(slots=True)
class Message:
    """Mails share the pieces of their body that do not vary. No line starts with a dot."""

    sender: str
    recipient: str
    subject: str
    head: bytes
    body: list[bytes]

    @property
    def raw(self) -> bytes:
        return b"".join([self.head, *self.body])


class Sender:
    """The headers that all of one sender's mails share."""

    def __init__(self, name: str, address: str, *, reply_to: str = "", list_id: str = "") -> None:
        self._address = address
        self._domain = address.rpartition("@")[2]
        headers = [f"From: {_phrase(name)} <{address}>"]
        if reply_to:
            headers.append(f"Reply-To: {addresses.on_the_wire(reply_to)}")
        headers.append(f"List-Id: <{list_id}>" if list_id else "Auto-Submitted: auto-generated")
        headers += ["MIME-Version: 1.0", f'Content-Type: multipart/alternative; boundary="{_BOUNDARY}"']
        self._headers = "".join(f"{header}\r\n" for header in headers)

    def compose(self, mail_id: UUID, to: str, rendered: Rendered, unsubscribe_url: str | None = None) -> Message:
        """The Message-ID comes from `mail_id`, so a mail that is repeated after a crash keeps it."""
        recipient = addresses.on_the_wire(to)
        head = (
            f"To: {recipient}\r\nSubject: {_subject(rendered.subject)}\r\n"
            f"Date: {_date(int(time.time()))}\r\nMessage-ID: <{mail_id}@{self._domain}>\r\n"
        )
        if unsubscribe_url:
            # Never folded or encoded: providers then ignore it.
            head += f"List-Unsubscribe: <{unsubscribe_url}>\r\n"
            head += "List-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n"
        body = [_TEXT_PART, *_body(rendered.text), _HTML_PART, *_body(rendered.html), _END]
        return Message(self._address, recipient, rendered.subject, (head + self._headers).encode(), body)


def _body(pieces: list[str]) -> list[bytes]:
    encoded, short = [], list[str]()
    for piece in pieces:
        if type(piece) is Static and len(piece) >= _WORTH_KEEPING_ENCODED:
            if short:
                encoded.append(quoted_printable.encode("".join(short)))
                short.clear()
            encoded.append(piece.encoded)
        else:
            short.append(piece)
    if short:
        encoded.append(quoted_printable.encode("".join(short)))
    return encoded


def _is_plain(text: str) -> bool:
    # A reader would decode "=?" as the start of an encoded word.
    return text.isascii() and "=?" not in text


@lru_cache(maxsize=64)
def _subject(text: str) -> str:
    if _is_plain(text) and len(text) <= 69:
        return text
    if len(data := text.encode(errors="replace")) <= 39:
        return f"=?utf-8?b?{base64.b64encode(data).decode()}?="
    # Folding before an over-long first word would give the subject a leading space.
    can_fold = _is_plain(text) and " " in text[:60]
    return Header(text, "us-ascii" if can_fold else "utf-8", 76, "Subject").encode(linesep="\r\n")


def _phrase(name: str) -> str:
    name = one_line(name)
    return f'"{quote(name)}"' if _is_plain(name) else Header(name, "utf-8", 76, "From").encode(linesep="\r\n")


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True).replace("GMT", "+0000")
