"""What holds for every form, under a double click, the Enter key, a slow link and a small screen."""

from playwright.async_api import expect

from tests.support.clients.slow_network import hold_responses

PHONE = {"width": 375, "height": 560}


async def test_a_double_click_has_one_effect_on_a_slow_link_and_on_a_quick_one(page, site, acme):
    campaign = await acme.add_campaign()
    await page.goto(f"campaigns/{campaign.id}")
    duplicate = page.get_by_role("button", name="Duplicate")

    async with hold_responses(page, "**/copies"):
        await duplicate.dblclick()
        await duplicate.click()
    await expect(page.get_by_text("This is the copy.")).to_be_visible()
    assert await site.value("SELECT count(*) FROM campaigns") == 2

    await page.goto("sequences/new")
    await page.get_by_role("button", name="Add a wait").click()
    await page.get_by_role("button", name="Move down").first.click()
    await expect(page.get_by_label("What it does").first).to_have_value("wait")
    await page.mouse.down(click_count=2)  # The second half, on the button that has taken the first one's place.
    await page.mouse.up(click_count=2)
    await page.get_by_role("button", name="Add a tag").click()
    await expect(page.get_by_label("What it does")).to_have_count(3)
    await expect(page.get_by_label("What it does").first).to_have_value("wait")


async def test_enter_presses_only_a_button_that_is_in_sight(page, site, acme):
    await acme.add_subscriber("ann@example.com")
    await acme.owner.post("settings", name="Acme", postal_address="Bern", time_zone="UTC", locale="en")
    campaign, posts = await acme.add_campaign(), []
    await page.goto(f"campaigns/{campaign.id}")
    page.on("request", lambda request: request.method == "POST" and posts.append(request.url.rpartition("/")[2]))

    await page.get_by_role("radio", name="Now").press("Enter")
    await page.get_by_label("Send a test to").press("Enter")
    await expect(page.locator("#fate")).to_be_visible()
    assert posts == ["tests"]

    await page.get_by_role("radio", name="Later").check()
    await page.get_by_label("Date and time").press("Enter")
    await expect(page.get_by_role("button", name="Unschedule")).to_be_visible()


async def test_a_day_that_does_not_exist_or_half_a_date_is_an_error_at_its_field(page, acme, new_page):
    await acme.add_field("Born", "date", reader_access="editable")
    ann = await acme.add_subscriber("ann@example.com", fields={"born": "1990-04-30"})
    await page.goto(f"subscribers/{ann.id}/edit")
    born, error = page.get_by_label("Born"), page.get_by_role("alert")

    await born.press_sequentially("0431")
    await page.get_by_role("button", name="Save").click()
    await expect(error).to_have_text("This date is not complete, or there is no such day.")
    await expect(born).to_be_focused()
    await page.reload()
    await born.press("Backspace")
    await page.get_by_label("First name").press("Enter")
    await expect(error).to_be_in_viewport()

    reader = await new_page(java_script_enabled=False)
    await reader.goto(f"{page.origin}/p/{acme.fresh_token(ann)}/data")
    await reader.get_by_label("Born").press("Backspace")
    await reader.get_by_role("button", name="Save").click()
    await expect(reader.get_by_label("Born")).to_be_focused()
    assert (await acme.subscriber("ann@example.com")).fields == {"born": "1990-04-30"}


async def test_changing_tags_keeps_a_note_that_is_being_edited_and_every_click(page, acme):
    tags = [await acme.add_tag(name) for name in ("one", "two", "three")]
    ann = await acme.add_subscriber("ann@example.com", *tags[:2])
    await acme.owner.post(f"subscribers/{ann.id}/notes", content="First")
    await page.goto(f"subscribers/{ann.id}")
    await page.get_by_label("Edit note").click()
    await page.get_by_label("Note", exact=True).fill("Half a thought")

    async with hold_responses(page, "**/tags/*"):
        await page.get_by_label("Remove one").click()
        await page.get_by_label("Remove two").click()
        await page.get_by_label("Tag to add").select_option("three")
    await expect(page.locator("#tags .chip")).to_have_count(0)
    await page.get_by_role("button", name="Add tag").click()

    await expect(page.locator("#tags .chip")).to_have_text(["three"])
    await expect(page.get_by_label("Note", exact=True)).to_have_value("Half a thought")
    await page.get_by_role("button", name="Save note").click()
    await expect(page.locator("article.note")).to_contain_text("Half a thought")


async def test_the_segment_builder_keeps_what_is_typed_and_clicked_while_it_is_redrawn(page, acme):
    rules = [("email", "contains", "a"), ("first_name", "is", "b"), ("last_name", "is", "c")]
    await page.goto(f"segments/{(await acme.add_segment(*rules)).id}")
    values, remove = page.get_by_label("Value"), page.get_by_label("Remove this condition")

    async with hold_responses(page, "**/segments/rules"):
        await remove.nth(0).click()
        await remove.nth(1).click()
        await values.nth(2).press("End")
        await page.keyboard.type("-typed")
    await expect(values).to_have_count(1)
    await page.keyboard.type("-on")
    await expect(values).to_have_value("c-typed-on")

    async with hold_responses(page, "**/segments/rules"):
        await page.get_by_label("What to look at").select_option("Email address")
        await values.fill("example.org")
        await page.get_by_role("button", name="Add a condition").click()
    await expect(values).to_have_count(2)
    await expect(values.first).to_have_value("example.org")
    await expect(page.get_by_label("What to look at").first).to_have_value("email")

    async with hold_responses(page, "**/segments/rules"):
        await remove.nth(1).click()
        await page.get_by_role("button", name="Save segment").click()
    await expect(page.get_by_text("Email address is “example.org”", exact=True)).to_be_visible()


async def test_a_variable_chosen_by_keyboard_passes_over_the_fields_that_were_tabbed_through(page, acme):
    await page.goto(f"campaigns/{(await acme.add_campaign(subject='For ')).id}/text")
    await page.get_by_label("Preview text").fill("Careful words")
    await page.get_by_label("Subject", exact=True).fill("For ")

    while not await page.locator("summary:focus").count():
        await page.keyboard.press("Tab")
    for key in ("Enter", "Tab", "Tab", "Enter"):
        await page.keyboard.press(key)

    await expect(page.get_by_label("Subject", exact=True)).to_have_value("For {{ last_name }}")
    await expect(page.get_by_label("Preview text")).to_have_value("Careful words")


async def test_typing_outlasts_a_reload_or_is_warned_of(page, acme):
    await page.goto("settings")
    async with hold_responses(page, "**/settings"):
        await page.get_by_role("button", name="Save").click()
        await page.get_by_label("Postal address").fill("Typed late")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    await expect(page.get_by_label("Postal address")).to_have_value("Typed late")

    await page.goto(f"subscribers/{(await acme.add_subscriber('ann@example.com')).id}")
    await page.get_by_label("New note", exact=True).fill("She asked by phone")
    await page.get_by_role("button", name="Unsubscribe").click()
    await page.get_by_role("button", name="Confirm").click()
    await expect(page.locator(".title .badge")).to_have_text("Unsubscribed")
    await expect(page.get_by_label("New note", exact=True)).to_have_value("She asked by phone")

    await page.goto(f"tags/{(await acme.add_tag('news')).id}")
    async with page.expect_event("dialog") as warning, hold_responses(page, "**/tags/*"):
        await page.get_by_role("button", name="Save").click()
        await page.get_by_label("Description").fill("Typed late")
    assert (await warning.value).type == "beforeunload"


async def test_a_readers_second_click_does_not_undo_the_first(page, acme):
    await page.goto(f"/p/{await acme.link_token(await acme.add_subscriber('ann@example.com'))}")
    await page.get_by_role("button", name="Unsubscribe from all").click()

    await page.locator("[action$=resubscription] button").hover()
    await page.mouse.down(click_count=2)
    await page.mouse.up(click_count=2)
    await page.wait_for_load_state("networkidle")

    assert (await acme.subscriber("ann@example.com")).status == "unsubscribed"


async def test_one_click_imports_after_a_tag_was_typed(page, site, acme):
    job = await acme.import_csv("email\nann@example.com\n", is_confirmed=False)
    await page.goto(f"imports/{job.id}")
    await page.get_by_label("Tag for everyone").press_sequentially("members")

    async with site.run_worker():
        await page.get_by_role("button", name="Import 1 person").click(delay=300)
        await expect(page.get_by_text("The import is done")).to_be_visible()

    assert (await acme.subscriber("ann@example.com")).tag_names == ["members"]


async def test_on_a_phone_the_first_error_is_in_view_and_has_the_focus(page, acme, new_page):
    await page.set_viewport_size(PHONE)
    await page.goto("webhooks/new")
    await page.get_by_label("URL").fill("http://127.0.0.1/")
    await page.locator("form[hx-post] [type=submit]").click()
    await expect(page.get_by_text("Choose at least one.")).to_be_focused()
    await expect(page.get_by_text("Choose at least one.")).to_be_in_viewport(ratio=1)

    await page.goto("forms/new")
    await page.locator("form[hx-post] [type=submit]").click()
    await expect(page.get_by_label("Name", exact=True)).to_be_focused()
    await expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)

    fields = [await acme.add_field(f"Field {n}", is_required=n == 8) for n in range(9)]
    form = await acme.add_form(asks=[f"metadata.{each.key}" for each in fields])
    reader = await new_page(viewport=PHONE, java_script_enabled=False)
    await reader.goto(page.origin + form.path)
    await reader.get_by_label("Email address").fill("ann@example.com")
    await reader.get_by_role("button", name="Subscribe").click()
    await expect(reader.get_by_label("Field 8")).to_be_focused()
    await expect(reader.get_by_role("alert")).to_be_in_viewport(ratio=1)
