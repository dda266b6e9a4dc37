"""What only a browser can show: swaps, focus and failures."""

import re

from playwright.async_api import expect


async def test_a_note_is_edited_and_deleted_in_place(page, acme):
    ann = await acme.add_subscriber("ann@example.com")
    await acme.owner.post(f"subscribers/{ann.id}/notes", content="First thought")
    await page.goto(f"subscribers/{ann.id}")

    await page.get_by_role("button", name="Edit note").click()
    await expect(page.get_by_label("Note", exact=True)).to_be_focused()
    await page.get_by_label("Note", exact=True).fill(" ")
    await page.get_by_role("button", name="Save note").click()
    await expect(page.get_by_text("Fill in this field.")).to_be_visible()
    await page.get_by_label("Note", exact=True).fill("Second thought")
    await page.get_by_role("button", name="Save note").click()
    await expect(page.locator("article.note")).to_be_focused()

    for answer, notes_left in (("Cancel", 1), ("Delete", 0)):
        await page.get_by_role("button", name="Delete note").click()
        await expect(page.get_by_role("dialog")).to_contain_text("Second thought")
        await page.get_by_role("dialog").get_by_role("button", name=answer).click()
        await expect(page.locator(".note")).to_have_count(notes_left)


async def test_tags_change_in_place_with_their_history(page, acme):
    await acme.add_tag("news")
    await page.goto(f"subscribers/{(await acme.add_subscriber('ann@example.com')).id}")

    await page.get_by_label("Tag to add").select_option(label="news")
    await page.get_by_role("button", name="Add tag").click()
    await page.get_by_role("button", name="Remove news").click()

    await expect(page.locator("#timeline li")).to_contain_text(["Left news", "Joined news", "Subscribed"])


async def test_a_search_survives_reload_and_back(page, acme):
    await acme.add_subscriber("ann@example.com")
    await acme.add_subscriber("bo@example.com", status="bounced")
    await page.goto("subscribers")

    await page.get_by_label("Status").select_option(label="Bounced")
    await expect(page.get_by_text("1 subscriber", exact=True)).to_be_visible()
    await page.get_by_role("link", name="bo@example.com").click()
    await page.go_back()
    await page.reload()

    await expect(page.locator(".row-link")).to_have_text(["bo@example.com"])
    await expect(page.get_by_label("Status")).to_have_value("bounced")


async def test_failures_are_shown_and_what_was_typed_stays(page, site):
    await page.goto("subscribers/new")
    await page.get_by_label("Last name").fill("Lee")
    save = page.get_by_role("button", name="Add subscriber")

    await save.click()
    await expect(page.get_by_text("Enter an email address.")).to_be_visible()
    await expect(page.get_by_label("Email address")).to_be_focused()

    await page.route("**/subscribers", lambda route: route.fulfill(status=502, body="<h1>Bad gateway</h1>"), times=1)
    await save.click()
    await expect(page.get_by_role("status")).to_contain_text("error 502")

    await page.context.set_offline(True)
    await save.click()
    await expect(page.get_by_role("status")).to_contain_text("could not be reached")
    await page.context.set_offline(False)

    await site.sql("DELETE FROM user_sessions")
    await save.click()
    await expect(page.get_by_role("status")).to_contain_text("You are signed out.")
    await expect(page.get_by_label("Last name")).to_have_value("Lee")


async def test_the_editor_previews_faults_and_runs_no_script(page):
    await page.goto("templates/new")
    await page.get_by_label("HTML").check()
    await expect(page.get_by_label("Body")).to_have_value(re.compile("<!doctype html>"))

    await page.get_by_label("Body").fill("One\n{% if email %}")
    await expect(page.locator("editor-preview")).to_contain_text("Line 2: {% if %} has no {% endif %}.")
    await page.get_by_label("Body").fill("<p>Safe</p><script>document.body.textContent = 'Ran'</script>")

    await expect(page.frame_locator("iframe").locator("p")).to_have_text("Safe")


async def test_the_preference_center_works_without_javascript(page, acme, new_page):
    news, _ = await acme.add_tag("news"), await acme.add_tag("tips")
    token = await acme.link_token(await acme.add_subscriber("ann@example.com", news))
    reader = await new_page(java_script_enabled=False)
    await reader.goto(f"{page.origin}/p/{token}")

    await reader.get_by_label("news").uncheck()
    await reader.get_by_label("tips").check()
    await reader.get_by_role("button", name="Save my choices").click()
    await expect(reader.get_by_text("Your choices are saved.")).to_be_visible()
    await reader.get_by_role("button", name="Unsubscribe from all").click()
    await reader.get_by_role("button", name="Undo").click()

    await expect(reader.get_by_text("You are subscribed again.")).to_be_visible()
    assert (await acme.subscriber("ann@example.com")).tag_names == ["tips"]


async def test_a_toggle_that_was_not_saved_goes_back(page, acme):
    await acme.add_tag("news")
    await page.goto(f"/p/{await acme.link_token(await acme.add_subscriber('ann@example.com'))}")
    await page.get_by_role("switch").check()
    await expect(page.locator(".saved")).to_have_text("Subscribed")

    await page.context.set_offline(True)
    await page.get_by_role("switch").click()

    await expect(page.get_by_role("status")).to_contain_text("could not be reached")
    await expect(page.get_by_role("switch")).to_be_checked()


async def test_on_a_phone_a_long_row_of_tabs_folds_behind_a_button(page):
    await page.set_viewport_size({"width": 375, "height": 700})
    await page.goto("subscribers")
    tabs = page.get_by_role("navigation", name="Audience")
    await expect(tabs.get_by_role("link")).to_have_count(0)

    await tabs.get_by_role("button", name="Subscribers").click()
    await tabs.get_by_role("link", name="Segments").click()

    await expect(tabs.get_by_role("button")).to_have_text("Audience / Segments")
    await tabs.get_by_role("button").press("Enter")
    await tabs.get_by_role("link", name="Tags").press("Escape")
    await expect(tabs.get_by_role("button", expanded=False)).to_be_focused()
