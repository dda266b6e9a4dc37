"""The whole job in Chromium, against `postwren start` with its own database and worker, and an SMTP server."""

import re

from playwright.async_api import expect

from tests.doubles.smtp import MailServer
from tests.support.programs.installation import Installation
from tests.support.waiting import until

LIST = "Email,First name\nann@example.com,Ann\nbo@example.com,Bo\nnot-an-address,X\ncy@example.com,Cy\n"


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def follow(page, name):
    await page.get_by_role("link", name=name, exact=True).first.click()


async def open_group(page, name):
    await page.get_by_role("navigation", name="Main").get_by_role("link", name=name).click()


async def set_up_and_sign_in_from_the_mail(page, setup_link, smtp):
    await page.goto(setup_link)
    await page.get_by_label("Your name").fill("Ada")
    await page.get_by_label("Your email address").fill("ada@example.com")
    await page.get_by_label("Your organization").fill("Acme")
    await press(page, "Create my account")
    await press(page, "Sign out")
    await page.get_by_label("Email address").fill("ada@example.com")
    await press(page, "Send me a link")
    await page.goto((await until(lambda: smtp.last_to("ada@example.com"))).link("sign-in"))
    await press(page, "Sign in")
    await expect(page.get_by_text("0 of 5 done")).to_be_visible()


async def create_a_topic_and_import(page):
    await follow(page, "Create a topic")
    await page.get_by_label("Name", exact=True).fill("news")
    await page.get_by_label("Display name").fill("Weekly news")
    await press(page, "Create tag")
    await expect(page.get_by_text("“Weekly news” was created.")).to_be_visible()
    await open_group(page, "Audience")
    await follow(page, "Import")
    await page.get_by_label("File", exact=True).set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": LIST.encode()}
    )
    await page.get_by_label("Tag for everyone").fill("news")
    await press(page, "Preview the import")
    await press(page, "Import 3 people")
    await expect(page.get_by_text("The import is done")).to_be_visible()
    await expect(page.locator(".stat dd")).to_have_text(["3", "0", "0", "1"])
    await expect(page.get_by_text("is not a valid email address")).to_be_visible()


async def find_ann_and_write_a_note(page):
    await open_group(page, "Audience")
    await page.get_by_role("searchbox").press_sequentially("ann")
    await expect(page.locator(".row-link")).to_have_text(["ann@example.com"])
    await follow(page, "ann@example.com")
    await page.get_by_label("New note", exact=True).fill("Met at the fair")
    await press(page, "Add note")
    await expect(page.locator(".note")).to_contain_text(re.compile(r"Met at the fair\s+Ada ·"))


async def write_a_template(page):
    await open_group(page, "Campaigns")
    await follow(page, "Templates")
    await follow(page, "New template")
    await page.get_by_label("Name").fill("Letter")
    await page.get_by_label("Subject", exact=True).fill("News for {{ first_name }}")
    await expect(page.frame_locator("iframe").get_by_role("heading")).to_have_text("Hello Alex")
    await press(page, "Save template")
    await expect(page.get_by_text("“Letter” was saved.")).to_be_visible()


async def send(page, smtp, name, number):
    smtp.received.clear()
    await open_group(page, "Campaigns")
    await follow(page, "New campaign")
    await page.get_by_label("Name").fill(name)
    await page.get_by_label("Start from").select_option("Letter")
    await press(page, "Start writing")
    await press(page, "Continue")
    await page.get_by_role("group", name="Send to").get_by_label("Weekly news").check()
    await expect(page.get_by_text(f"{number} subscribers will get it.")).to_be_visible()
    await press(page, "Save and review")
    await press(page, "Send a test")
    await until(lambda: smtp.recipients == ["ada@example.com"])
    smtp.received.clear()
    await press(page, f"Send to {number} subscribers")
    await page.get_by_role("button", name="Send now").dblclick()
    await expect(page.get_by_role("heading", name="Sent", exact=True)).to_be_visible()
    await expect(page.locator("#progress dd")).to_have_text([str(number), str(number), "0", "0"])


async def test_sign_in_import_send_and_let_a_reader_choose(folder, new_page):
    async with MailServer() as smtp:
        installation = Installation(folder, POSTWREN_SMTP_URL=f"smtp://127.0.0.1:{smtp.port}")
        async with installation.running("start") as server:
            page, anns_browser = await new_page(), await new_page()
            await set_up_and_sign_in_from_the_mail(page, server.link("setup"), smtp)
            await create_a_topic_and_import(page)
            await find_ann_and_write_a_note(page)
            anns_page = page.url
            await write_a_template(page)

            await send(page, smtp, "First", 3)
            assert smtp.recipients == ["ann@example.com", "bo@example.com", "cy@example.com"]
            mail = smtp.last_to("ann@example.com")
            assert mail.parsed["Subject"] == "News for Ann"

            await anns_browser.set_content(mail.html)
            await follow(anns_browser, "Choose your topics")
            await anns_browser.wait_for_load_state()
            await anns_browser.get_by_role("switch", name="Weekly news").uncheck()
            await expect(anns_browser.locator(".saved")).to_have_text("Unsubscribed")

            await send(page, smtp, "Second", 2)
            assert smtp.recipients == ["bo@example.com", "cy@example.com"]
            await page.goto(anns_page)
            await expect(page.locator("#timeline .consent").first).to_contain_text(
                re.compile(r"Left Weekly news.*Preference", re.S)
            )
            await expect(page.locator("#timeline .mail a")).to_have_text(["First"])
            assert not re.search('/(sign-in|p)/[^{]|Traceback|"error"', server.output)
