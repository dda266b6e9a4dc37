"""The questions that the server asks, and placeholders that fail."""

import pytest
from playwright.async_api import expect

from tests.support.clients.slow_network import hold_responses


@pytest.fixture
async def admin(acme):
    return await acme.member("admin")


async def test_an_arrow_key_on_a_role_asks_and_cancel_puts_it_back(admin, page):
    await page.goto("team")
    role, dialog = page.get_by_label("Role of The admin"), page.get_by_role("dialog")
    await admin.post("api-keys", name="Till", scopes=["tags:read"])  # After the page was opened.

    await role.press("ArrowDown")
    await expect(dialog).to_contain_text("1 API key will be revoked for good: “Till”")
    await page.keyboard.press("Enter")
    await expect(role).to_have_value("admin")
    await expect(role).to_be_focused()

    await role.press("ArrowDown")
    await expect(dialog).to_be_visible()
    await admin.post("team", email="friend@example.com", role="member")  # While the question is open.
    await dialog.get_by_role("button", name="Change the role").click()
    await expect(dialog).to_contain_text("will be deleted: friend@example.com")
    await dialog.get_by_role("button", name="Change the role").click()
    await expect(page.get_by_text("The role was changed.")).to_be_visible()


async def test_on_a_slow_link_the_question_is_about_the_role_that_is_shown(admin, page):
    await page.goto("team")

    async with hold_responses(page, "**/team/**"):
        for _ in "12":
            await page.get_by_label("Role of The admin").press("ArrowDown")

    await expect(page.get_by_role("dialog")).to_contain_text("Billing")


@pytest.mark.parametrize("is_ticked_again", [True, False])
async def test_only_the_last_questions_checkbox_counts(api, page, is_ticked_again):
    await api.create("api-keys", name="Child", scopes=["tags:read"])
    await page.goto("api-keys")

    await page.get_by_role("button", name="Revoke").last.click()
    await page.get_by_label("Also revoke that key").check()
    await api.create("api-keys", name="Later", scopes=["tags:read"])
    await page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    await page.get_by_label("Also revoke those keys").set_checked(is_ticked_again)
    await page.get_by_role("dialog").get_by_role("button", name="Revoke").click()

    await expect(page.get_by_text("along with the 2 keys" if is_ticked_again else "but not the 2 keys")).to_be_visible()


async def test_a_placeholder_that_fails_says_so_and_tries_again(acme, page):
    await acme.add_subscriber("ann@example.com")
    await page.route("**/subscribers/count*", lambda route: route.abort(), times=1)
    await page.goto("subscribers")

    await page.get_by_role("button", name="Try again").click()

    await expect(page.locator("#count")).to_contain_text("1 subscriber")
