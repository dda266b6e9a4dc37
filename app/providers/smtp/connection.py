"""A lasting connection to an SMTP server. aiosmtplib negotiates TLS and logs in."""

import asyncio
import re
import socket
import time
from urllib.parse import urlsplit

import aiosmtplib

from app.core.config.setting_values import Server
from app.core.config.settings import Settings
from app.core.security import destinations, tls
from app.core.security.destinations import BadDestination
from app.mail.bounces import replies
from app.mail.message.mime import Message
from app.providers.base import Connection
from app.providers.results import (
    ACCEPTED,
    Accepted,
    Deferred,
    ProviderError,
    Refused,
    Rejected,
    SenderRefused,
    SendResult,
    Unreachable,
)
from app.providers.smtp.wire import Disconnected, Reply, Wire

_CONNECT_SECONDS = 10
_MIN_CONFIRM_SECONDS, _MAX_CONFIRM_SECONDS = 20, 600
_RETRY_REJECTED_SECONDS = 20
# Amazon SES replaces the Message-ID, and names its own in this reply.
_SES_ID = re.compile(r"Ok ([0-9a-f-]{50,70})$")


class ConfirmationTimeout:
    """How long to wait after the final dot, where giving up may repeat the mail.

    RFC 5321 says ten minutes, which a hanging connection would use up. So it is ten times the slowest confirmation
    that this server has given, and it doubles for as long as the server confirms nothing.
    """

    def __init__(self) -> None:
        self.seconds: float = _MIN_CONFIRM_SECONDS
        self._confirmed_at = 0.0

    def note_confirmation(self, started: float) -> None:
        self._confirmed_at = now = time.monotonic()
        self.seconds = min(max(self.seconds, 10 * (now - started)), _MAX_CONFIRM_SECONDS)

    def note_timeout(self, started: float) -> None:
        if self._confirmed_at < started - self.seconds:
            self.seconds = min(max(self.seconds, 2 * (time.monotonic() - started)), _MAX_CONFIRM_SECONDS)


class SmtpConnection(Connection):
    def __init__(self, settings: Settings, server: Server, timeout: ConfirmationTimeout) -> None:
        self._settings, self._server, self._timeout = settings, server, timeout
        self._wire: Wire | None = None

    async def send(self, mails: list[Message], key: str = "") -> list[SendResult]:
        [message] = mails
        if self._wire:
            try:
                return [await self._transact(self._wire, message)]
            except Disconnected:
                pass  # Servers close connections that are idle or have carried enough.
        try:
            return [await self._transact(await self._connect(), message)]
        except Disconnected as error:
            raise ProviderError(f"The mail server closed the connection. {error}".strip()) from None

    async def probe(self) -> None:
        """Connects and logs in, or raises."""
        await self._connect()
        await self.close()

    @property
    def is_open(self) -> bool:
        return self._wire is not None and not self._wire.closed

    async def close(self) -> None:
        if self._wire:
            self._wire.close()
            self._wire = None

    async def _connect(self) -> Wire:
        settings, server = self._settings, self._server
        try:
            sock = await destinations.in_thread(lambda: destinations.connect(settings, server, _CONNECT_SECONDS))
        except (BadDestination, OSError, UnicodeError) as error:
            raise _to_connect_error(error, server) from None
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = aiosmtplib.SMTP(
            hostname=server.host,
            sock=sock,
            username=server.username,
            password=server.password,
            local_hostname=urlsplit(settings.base_url).hostname or "localhost",
            use_tls=server.implicit_tls,
            # Required with a password, and otherwise used when offered.
            start_tls=False if server.implicit_tls else True if server.password else None,
            tls_context=tls.context(),
            timeout=_CONNECT_SECONDS,
        )
        try:
            await client.connect()
            if client.is_ehlo_or_helo_needed:
                await client.ehlo()
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            client.close()
            raise _to_connect_error(error, server) from None
        except asyncio.CancelledError:
            client.close()
            raise
        self._wire = Wire(client)
        return self._wire

    async def _transact(self, wire: Wire, message: Message) -> SendResult:
        needs_utf8 = not message.head.isascii()
        if needs_utf8 and not wire.supports_utf8:
            return Refused("The mail server cannot carry an address with non-ASCII letters before the @ (SMTPUTF8).")
        try:
            refusal = await self._send_envelope(wire, message, " SMTPUTF8" if needs_utf8 else "")
            return _to_result(refusal) if refusal else await self._send_data(wire, message)
        except TimeoutError:
            wire.abort()
            self._wire = None
            return Deferred("The mail server did not answer in time.")
        except (Disconnected, ProviderError):
            await self.close()
            raise

    async def _send_envelope(self, wire: Wire, message: Message, options: str) -> Reply | None:
        """Sends MAIL, RCPT and DATA, and returns the refusal if there is one."""
        answers = await wire.execute(
            [f"MAIL FROM:<{message.sender}>{options}", f"RCPT TO:<{message.recipient}>", "DATA"]
        )
        if answers[0].code == 421:
            raise Disconnected(str(answers[0]))
        if answers[0].code >= 500:
            raise _to_rejection(str(answers[0]))
        if answers[0].code >= 400:
            raise ProviderError(f"The mail server takes no mail from this sender now: {answers[0]}")
        for answer in answers:
            if answer.code >= 400:
                if answers[-1].code == 354:
                    wire.abort()  # It waits for a mail that has no recipient.
                elif not await wire.reset():
                    await self.close()
                return answer
        return None

    async def _send_data(self, wire: Wire, message: Message) -> SendResult:
        wire.write(b"".join([message.head, *message.body, b".\r\n"]))
        started = time.monotonic()
        try:
            reply = await wire.read_reply(self._timeout.seconds)
        except Disconnected:
            await self.close()
            return Deferred("The connection was lost before the mail server confirmed the mail.")
        except TimeoutError:
            self._timeout.note_timeout(started)
            raise
        if reply.code >= 300:
            return _to_result(reply)
        self._timeout.note_confirmation(started)
        found = _SES_ID.match(reply.text) if reply.text else None
        return Accepted(found[1]) if found else ACCEPTED


def _to_rejection(reply: str) -> Rejected:
    why = "wants a user name and password" if replies.is_login_required(reply) else "takes no mail from this sender now"
    return Rejected(f"The mail server {why}: {reply}", _RETRY_REJECTED_SECONDS)


def _to_result(reply: Reply) -> SendResult:
    text = str(reply)
    if replies.is_account_error(text):
        raise _to_rejection(text)
    if replies.is_sender_refusal(text):
        return SenderRefused(text, is_final=reply.code >= 500, error=_to_rejection(text))
    return Refused(text, is_reply=True) if reply.code >= 500 else Deferred(text, is_reply=True)


def _to_connect_error(error: Exception, server: Server) -> ProviderError:
    text = str(error)
    if isinstance(error, BadDestination):
        return Unreachable(text)
    if isinstance(error, aiosmtplib.SMTPAuthenticationError) and error.code >= 500:
        return Rejected("The mail server refused the user name or password.", _RETRY_REJECTED_SECONDS)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return Rejected("The mail server's certificate could not be verified.")
    if "STARTTLS" in text:
        return Rejected("The mail server offers no STARTTLS, and a password is never sent unencrypted.")
    if "AUTH" in text or "authentication method" in text:
        return Rejected("The mail server offers no way of logging in that Postwren knows.")
    if isinstance(error, aiosmtplib.SMTPResponseException):
        if error.code < 200:
            return Unreachable("What answers on this port is not an SMTP server.")
        return Unreachable(f"The mail server turned the connection away with code {error.code}.")
    if "SSL" in text and server.implicit_tls:
        return Unreachable("The mail server does not speak TLS from the start on this port. Try STARTTLS.")
    if isinstance(error, aiosmtplib.SMTPTimeoutError) and not server.implicit_tls:
        return Unreachable("The mail server did not greet. Its port may expect TLS from the start.")
    return Unreachable("The mail server cannot be reached.")
