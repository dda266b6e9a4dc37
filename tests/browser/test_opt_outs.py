"""The screens on which opt-outs are kept, lifted and explained."""

from playwright.async_api import expect

from tests.support.scenarios.consent import ANN, ConsentScenario


async def test_a_reader_who_switches_off_the_last_topic_is_offered_to_unsubscribe(page, new_page, acme):
    ann = await acme.add_subscriber(ANN, await acme.add_tag("news"), await acme.add_tag("tips"))
    reader = await new_page(viewport={"width": 375, "height": 700})
    await reader.goto(f"{page.origin}/p/{await acme.link_token(ann)}")
    told = reader.get_by_text("you are still on the list")

    await reader.get_by_label("news").uncheck()
    await expect(reader.locator(".saved").first).to_have_text("Unsubscribed")
    await expect(told).to_have_count(0)
    await reader.get_by_label("tips").uncheck()
    await expect(told).to_be_in_viewport()
    await reader.get_by_label("news").check()
    await expect(told).to_have_count(0)
    await reader.get_by_label("news").uncheck()
    await expect(told).to_be_visible()
    await reader.get_by_role("button", name="Unsubscribe from all").click()

    await expect(reader.get_by_role("heading", level=1)).to_have_text("You are unsubscribed")


async def test_both_limits_are_offered_where_a_key_is_made(page, api):
    await page.goto("api-keys/new")
    await page.get_by_label("Name", exact=True).fill("Sync")
    await page.get_by_label("subscribers:write").check()
    await page.get_by_label("Never undo an opt-out").check()
    await page.get_by_label("Only readers can undo").check()
    await expect(page.locator("#setting-saved")).to_have_text("On")
    await page.get_by_role("button", name="Create key").click()
    await page.get_by_role("link", name="Done").click()

    row = page.get_by_role("row").filter(has_text="Sync")
    await expect(row).to_contain_text("Keeps opt-outs")
    await expect(page.get_by_label("Only readers can undo")).to_be_checked()
    await row.get_by_role("button", name="Allow undoing").click()
    await page.get_by_role("dialog").get_by_role("button", name="Allow").click()
    await expect(row.get_by_role("button", name="Forbid undoing")).to_be_visible()
    await page.get_by_label("Only readers can undo").uncheck()
    await expect(page.locator("#setting-saved")).to_have_text("Off")
    assert not (await api.read("settings", expand="all"))["only_readers_undo_opt_outs"]


async def test_lifting_a_bounce_says_what_still_stands(page, site, acme, api, smtp):
    ann = await acme.add_subscriber(ANN, status="unsubscribed")
    await ConsentScenario(site, acme, api, smtp).bounce()
    await page.goto(f"subscribers/{ann.id}")

    await page.get_by_label("Reason").fill("The mailbox is back")
    await page.get_by_role("button", name="Lift the bounce").click()

    await expect(page.get_by_text("still gets no campaigns: they unsubscribed")).to_be_visible()
    await expect(page.get_by_role("button", name="Reactivate")).to_be_visible()


async def test_a_key_with_many_scopes_fits_its_table(page, api):
    scopes = [f"{each}:{verb}" for each in ("subscribers", "tags", "campaigns") for verb in ("read", "write")]
    await api.create("api-keys", name="CRM sync", scopes=[*scopes, "subscribers:delete"])

    for width in (1200, 375):
        await page.set_viewport_size({"width": width, "height": 800})
        await page.goto("api-keys")
        assert (await page.get_by_role("row").filter(has_text="CRM sync").bounding_box())["height"] < 260
        assert await page.evaluate("document.documentElement.scrollWidth") <= width


async def test_a_twin_is_merged_from_the_tags_page(page, acme):
    await acme.add_tag("news", display_name="Weekly News")
    await acme.add_subscriber(ANN, await acme.add_tag("Weekly News", is_public=False))
    await page.goto("tags")

    await page.get_by_role("button", name="Merge into the topic").click()
    await page.get_by_role("dialog").get_by_role("button", name="Merge").click()

    await expect(page.get_by_text("The private tag was merged")).to_be_visible()
    assert (await acme.subscriber(ANN)).tag_names == ["news"]
