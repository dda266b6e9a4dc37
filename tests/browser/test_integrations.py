from playwright.async_api import expect
from standardwebhooks import Webhook

from tests.support.clients.api_client import ApiClient


async def test_make_a_key_and_an_endpoint_then_test_replay_and_rotate(site, page, receiver):
    await page.goto("api-keys/new")
    await page.get_by_label("Name").fill("Shop")
    await page.get_by_role("button", name="Create key").click()
    await expect(page.get_by_role("alert")).to_have_text("Choose at least one.")
    await page.get_by_role("button", name="Select all").click()
    await page.get_by_role("button", name="Create key").click()
    api = ApiClient(site.app, await page.get_by_label("Your new key").input_value())

    await page.get_by_role("link", name="Developers").click()
    await page.get_by_role("link", name="Webhooks").click()
    await page.get_by_role("link", name="Add an endpoint").click()
    await page.get_by_label("URL").fill(receiver.url)
    await page.get_by_label("subscriber.created").check()
    await page.get_by_role("button", name="Add endpoint").click()
    first_secret = await page.get_by_label("The signing secret").input_value()
    await page.get_by_role("link", name="Go to the endpoint").click()
    await page.get_by_role("button", name="Send a test").click()
    await expect(page.get_by_text("It was delivered.")).to_be_visible()

    receiver.answers = [(500, {}, b"<b>Oops</b>")]
    await api.create("subscribers", email="ann@example.com")
    await site.dispatch()
    await page.get_by_role("link", name="Endpoint").click()
    await expect(page.get_by_text("50%")).to_be_visible()
    await page.get_by_role("button", name="Rotate the secret").click()
    await page.get_by_role("button", name="Rotate", exact=True).click()
    second_secret = await page.get_by_label("The signing secret").input_value()
    await page.get_by_role("link", name="subscriber.created").click()
    await expect(page.locator("pre")).to_contain_text(["ann@example.com", "<b>Oops</b>"])
    await page.get_by_role("button", name="Replay").click()
    await expect(page.locator(".title .badge")).to_have_text("Delivered")

    for secret, call in ((first_secret, receiver.calls[0]), (second_secret, receiver.calls[2])):
        assert Webhook(secret).verify(call.body, call.headers) == call.json
