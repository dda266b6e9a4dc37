"""Someone's webhook receiver, on loopback."""

import asyncio
import json
from contextlib import suppress
from dataclasses import dataclass


@dataclass
class Call:
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """Gives the `answers` in turn, each a status or (status, headers, body), and then 200. It waits for `gate`."""

    def __init__(self, *answers, tls=None):
        self.calls, self.answers, self.gate, self._tls = [], list(answers), asyncio.Event(), tls
        self._writers = []
        self.gate.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/hook"
        return self

    async def __aexit__(self, *_):
        self.gate.set()
        self._server.close()
        for writer in self._writers:
            writer.close()

    @property
    def types(self):
        return [call.json["type"] for call in self.calls]

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers["content-length"]))
                self.calls.append(Call(first.split()[1], headers, body))
                await self.gate.wait()
                answer = self.answers.pop(0) if self.answers else 200
                status, more, text = answer if isinstance(answer, tuple) else (answer, {}, b"thanks")
                head = "".join(f"{name}: {value}\r\n" for name, value in {"Content-Length": len(text), **more}.items())
                writer.write(f"HTTP/1.1 {status} X\r\n{head}\r\n".encode() + text)
