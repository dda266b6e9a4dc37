from playwright.async_api import expect

from tests.support.files import as_xlsx

ROWS = [
    ["Members, spring"],
    ["E-Mail", "Vorname", "Joined", "Status", "Plätze"],
    ["ann@example.com", "Ann", "01/02/2024", "pausiert", 3],
    ["bo@example.com", "Bo", "03/04/2024", "aktiv", 12],
    ["broken", "Cy", "", "", 1],
]


async def test_the_import_wizard(page, site, acme):
    await page.goto("imports")
    workbook = {"name": "members.xlsx", "mimeType": "application/octet-stream", "buffer": as_xlsx(List=ROWS)}
    await page.get_by_label("File", exact=True).set_input_files(workbook)

    async with site.run_worker():
        await page.get_by_role("button", name="Preview the import").click()
        await page.get_by_label("The day").check()
        await expect(page.get_by_text("Answer the question to see")).to_be_visible()
        await page.get_by_role("button", name="Use these statuses").click()
        await expect(page.locator(".stat dd")).to_have_text(["2", "0", "0", "1"])
        await page.get_by_label("Read Plätze as").select_option("A new number field")
        await page.get_by_label("Tag for everyone").fill("members")
        await page.get_by_label("Tag for everyone").press("Enter")
        await expect(page.locator("#people .chip")).to_have_text(["members"] * 2)
        await page.reload()
        assert await acme.listed() == []
        await page.get_by_role("button", name="Import 2 people").click()
        await expect(page.get_by_text("The import is done")).to_be_visible()
    async with page.expect_download() as download:
        await page.get_by_role("link", name="Download").click()

    ann = await acme.subscriber("ann@example.com")
    assert (ann.status, ann.created_at.month, ann.fields, ann.tag_names) == ("pending", 2, {"plätze": 3}, ["members"])
    assert '"5","“broken” is not a valid email address.' in (await (await download.value).path()).read_text()


async def test_the_segment_builder(page, acme):
    await acme.add_field("Seats", "number")
    await acme.import_csv("email,tags,seats\nann@example.com,news,3\nbo@example.org,news,12\ncy@example.com,,40\n")
    await page.goto("segments/new")
    sample, last = page.locator("#sample li"), page.locator(".condition").last

    await page.get_by_label("Name", exact=True).fill("Large accounts")
    await last.get_by_label("Value").select_option("news")
    await expect(sample).to_have_count(2)
    await page.get_by_role("button", name="Add a group").click()
    await expect(page.locator("#subject-1-0")).to_be_focused()
    await last.get_by_label("What to look at").select_option("Seats")
    await last.get_by_label("How to compare").select_option("is more than")
    await expect(last.locator("option[value=more_than][selected]")).to_be_attached()
    await last.get_by_label("Value").press_sequentially("10")
    await expect(sample).to_have_text(["bo@example.org"])
    await page.get_by_label("of these groups").select_option("any")
    await expect(page.locator("#sample dd")).to_have_text(["3", "3"])
    await page.get_by_role("button", name="Remove this condition").first.click()
    await expect(page.locator("#sample dd")).to_have_text(["2", "2"])
    await page.get_by_role("button", name="Save segment").click()

    await expect(page.get_by_text("Seats is more than 10")).to_be_visible()
    await page.get_by_role("link", name="2", exact=True).click()
    await expect(page.locator(".row-link")).to_have_count(2)


async def test_selecting_rows_and_then_everyone(page, site, acme):
    await acme.add_many(60)
    await page.goto("subscribers")
    boxes = page.locator("[name=ids]")

    await boxes.nth(1).check()
    await boxes.nth(4).click(modifiers=["Shift"])
    await expect(page.get_by_text("4 selected")).to_be_visible()
    await page.get_by_label("Select all 60").check()
    await boxes.first.uncheck()
    await expect(page.get_by_text("59 selected")).to_be_visible()
    await page.get_by_role("link", name="Older").click()
    await expect(page.locator("[name=ids]:checked")).to_have_count(10)
    await boxes.last.uncheck()
    await page.get_by_role("link", name="Newer").click()
    await expect(page.get_by_text("58 selected")).to_be_visible()
    await expect(boxes.first).not_to_be_checked()
    await page.get_by_role("button", name="Unsubscribe").click()
    async with site.run_worker():
        await page.get_by_role("button", name="Unsubscribe 58 subscribers").click()
        await expect(page.locator(".stat dd")).to_have_text(["58", "0"])

    assert len(await acme.listed(status="active")) == 2


async def test_consent_in_stored_fields_is_applied_once_by_a_double_click(page, site, acme):
    content = "email,Has hard bounced,GDPR\nann@example.com,no,1\nbo@example.com,yes,1\ncy@example.com,no,0\n"
    await acme.import_csv(content, columns={"Has hard bounced": "field", "GDPR": "field"})
    await page.goto("imports")

    async with site.run_worker():
        await page.get_by_role("button", name="Check stored fields").click()
        await page.get_by_label("gdpr: 0").select_option("Unconfirmed")
        await expect(page.get_by_text("Proposed")).to_have_count(1)
        await page.get_by_role("button", name="Use these statuses").dblclick()
        await page.get_by_role("button", name="Stop mail to 2 people").dblclick()
        await expect(page.get_by_text("The statuses are changed")).to_be_visible()

    assert [await acme.listed(status=status) for status in ("active", "bounced", "pending")] == [
        ["ann"],
        ["bo"],
        ["cy"],
    ]
