"""The little of HTTP that the doubles of other services need."""

import asyncio
import json
from contextlib import suppress
from dataclasses import dataclass


@dataclass
class Call:
    method: str
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class HttpDouble:
    """`answer` returns (status, headers, body), or None to hang up. A body that is not bytes is sent as JSON."""

    def __init__(self, tls=None):
        self.calls, self._tls, self._writers = [], tls, []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.origin = f"http://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                self.calls.append(call := Call(*first.split()[:2], headers, body))
                if not (answer := await self.answer(call)):
                    return writer.close()
                status, more, content = answer
                content = content if isinstance(content, bytes) else json.dumps(content).encode()
                head = "".join(
                    f"{name}: {value}\r\n" for name, value in {"Content-Length": len(content), **more}.items()
                )
                writer.write(f"HTTP/1.1 {status} X\r\n{head}\r\n".encode() + content)
