"""One persistent SMTP connection. aiosmtplib connects, negotiates TLS and logs in. It cannot pipeline, so the
mail transaction itself is spoken here.
"""

import asyncio
import ssl
from collections import deque
from dataclasses import dataclass
from functools import cache
from typing import cast

import aiosmtplib

from app.core.settings import SmtpServer
from app.mail.mime import Message

_CONNECT_SECONDS = 30
# RFC 5321 allows a server ten minutes after the final dot. Giving up sooner risks a second copy.
_TRANSACTION_SECONDS = 600
_ABOUT_OUR_LOGIN = (530, 535, 538)


class Refused(Exception):
    """This mail will never be taken."""


class Deferred(Exception):
    """This mail may be taken later."""


class ServerTrouble(Exception):
    """No mail from this sender can be handed over now, and the recipient has no part in it."""


class Unreachable(ServerTrouble):
    """A new connection could not be opened."""


class _Dropped(Exception):
    """The server hung up before it had the mail."""


@dataclass(frozen=True)
class _Reply:
    code: int
    text: str

    def __str__(self) -> str:
        return f"{self.code} {self.text}"


_GO_ON = {b"250 ": _Reply(250, ""), b"354 ": _Reply(354, "")}


class SmtpConnection:
    def __init__(self, server: SmtpServer, our_name: str) -> None:
        self._server = server
        self._our_name = our_name
        self._wire: _Wire | None = None

    async def send(self, message: Message) -> None:
        if self._wire:
            try:
                return await self._transact(self._wire, message)
            except _Dropped:
                pass  # Servers close connections that are idle or have carried enough.
        try:
            await self._transact(await self._connect(), message)
        except _Dropped as error:
            raise ServerTrouble(f"The mail server closed the connection. {error}".strip()) from None

    @property
    def is_open(self) -> bool:
        return self._wire is not None and not self._wire.closed

    def close(self) -> None:
        if self._wire:
            self._wire.close()
            self._wire = None

    async def _connect(self) -> "_Wire":
        server = self._server
        client = aiosmtplib.SMTP(
            hostname=server.host,
            port=server.port,
            username=server.username,
            password=server.password,
            local_hostname=self._our_name,
            use_tls=server.implicit_tls,
            # Required with a password, and otherwise used when offered.
            start_tls=False if server.implicit_tls else True if server.password else None,
            tls_context=_tls_context(),
            timeout=_CONNECT_SECONDS,
        )
        try:
            await client.connect()
            if client.is_ehlo_or_helo_needed:
                await client.ehlo()
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            client.close()
            raise Unreachable(_why_not_connected(error)) from None
        self._wire = _Wire(client)
        return self._wire

    async def _transact(self, wire: "_Wire", message: Message) -> None:
        needs_utf8 = not message.head.isascii()
        if needs_utf8 and not wire.takes_utf8:
            raise Refused("The mail server cannot carry an address with non-ASCII letters before the @.")
        try:
            await self._open_envelope(wire, message, " SMTPUTF8" if needs_utf8 else "")
            await self._hand_over(wire, message)
        except TimeoutError:
            self.close()
            raise Deferred("The mail server did not answer in time.") from None
        except (_Dropped, ServerTrouble):
            self.close()
            raise

    async def _open_envelope(self, wire: "_Wire", message: Message, options: str) -> None:
        commands = [f"MAIL FROM:<{message.sender}>{options}", f"RCPT TO:<{message.recipient}>", "DATA"]
        replies = await wire.ask(commands)
        if replies[0].code == 421:
            raise _Dropped(str(replies[0]))
        if replies[0].code >= 400:
            raise ServerTrouble(f"The mail server does not accept mail from {message.sender}: {replies[0]}")
        if refusal := next((reply for reply in replies if reply.code >= 400), None):
            if replies[-1].code == 354 or not await wire.reset():
                self.close()
            raise _verdict(refusal)

    async def _hand_over(self, wire: "_Wire", message: Message) -> None:
        wire.write(b"".join([message.head, *message.body, b".\r\n"]))
        try:
            reply = await wire.reply()
        except _Dropped:
            self.close()
            raise Deferred("The connection was lost before the mail server confirmed the mail.") from None
        if reply.code >= 300:
            raise _verdict(reply)


def _verdict(reply: _Reply) -> Exception:
    if reply.code in _ABOUT_OUR_LOGIN:
        return ServerTrouble(f"The mail server wants Postwren to log in: {reply}")
    return Refused(str(reply)) if reply.code >= 500 else Deferred(str(reply))


def _why_not_connected(error: Exception) -> str:
    # Members of every organization see this, so it names neither the host nor the account.
    if isinstance(error, aiosmtplib.SMTPAuthenticationError):
        return "The mail server refused the user name or password."
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "The mail server's certificate could not be verified."
    if "STARTTLS" in str(error):
        return "The mail server offers no STARTTLS, and a password is never sent unencrypted."
    if isinstance(error, aiosmtplib.SMTPResponseException):
        return f"The mail server turned the connection away with code {error.code}."
    return "The mail server cannot be reached."


@cache
def _tls_context() -> ssl.SSLContext:
    return ssl.create_default_context()


class _Wire(asyncio.Protocol):
    """Takes over a connected client's transport, and reads replies in order."""

    def __init__(self, client: aiosmtplib.SMTP) -> None:
        self.takes_utf8 = client.supports_extension("smtputf8")
        self._pipelines = client.supports_extension("pipelining")
        self._transport = cast(asyncio.Transport, client.transport)
        self._unread = b""
        self._lines: list[str] = []
        self._replies: deque[_Reply] = deque()
        self._loop = asyncio.get_running_loop()
        self._arrival: asyncio.Future[None] | None = None
        self._silent_seconds = 0
        self.closed = self._transport is None
        if not self.closed:
            self._transport.set_protocol(self)
            self._watch()

    async def ask(self, commands: list[str]) -> list[_Reply]:
        """The replies to the commands. Those after a refusal may be missing."""
        if self._replies:
            raise _Dropped(str(self._replies[0]))  # A server speaks unasked only to say goodbye.
        if self._pipelines:
            self.write("".join(f"{command}\r\n" for command in commands).encode())
        replies: list[_Reply] = []
        refused = False
        for command in commands:
            if not self._pipelines:
                if refused:
                    break
                self.write(f"{command}\r\n".encode())
            try:
                replies.append(await self.reply())
                refused = refused or replies[-1].code >= 400
            except _Dropped:
                if not refused:
                    raise
        return replies

    async def reset(self) -> bool:
        try:
            return (await self.ask(["RSET"]))[0].code == 250
        except _Dropped:
            return False

    async def reply(self) -> _Reply:
        while not self._replies:
            if self.closed:
                raise _Dropped
            self._arrival, self._silent_seconds = self._loop.create_future(), 0
            await self._arrival
        return self._replies.popleft()

    def write(self, data: bytes) -> None:
        if self.closed or self._transport.is_closing():
            raise _Dropped
        self._transport.write(data)

    def close(self) -> None:
        if not self.closed and not self._transport.is_closing():
            self._transport.write(b"QUIT\r\n")
            self._transport.close()
        self.closed = True

    def data_received(self, data: bytes) -> None:
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            if line[:4] in _GO_ON and not self._lines:
                self._replies.append(_GO_ON[line[:4]])
                continue
            if not line[:3].isdigit() or len(self._lines) > 100:
                return self._transport.abort()
            self._lines.append(line[4:].decode(errors="replace").replace("\x00", "").strip())
            if line[3:4] != b"-":
                self._replies.append(_Reply(int(line[:3]), " ".join(self._lines)[:500]))
                self._lines.clear()
        if len(self._unread) > 10_000:
            self._transport.abort()
        self._announce()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._announce()

    def _announce(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def _watch(self) -> None:
        """One slow timer, because setting one for each mail costs as much as writing the mail."""
        self._silent_seconds += 1
        if self._arrival and not self._arrival.done() and self._silent_seconds > _TRANSACTION_SECONDS:
            self._arrival.set_exception(TimeoutError())
        if not self.closed:
            self._loop.call_later(1, self._watch)
