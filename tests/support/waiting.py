import asyncio
import inspect
import time


async def until(condition, seconds=90):
    """Returns the condition's first true value. The limit only ends a test that hangs."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        await asyncio.sleep(0.03)
    raise AssertionError(f"Still false after {seconds} s: {inspect.getsource(condition).strip()}")
