import pytest
from playwright.async_api import async_playwright, expect

from tests.support.programs.chromium import launch_options

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
async def browser():
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(**launch_options())


@pytest.fixture
async def new_page(browser):
    """Opens a browser of its own. A script error or a breach of the security policy fails the test."""
    contexts, faults = [], []

    async def open_page(**options):
        contexts.append(await browser.new_context(**options))
        page = await contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        return page

    yield open_page
    for context in contexts:
        await context.close()
    assert faults == []


@pytest.fixture
async def page(site, acme, live_url, new_page):
    """Acme's owner, signed in to a real web server."""
    site.configure(base_url=live_url, allow_private_destinations=True)
    page = await new_page(base_url=f"{live_url}/o/acme/")
    token = acme.owner.client.cookies["postwren_session"]
    await page.context.add_cookies([{"name": "postwren_session", "value": token, "url": live_url}])
    page.origin = live_url
    return page
