"""Someone's webhook receiver, on loopback."""

import asyncio

from tests.doubles.http import HttpDouble


class Receiver(HttpDouble):
    """Gives the `answers` in turn, each a status or (status, headers, body), and then 200. It waits for `gate`."""

    def __init__(self, tls=None):
        super().__init__(tls)
        self.answers, self.gate = [], asyncio.Event()
        self.gate.set()

    async def __aexit__(self, *_):
        self.gate.set()
        await super().__aexit__()

    @property
    def url(self):
        return f"{self.origin}/hook"

    @property
    def events(self):
        return [call.json for call in self.calls]

    @property
    def types(self):
        return [call.json["type"] for call in self.calls]

    async def answer(self, _):
        await self.gate.wait()
        answer = self.answers.pop(0) if self.answers else 200
        return answer if isinstance(answer, tuple) else (answer, {}, b"thanks")
