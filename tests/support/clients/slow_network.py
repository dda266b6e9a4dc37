"""Delays the responses that a browser gets."""

import asyncio
from contextlib import asynccontextmanager


@asynccontextmanager
async def hold_responses(page, pattern):
    """A slow link: the server does its work at once, and its answers arrive when the block ends."""
    arrived = asyncio.Event()

    async def hold(route):
        response = await route.fetch(max_redirects=0)
        await arrived.wait()
        await route.fulfill(response=response)

    await page.route(pattern, hold)
    yield
    arrived.set()
