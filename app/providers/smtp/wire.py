"""SMTP's commands and replies on an open connection. aiosmtplib cannot pipeline, so they are spoken here."""

import asyncio
from collections import deque
from dataclasses import dataclass
from typing import cast

import aiosmtplib

# How long to wait for a reply before the final dot, where giving up repeats no mail.
COMMAND_SECONDS = 20
# A shorter reply cannot hold a provider's id for the mail, so its text is not read.
_MIN_LENGTH_WITH_ID = 60


class Disconnected(Exception):
    """The server hung up."""


@dataclass(frozen=True)
class Reply:
    code: int
    text: str

    def __str__(self) -> str:
        return f"{self.code} {self.text}"


_COMMON_REPLIES = {b"250 ": Reply(250, ""), b"354 ": Reply(354, "")}


class Wire(asyncio.Protocol):
    """Takes over a connected client's transport, and reads replies in order."""

    def __init__(self, client: aiosmtplib.SMTP) -> None:
        self.supports_utf8 = client.supports_extension("smtputf8")
        self._pipelines = client.supports_extension("pipelining")
        self._transport = cast(asyncio.Transport, client.transport)
        self._unread = b""
        self._lines: list[str] = []
        self._replies: deque[Reply] = deque()
        self._loop = asyncio.get_running_loop()
        self._arrival: asyncio.Future[None] | None = None
        self._seconds_left = 0.0
        self.closed = self._transport is None
        if not self.closed:
            self._transport.set_protocol(self)
            self._tick()

    async def execute(self, commands: list[str]) -> list[Reply]:
        """Sends the commands and returns their replies. Those after a refusal may be missing."""
        if self._replies:
            raise Disconnected(str(self._replies[0]))  # A server speaks unasked only to say goodbye.
        if self._pipelines:
            self.write("".join(f"{command}\r\n" for command in commands).encode())
        replies: list[Reply] = []
        refused = False
        for command in commands:
            if not self._pipelines:
                if refused:
                    break
                self.write(f"{command}\r\n".encode())
            try:
                replies.append(await self.read_reply())
                refused = refused or replies[-1].code >= 400
            except Disconnected:
                if not refused:
                    raise
        return replies

    async def reset(self) -> bool:
        try:
            return (await self.execute(["RSET"]))[0].code == 250
        except (Disconnected, TimeoutError):
            return False

    async def read_reply(self, seconds: float = 0) -> Reply:
        """Raises `TimeoutError` after about `seconds`, which default to `COMMAND_SECONDS`."""
        while not self._replies:
            if self.closed:
                raise Disconnected
            self._arrival, self._seconds_left = self._loop.create_future(), seconds or COMMAND_SECONDS
            await self._arrival
        return self._replies.popleft()

    def write(self, data: bytes) -> None:
        if self.closed or self._transport.is_closing():
            raise Disconnected
        self._transport.write(data)

    def close(self) -> None:
        if not self.closed and not self._transport.is_closing():
            self._transport.write(b"QUIT\r\n")
            self._transport.close()
        self.closed = True

    def abort(self) -> None:
        self._transport.abort()
        self.closed = True

    def data_received(self, data: bytes) -> None:
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            if len(line) < _MIN_LENGTH_WITH_ID and line[:4] in _COMMON_REPLIES and not self._lines:
                self._replies.append(_COMMON_REPLIES[line[:4]])
                continue
            if not line[:3].isdigit() or len(self._lines) > 100:
                return self._transport.abort()
            self._lines.append(line[4:].decode(errors="replace").replace("\x00", "").strip())
            if line[3:4] != b"-":
                self._replies.append(Reply(int(line[:3]), " ".join(self._lines)[:500]))
                self._lines.clear()
        if len(self._unread) > 10_000:
            self._transport.abort()
        self._wake_reader()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._wake_reader()

    def _wake_reader(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def _tick(self) -> None:
        """Times out the awaited reply. One slow timer serves all, as one for each would cost as much as the mail."""
        self._seconds_left -= 1
        if self._arrival and not self._arrival.done() and self._seconds_left < 0:
            self._arrival.set_exception(TimeoutError())
        if not self.closed:
            self._loop.call_later(1, self._tick)
