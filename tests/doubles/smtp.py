"""A mail server on loopback that keeps what it gets, and misbehaves when told to."""

import asyncio
import re
from dataclasses import dataclass
from email import message_from_bytes, policy
from functools import cached_property

from aiosmtpd.smtp import SMTP, AuthResult


@dataclass
class Received:
    sender: str
    to: str
    raw: bytes
    was_encrypted: bool = False

    @cached_property
    def parsed(self):
        return message_from_bytes(self.raw, policy=policy.default)

    @property
    def subject(self):
        return self.parsed["Subject"]

    @property
    def text(self):
        return self.parsed.get_body(("plain",)).get_content().replace("\r\n", "\n")

    @property
    def html(self):
        return self.parsed.get_body(("html",)).get_content().replace("\r\n", "\n")

    def link(self, kind):
        return re.search(rf"http://\S+/{kind}/[\w./-]*[\w-]", self.text)[0]


class MailServer:
    """`on_sender`, `on_recipient` and `on_data` may return a refusal. `after_keeping` is awaited before the 250."""

    def __init__(self, port=0, *, pipelining=True, starttls=None, implicit_tls=None, login=None, utf8=False):
        self.port, self.received, self.connections, self.logins = port, [], [], []
        self.on_sender = self.on_recipient = self.on_data = lambda _: None
        self.after_keeping, self.confirmation = None, "250 OK"
        self.drop_every = self.most_connections = None
        self._pipelining, self._starttls, self._implicit_tls = pipelining, starttls, implicit_tls
        self._login, self._utf8 = login, utf8

    @property
    def recipients(self):
        return sorted(mail.to for mail in self.received)

    def last_to(self, address):
        return next((mail for mail in reversed(self.received) if mail.to == address), None)

    async def __aenter__(self):
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(self._protocol, "127.0.0.1", self.port, ssl=self._implicit_tls)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for connection in self.connections:
            if connection.transport:
                connection.transport.abort()

    def _protocol(self):
        if self.most_connections and len(self.connections) >= self.most_connections:
            return _TurnAway()
        protocol = SMTP(
            self,
            hostname="double.test",
            tls_context=self._starttls,
            enable_SMTPUTF8=self._utf8,
            authenticator=self._authenticate,
            auth_require_tls=False,
        )
        self.connections.append(protocol)
        return protocol

    def _authenticate(self, _server, _session, _envelope, _mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=self.logins[-1] == self._login, handled=False)

    async def handle_EHLO(self, _server, session, _envelope, hostname, responses):  # noqa: N802
        session.host_name = hostname
        return [responses[0], "250-PIPELINING", *responses[1:]] if self._pipelining else responses

    async def handle_MAIL(self, _server, session, envelope, address, _options):  # noqa: N802
        if self._login and not session.authenticated:
            return "530 5.7.0 Authentication required"
        if refusal := self.on_sender(address):
            return refusal
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        if refusal := self.on_recipient(address):
            return refusal
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, _session, envelope):  # noqa: N802
        (to,) = envelope.rcpt_tos
        if refusal := self.on_data(to):
            return refusal
        was_encrypted = server.transport.get_extra_info("ssl_object") is not None
        self.received.append(Received(envelope.mail_from, to, envelope.original_content, was_encrypted))
        if self.drop_every and len(self.received) % self.drop_every == 0:
            asyncio.get_running_loop().call_soon(server.transport.close)
        elif self.after_keeping:
            await self.after_keeping(server)
        return self.confirmation


class _TurnAway(asyncio.Protocol):
    def connection_made(self, transport):
        transport.write(b"421 4.7.0 Too many connections\r\n")
        transport.close()
