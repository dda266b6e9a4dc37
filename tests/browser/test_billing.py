"""A subscription's whole life, with the real worker hearing Stripe's callbacks."""

import re

from playwright.async_api import expect

from tests.support.waiting import until


async def test_from_a_trial_to_a_cancellation(site, shop, stripe, live_url, clock, new_page):
    site.configure(base_url=live_url)
    page = await new_page(base_url=f"{live_url}/o/shop/")
    await page.context.add_cookies(
        [{"name": "postwren_session", "value": shop.owner.client.cookies["postwren_session"], "url": live_url}]
    )
    professional = page.get_by_role("article", name="Professional")

    async def at_stripe(button):
        await button.click()
        await page.wait_for_url(re.compile("/hosted/"))
        await page.get_by_role("button", name="Confirm").click()
        await page.wait_for_url(f"{live_url}/o/shop/billing")

    async def period_ends(days, then):
        clock.advance(days=days)
        stripe.end_period(stripe.every("subscription")[0])
        while stripe.events:
            await shop.send_event(stripe.events.pop())
        await until(lambda: site.sql("SELECT 1 FROM organizations WHERE subscription_status = :then", then=then))
        await page.reload()

    async with site.run_worker():
        await page.goto("billing")
        await page.get_by_label("Yearly").check()
        await expect(professional.get_by_text("CHF 490.00")).to_be_visible()
        await page.get_by_label("Monthly").check()
        await at_stripe(page.get_by_role("article", name="Starter").get_by_role("button", name="Try it for 14 days"))
        await expect(page.locator("#plan")).to_contain_text(re.compile(r"Starter plan\s+Trial"))

        await period_ends(14, "active")
        await expect(page.locator(".invoice summary").first).to_contain_text(re.compile(r"Paid\s+CHF\s19.00"))
        await professional.get_by_role("button").click()
        await page.get_by_role("dialog").get_by_role("button", name="Switch").click()
        await expect(page.locator("#plan")).to_contain_text("0 of 50,000")

        stripe.card_works = False
        await period_ends(30, "past_due")
        await expect(page.get_by_text("A payment has failed.")).to_be_visible()
        await at_stripe(page.get_by_role("button", name="Payment details"))
        await expect(page.get_by_text("A payment has failed.")).to_have_count(0)

        await at_stripe(page.get_by_role("button", name="Payment details"))
        await expect(page.locator("#plan")).to_contain_text("It is cancelled, and ends on")
        await period_ends(30, "canceled")
        await expect(page.locator("#plan")).to_contain_text("Free plan")
        await expect(professional.get_by_role("button")).to_have_text("Choose Professional")

        stripe.is_down = True
        await page.reload()
        await expect(page.get_by_text("Stripe cannot be reached")).to_be_visible()
