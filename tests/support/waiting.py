"""Waits for a condition, in place of a fixed pause."""

import asyncio
import inspect
import time


async def until(condition, seconds=90):
    """Returns the condition's first true value. The limit only ends a test that hangs."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while time.monotonic() < deadline:
        value = condition()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        await asyncio.sleep(pause)
        pause = min(1.3 * pause, 0.05)
    raise AssertionError(f"Still false after {seconds} s: {inspect.getsource(condition).strip()}")
