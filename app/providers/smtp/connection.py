"""An SMTP server as a provider. Connections persist; aiosmtplib negotiates TLS and logs in."""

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
from app.mail.message.mime import Letter, Message
from app.providers.base import (
    ACCEPTED,
    Accepted,
    Deferred,
    Provider,
    ProviderError,
    Refused,
    Rejected,
    SenderRefused,
    SendResult,
    Unreachable,
)
from app.providers.smtp.wire import Dropped, Reply, Wire

_CONNECT_SECONDS = 10
_LEAST_PATIENCE, _MOST_PATIENCE = 20, 600
_AFTER_REJECTION = 20
# Amazon SES replaces the Message-ID, and names its own in this reply.
_SES_ID = re.compile(r"Ok ([0-9a-f-]{50,70})$")


class Smtp(Provider):
    def __init__(self, settings: Settings, server: Server) -> None:
        self.settings, self.server = settings, server
        self.patience = _Patience()
        # A tenant's own server may refuse to send for the installation's address.
        self._returns_to = None if server.is_tenants else settings.bounce_address

    def encode(self, letter: Letter) -> Message:
        message = letter.as_message()
        if self._returns_to:
            message.sender = self._returns_to.replace("@", f"+{letter.token}@")
        return message

    def connection(self) -> "SmtpConnection":
        return SmtpConnection(self)


class _Patience:
    """How long to wait after the final dot, where giving up may repeat the mail.

    RFC 5321 says ten minutes, which a hanging connection would use up. So it is ten times the slowest confirmation
    that this server has given, and it doubles for as long as the server confirms nothing.
    """

    def __init__(self) -> None:
        self.seconds: float = _LEAST_PATIENCE
        self._confirmed_at = 0.0

    def confirmed(self, started: float) -> None:
        self._confirmed_at = now = time.monotonic()
        if (wanted := 10 * (now - started)) > self.seconds:
            self.seconds = min(wanted, _MOST_PATIENCE)

    def ran_out(self, started: float) -> None:
        if self._confirmed_at < started - self.seconds:
            self.seconds = min(max(self.seconds, 2 * (time.monotonic() - started)), _MOST_PATIENCE)


class SmtpConnection:
    def __init__(self, provider: Smtp) -> None:
        self._provider = provider
        self._wire: Wire | None = None

    async def send(self, mails: list[Message], key: str = "") -> list[SendResult]:
        [message] = mails
        if self._wire:
            try:
                return [await self._transact(self._wire, message)]
            except Dropped:
                pass  # Servers close connections that are idle or have carried enough.
        try:
            return [await self._transact(await self._connect(), message)]
        except Dropped as error:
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
        settings, server = self._provider.settings, self._provider.server
        try:
            opened = await destinations.in_thread(lambda: destinations.connect(settings, server, _CONNECT_SECONDS))
        except (BadDestination, OSError, UnicodeError) as error:
            raise _not_connected(error, server) from None
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client = aiosmtplib.SMTP(
            hostname=server.host,
            sock=opened,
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
            raise _not_connected(error, server) from None
        except asyncio.CancelledError:
            client.close()
            raise
        self._wire = Wire(client)
        return self._wire

    async def _transact(self, wire: Wire, message: Message) -> SendResult:
        needs_utf8 = not message.head.isascii()
        if needs_utf8 and not wire.takes_utf8:
            return Refused("The mail server cannot carry an address with non-ASCII letters before the @ (SMTPUTF8).")
        try:
            refusal = await self._open_envelope(wire, message, " SMTPUTF8" if needs_utf8 else "")
            return _verdict(refusal) if refusal else await self._hand_over(wire, message)
        except TimeoutError:
            wire.abort()
            self._wire = None
            return Deferred("The mail server did not answer in time.")
        except (Dropped, ProviderError):
            await self.close()
            raise

    async def _open_envelope(self, wire: Wire, message: Message, options: str) -> Reply | None:
        """Returns the refusal, if there is one."""
        answers = await wire.ask([f"MAIL FROM:<{message.sender}>{options}", f"RCPT TO:<{message.recipient}>", "DATA"])
        if answers[0].code == 421:
            raise Dropped(str(answers[0]))
        if answers[0].code >= 500:
            raise rejection(str(answers[0]))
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

    async def _hand_over(self, wire: Wire, message: Message) -> SendResult:
        wire.write(b"".join([message.head, *message.body, b".\r\n"]))
        patience, started = self._provider.patience, time.monotonic()
        try:
            reply = await wire.reply(patience.seconds)
        except Dropped:
            await self.close()
            return Deferred("The connection was lost before the mail server confirmed the mail.")
        except TimeoutError:
            patience.ran_out(started)
            raise
        if reply.code >= 300:
            return _verdict(reply)
        patience.confirmed(started)
        return Accepted(found[1]) if reply.text and (found := _SES_ID.match(reply.text)) else ACCEPTED


def rejection(reply: str) -> Rejected:
    why = "wants a user name and password" if replies.is_login_required(reply) else "takes no mail from this sender now"
    return Rejected(f"The mail server {why}: {reply}", _AFTER_REJECTION)


def _verdict(reply: Reply) -> SendResult:
    if replies.is_account_error(text := str(reply)):
        raise rejection(text)
    if replies.is_sender_refusal(text):
        return SenderRefused(text, is_final=reply.code >= 500)
    return Refused(text, is_reply=True) if reply.code >= 500 else Deferred(text, is_reply=True)


def _not_connected(error: Exception, server: Server) -> ProviderError:
    # Members of every organization may see this, so it names neither the host nor the account.
    text = str(error)
    if isinstance(error, BadDestination):
        return Unreachable(text)
    if isinstance(error, aiosmtplib.SMTPAuthenticationError) and error.code >= 500:
        return Rejected("The mail server refused the user name or password.", _AFTER_REJECTION)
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
