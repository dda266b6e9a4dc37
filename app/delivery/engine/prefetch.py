"""A campaign's mails, composed a little ahead.

In a run they take less time, because the code stays in the processor's cache. A run is signed in a thread
while the lanes send the one before it.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any
from uuid import UUID

from app.delivery.engine.outcome_store import Row
from app.mail.message.dkim import Signer

# Any longer, and the mail server sits idle while the lanes wait.
_RUN_SECONDS = 0.0015
_LONGEST_RUN = 32
_SIGNING = ThreadPoolExecutor(4, "dkim")


class Prefetcher:
    def __init__(self, compose: Callable[[Row], Any], signer: Signer | None, waiting: deque[tuple[float, Row]]) -> None:
        self._compose, self._signer, self._waiting = compose, signer, waiting
        self._ready: dict[UUID, tuple[Any, asyncio.Future[None] | None]] = {}
        self._least = _LONGEST_RUN if signer else 1

    async def take(self, row: Row) -> Any:
        """None if it was not composed ahead."""
        mail, signing = self._ready.pop(row["id"], (None, None))
        if len(self._ready) < self._least:
            self._compose_run()
        if signing:
            await asyncio.shield(signing)
        return mail

    def forget(self) -> None:
        self._ready.clear()

    def _compose_run(self) -> None:
        run, until = {}, time.monotonic() + _RUN_SECONDS
        with suppress(Exception):  # It will fail again in its own turn, and get its outcome then.
            for _, row in islice(self._waiting, len(self._ready) + _LONGEST_RUN):
                if row["id"] not in self._ready:
                    run[row["id"]] = self._compose(row)
                    if time.monotonic() > until:
                        break
        signing = None
        if self._signer and run:
            signing = asyncio.get_running_loop().run_in_executor(_SIGNING, self._signer.sign, *run.values())
        self._ready |= {mail_id: (mail, signing) for mail_id, mail in run.items()}
