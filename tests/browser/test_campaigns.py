"""Writing, scheduling, measuring and automating. The server and the worker run in this process, on the test's clock."""

import re

import pytest
from playwright.async_api import expect

from tests.campaigns.conftest import BROWSER
from tests.support.files import picture
from tests.support.waiting import until


@pytest.fixture
async def page(site, acme, api, smtp, live_url, clock, new_page):
    site.configure(base_url=live_url)
    await api.patch("settings", tracking=True, postal_address="1 Example Street", time_zone="Europe/Zurich")
    page = await new_page(base_url=f"{live_url}/o/acme/")
    page.cookie = {"name": "postwren_session", "value": acme.owner.client.cookies["postwren_session"], "url": live_url}
    await page.context.add_cookies([page.cookie])
    async with site.run_worker():
        yield page


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def begin(page, subject):
    await page.goto("campaigns/new")
    await page.get_by_label("Name").fill("Spring")
    await page.get_by_label("Banner").check()
    await press(page, "Start writing")
    await page.get_by_label("Subject", exact=True).fill(subject)
    return page.get_by_label("Body", exact=True)


async def send_now(page, number):
    await press(page, "Review and send")
    await press(page, f"Send to {number} subscribers")
    await press(page, "Send now")


async def read(new_page, mail):
    """In a browser that says it is a person's."""
    reader = await new_page(user_agent=BROWSER)
    await reader.set_content(mail.html)
    return reader


async def test_writing_with_a_picture(page, acme, smtp, new_page):
    await acme.add_subscriber("ann@example.com", first_name="Ann")
    await acme.add_subscriber("bo@example.com")
    body, preview = await begin(page, "For {{ first_name }}"), page.frame_locator("editor-preview iframe")

    await body.fill("Big news")
    await press(page, "Heading")
    await body.press("End")
    await press(page, "Picture")
    await page.get_by_label("Picture file").set_input_files({"name": "a.png", "mimeType": "image/png", "buffer": b"no"})
    await page.get_by_label("What it shows").fill("A [wide] field")
    await press(page, "Upload and insert")
    await expect(page.get_by_role("dialog")).to_contain_text("Choose a PNG")
    await page.get_by_label("Picture file").set_input_files(
        {"name": "a.png", "mimeType": "image/png", "buffer": picture((2000, 500))}
    )
    await press(page, "Upload and insert")
    await expect(preview.get_by_alt_text("A [wide] field")).to_have_js_property("naturalWidth", 1040)
    await press(page, "Button")
    await page.get_by_label("Text to show").fill("Shop")
    await page.get_by_label("Web address").fill("example.com/a (b)")
    await press(page, "Insert")
    await expect(preview.locator("a.button")).to_have_attribute("href", "https://example.com/a%20(b)")
    await expect(preview.get_by_role("heading", level=2)).to_have_text("Big news")
    await page.get_by_label("Preview as a subscriber").fill("ann@example.com")
    await expect(page.locator("editor-preview strong")).to_have_text("For Ann")
    await page.get_by_label("Plain text").check()
    await expect(page.locator("editor-preview pre")).to_contain_text("Shop: https://example.com/a%20(b)")
    await expect(page.locator("draft-autosave")).to_have_text("Saved")
    await page.reload()
    await expect(body).to_have_value(re.compile("^## Big news"))

    await press(page, "Review and send")
    await expect(page.locator("#checks")).to_contain_text("first_name is empty for 1 of 2 recipients")
    await press(page, "Send to 2 subscribers")
    await press(page, "Send now")
    reader = await read(new_page, await until(lambda: smtp.last_to("ann@example.com")))
    await expect(reader.get_by_alt_text("A [wide] field")).to_have_js_property("naturalWidth", 1040)


async def test_a_draft_outlasts_a_lost_connection_and_a_second_writer(page, new_page):
    body = await begin(page, "One")
    await expect(page.locator("draft-autosave")).to_have_text("Saved")
    other = await new_page()
    await other.context.add_cookies([page.cookie])
    await other.goto(page.url)
    await expect(other.locator("[data-presence]")).to_contain_text("also has this draft open")

    await page.context.set_offline(True)
    await body.fill("Written on a train")
    await expect(page.locator("draft-autosave")).to_contain_text("Not saved yet")
    await page.context.set_offline(False)
    await expect(page.locator("draft-autosave")).to_have_text("Saved")
    await other.get_by_label("Body", exact=True).fill("Written at a desk")
    await body.fill("- On\n- a train")
    await body.select_text()
    await press(page, "Bold")
    await page.get_by_role("link", name="Overview").click()
    await expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    await other.get_by_role("link", name="Compare the texts").click()

    await expect(other.locator("pre")).to_have_text(["- **On**\n- **a train**", "Written at a desk"])


async def test_scheduling_in_the_hour_that_occurs_twice(page, site, acme, smtp, clock):
    await site.sql("UPDATE user_sessions SET expires_at = '2099-01-01'")
    clock.set("2027-10-30T12:00Z")
    await begin(page, "Later")
    await press(page, "Review and send")
    await page.get_by_label("Later").check()

    await page.get_by_label("Date and time").fill("2027-10-31T02:30")
    await press(page, "Schedule")
    await expect(page.get_by_role("alert")).to_contain_text("occurs twice in Europe/Zurich")
    await page.get_by_label("Which one").select_option("second")
    await press(page, "Schedule")
    await expect(page.locator("#schedule")).to_contain_text("Sunday, 31 Oct 2027 at 02:30 in Europe/Zurich (UTC+01:00)")
    await page.get_by_label("Time zone").select_option("America/Sao Paulo")
    await press(page, "Reschedule")
    await expect(page.locator("#schedule")).to_contain_text("In your zone, that is 31 Oct 2027, 06:30")
    await acme.add_subscriber("ann@example.com")
    clock.set("2027-10-31T05:30Z")

    assert (await until(lambda: smtp.last_to("ann@example.com"))).subject == "Later"


async def test_the_report_after_real_opens_and_clicks(page, acme, smtp, live_url, clock, new_page):
    first, second, _, _ = await acme.add_many(4)
    await (await begin(page, "News")).fill(f"[Our status]({live_url}/health?a=1&b=2)")
    await send_now(page, 4)
    await expect(page.get_by_role("heading", name="Sent", exact=True)).to_be_visible()
    clock.advance(minutes=5)

    await read(new_page, smtp.last_to(first))
    reader = await read(new_page, smtp.last_to(second))
    await reader.get_by_role("link", name="Our status").click()

    await expect(reader).to_have_url(f"{live_url}/health?a=1&b=2")
    await expect(page.locator("#results dd")).to_contain_text(["50.0%2 people", "25.0%1 person"])
    await page.locator("#links").get_by_role("link").click()
    await page.get_by_role("link", name=second).click()
    await expect(page.locator("#timeline li").first).to_contain_text("Clicked")
    await page.locator("#timeline").get_by_role("link", name="Spring").first.click()
    await press(page, "Resend to non-openers")
    await press(page, "Continue")
    await expect(page.locator("#count")).to_have_text("2 subscribers will get it.")


async def test_an_ab_test(page, site, acme, smtp, clock, new_page):
    everyone = await acme.add_many(10)
    await begin(page, "Plain")
    await page.get_by_label("Two subjects").check()
    await page.get_by_label("Subject of version B").fill("Curious")
    await expect(page.locator("editor-preview strong")).to_have_text("Curious")
    await send_now(page, 10)
    await expect(page.locator("#test")).to_contain_text("The winner by opens is picked on")
    assert sorted(mail.subject for mail in smtp.received) == ["Curious", "Plain"]

    await read(new_page, next(mail for mail in smtp.received if mail.subject == "Curious"))
    await expect(page.locator("#test tbody tr").last).to_contain_text("100.0%")
    clock.advance(hours=4)

    await expect(page.locator("#test")).to_contain_text(re.compile("B was picked.*too small to mean anything", re.S))
    await until(lambda: smtp.recipients == sorted(everyone))
    assert [mail.subject for mail in smtp.received].count("Plain") == 1


async def test_a_sequence_of_three_steps(page, site, acme, api, smtp, clock):
    course = await acme.add_tag("course")
    for name in ("Welcome", "Next"):
        await api.create("templates", name=name, subject=name, body="Hello")
    await page.goto("sequences/new")
    await page.get_by_label("Name", exact=True).fill("Course")
    await page.get_by_label("It starts when").select_option("A subscriber gets a tag")
    await page.get_by_label("Tag that starts it").select_option("course")
    await page.get_by_label("Template").select_option("Welcome")
    await press(page, "Add a wait")
    await page.get_by_label("How long").fill("2")
    await press(page, "Add a mail")
    await expect(page.get_by_label("Template")).to_have_count(2)
    await press(page, "Save sequence")
    await expect(page.get_by_role("group", name="Step 3")).to_contain_text("Choose a template.")
    await page.get_by_label("Template").last.select_option("Next")
    await press(page, "Save sequence")
    await press(page, "Turn on")
    await expect(page.get_by_role("button", name="Turn off")).to_be_visible()

    await acme.add_subscriber("ann@example.com", course)
    await until(lambda: smtp.received)
    await page.reload()
    await expect(page.locator("#steps .figure strong")).to_have_text(["0", "1", "0"])
    clock.advance(days=2)
    await until(lambda: len(smtp.received) == 2)
    await page.reload()

    await expect(page.locator(".stat dd")).to_have_text(["0", "1", "0", "0"])
    assert [mail.subject for mail in smtp.received] == ["Welcome", "Next"]


async def test_the_toolbar_inserts_where_it_will_be_read(page):
    async def insert_variable(name):
        await page.get_by_text("Variable", exact=True).click()
        await press(page, name)

    async def insert_picture():
        await press(page, "Picture")
        await page.get_by_label("Picture file").set_input_files(
            {"name": "a.png", "mimeType": "image/png", "buffer": picture()}
        )
        await page.get_by_label("What it shows").fill("A cup")
        await press(page, "Upload and insert")
        await expect(page.get_by_role("dialog")).to_have_count(0)

    body, preview = await begin(page, "For "), page.frame_locator("editor-preview iframe")
    await insert_variable("Last name")
    await expect(page.get_by_label("Subject", exact=True)).to_have_value("For {{ last_name }}")

    await page.get_by_label("HTML", exact=True).check()
    await insert_picture()
    await expect(body).to_have_value(re.compile(r"<img [^>]*>\s*</body>"))
    await body.fill("")
    await page.get_by_label("MJML").check()
    await insert_picture()
    await body.press("Control+End")
    await insert_variable("Last name")
    await expect(body).to_have_value(re.compile(r"<mj-image .*/>\s*<mj-text>{{ last_name }}</mj-text>\s*</mj-column>"))
    await expect(preview.get_by_text("Rivera")).to_be_visible()

    await expect(page.locator("draft-autosave")).to_have_text("Saved")
    await page.goto("pictures")
    await page.get_by_role("button", name="Delete").first.click()
    await expect(page.get_by_role("dialog")).to_contain_text("The campaign Spring")
    await press(page, "Delete anyway")
    await expect(page.get_by_text("The picture was deleted.")).to_be_visible()
