from datetime import timedelta

from playwright.async_api import expect

from app.core import clock
from app.delivery.engine.engine import Engine
from tests.support.waiting import until


async def test_the_banner_leaves_an_open_page_once_the_mail_has(site, acme, smtp, page):
    await acme.add_many(1)
    await acme.send()
    smtp.on_sender = lambda _: "451 4.3.0 Not now"
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT sending_trouble FROM organizations"))
    await page.goto("mail-log")
    await expect(page.locator("#hold")).to_contain_text("Mail is held up")

    smtp.on_sender = lambda _: None
    await site.deliver()

    await expect(page.locator("#hold")).to_be_hidden()


async def test_the_open_page_of_a_scheduled_campaign_becomes_its_report(site, acme, api, smtp, page):
    await acme.add_many(1)
    path = f"campaigns/{(await acme.add_campaign()).id}"
    await api.create(f"{path}/send", scheduled_at=(clock.now() + timedelta(hours=1)).isoformat())
    await page.goto(path)

    await site.sql("UPDATE campaigns SET scheduled_at = now()")
    await site.catch_up()
    await site.deliver()

    await expect(page.get_by_role("heading", name="Sent", exact=True)).to_be_visible()
