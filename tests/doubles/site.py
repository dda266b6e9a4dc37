"""A team's own website, on another origin, with one page."""

import asyncio


class OtherSite:
    def __init__(self, html):
        self._page = f"<!doctype html><meta charset=utf-8><link rel=icon href=data:,>{html}".encode()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._answer, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _answer(self, reader, writer):
        if await reader.read(65_536):
            writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n" + self._page)
        writer.close()
