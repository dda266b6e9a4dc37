"""Composes a campaign's mails a little ahead, in chunks.

Mails take less time in a chunk, because the code stays in the processor's cache. A chunk is signed in a thread while
the one before it is sent.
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

# Any longer, and the mail server sits idle while the connections wait.
_CHUNK_SECONDS = 0.0015
_MAX_CHUNK = 32
_SIGNING = ThreadPoolExecutor(4, "dkim")


class Prefetcher:
    def __init__(self, compose: Callable[[Row], Any], signer: Signer | None, waiting: deque[tuple[float, Row]]) -> None:
        self._compose, self._signer, self._waiting = compose, signer, waiting
        self._ready: dict[UUID, tuple[Any, asyncio.Future[None] | None]] = {}
        self._min_ready = _MAX_CHUNK if signer else 1

    async def take(self, row: Row) -> Any:
        """Returns the row's mail, or None if it was not composed ahead."""
        mail, signing = self._ready.pop(row["id"], (None, None))
        if len(self._ready) < self._min_ready:
            self._compose_chunk()
        if signing:
            await asyncio.shield(signing)
        return mail

    def clear(self) -> None:
        self._ready.clear()

    def _compose_chunk(self) -> None:
        chunk, until = {}, time.monotonic() + _CHUNK_SECONDS
        with suppress(Exception):  # It will fail again in its own turn, and get its outcome then.
            for _, row in islice(self._waiting, len(self._ready) + _MAX_CHUNK):
                if row["id"] not in self._ready:
                    chunk[row["id"]] = self._compose(row)
                    if time.monotonic() > until:
                        break
        signing = None
        if self._signer and chunk:
            signing = asyncio.get_running_loop().run_in_executor(_SIGNING, self._signer.sign, *chunk.values())
        self._ready |= {mail_id: (mail, signing) for mail_id, mail in chunk.items()}
