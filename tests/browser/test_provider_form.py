from playwright.async_api import expect


async def test_only_the_chosen_providers_fields_are_shown_also_after_a_refusal(page):
    host, key = page.locator("#host"), page.locator("#api_key")
    await page.goto("sending/provider")
    await host.fill("receiver.test")
    await expect(key).to_be_hidden()

    await page.get_by_role("radio", name="Resend").check()
    await page.get_by_role("button", name="Save").click()

    await expect(key).to_be_focused()
    await expect(host).to_be_hidden()
    await page.get_by_role("radio", name="SMTP server").check()
    await expect(host).to_be_visible()
    await expect(host).to_have_value("receiver.test")
