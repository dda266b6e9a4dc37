"""Cancels work that has stopped making progress, however long it has run."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta

_CLEAN_UP_SECONDS = 5


class Stalled(Exception):
    """The work made no progress within its timeout, and was cancelled."""


@dataclass
class _Progress:
    reported_at: float


_current: ContextVar[_Progress] = ContextVar("progress")


def report_progress() -> None:
    """Restarts the timeout of the work that calls it, also from a thread. Every commit calls it."""
    if progress := _current.get(None):
        progress.reported_at = time.monotonic()


async def run(work: Callable[[], Awaitable[object]], timeout: timedelta) -> None:  # noqa: ASYNC109
    """Runs the work in a task of its own, and raises `Stalled` if it reports no progress for `timeout`."""

    async def watched() -> None:
        _current.set(progress)
        await work()

    progress = _Progress(time.monotonic())
    task = asyncio.create_task(watched())
    try:
        while not task.done():
            seconds_left = progress.reported_at + timeout.total_seconds() - time.monotonic()
            if seconds_left <= 0:
                raise Stalled
            await asyncio.wait([task], timeout=seconds_left)
        task.result()
    finally:
        while task.cancel():  # Repeated, because a rollback on a dead connection hangs too.
            await asyncio.wait([task], timeout=_CLEAN_UP_SECONDS)
