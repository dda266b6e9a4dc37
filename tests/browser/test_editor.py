"""Two editors on one page, of which htmx swaps the second in and out."""

import pytest
from playwright.async_api import expect

from tests.support.files import picture
from tests.support.waiting import until

SWAP_IN = "(path) => htmx.ajax('GET', path, {target: '.page', select: 'mail-editor', swap: 'beforeend'})"
SWAP_OUT = "(target) => htmx.ajax('GET', '/health', {target, swap: 'delete'})"
# In one go, so that neither draft saves of its own accord first.
TYPE_AND_LEAVE = """() => {
    for (const body of document.querySelectorAll("[name=body]")) {
        body.value += " more";
        body.dispatchEvent(new Event("input", {bubbles: true}));
    }
    document.querySelector("#nav [href$=subscribers]").click();
}"""
REPEATED_IDS = "[...document.querySelectorAll('[id]')].map(({id}) => id).filter((id, n, ids) => ids.indexOf(id) < n)"


class Editor:
    def __init__(self, root):
        self.root, self.status = root, root.locator("draft-autosave")
        self.body, self.subject = (root.get_by_label(label, exact=True) for label in ("Body", "Subject"))
        self.preview = root.frame_locator("editor-preview iframe").locator("body")

    async def press(self, name):
        await self.root.get_by_role("button", name=name, exact=True).click()


async def open_editors(page, first, second):
    await page.goto(first)
    await page.evaluate(SWAP_IN, f"/o/acme/{second}")
    assert await page.evaluate(REPEATED_IDS) == []
    return [Editor(page.locator("mail-editor").nth(number)) for number in (0, 1)]


@pytest.fixture
async def paths(acme):
    return [f"campaigns/{(await acme.add_campaign(subject='Hi', body=body)).id}/text" for body in ("One", "Two")]


async def read_bodies(acme, paths):
    return [(await acme.owner.get(path)).typed("body").strip() for path in paths]


async def test_each_editor_has_its_own_toolbar_dialogs_preview_and_autosave(page, acme, paths):
    one, two = await open_editors(page, *paths)

    await one.subject.click()
    await two.body.select_text()
    await two.body.press("Control+b")
    await one.root.get_by_text("Variable", exact=True).click()
    await one.press("Last name")
    await one.press("Heading")
    await two.body.press("End")
    await two.press("Picture")
    await two.root.get_by_label("Picture file").set_input_files(
        {"name": "a.png", "mimeType": "image/png", "buffer": picture()}
    )
    await two.root.get_by_label("What it shows").fill("A cup")
    await two.press("Upload and insert")
    await expect(two.preview.get_by_alt_text("A cup")).to_be_visible()
    await one.press("Link")
    await one.root.get_by_label("Text to show").fill("Shop")
    await one.root.get_by_label("Web address").fill("example.com")
    await one.press("Insert")
    await two.root.get_by_label("Two subjects").check()
    await two.root.get_by_label("Subject of version B").fill("Other")
    await two.root.get_by_label("Phone").check()

    await expect(one.preview.get_by_role("heading", level=2)).to_have_text("OneShop")
    await expect(page.locator("editor-preview .envelope strong")).to_have_text(["HiRivera", "Other"])
    await expect(one.root.get_by_label("Desktop")).to_be_checked()
    await expect(one.root.get_by_label("Test on")).to_be_hidden()
    await expect(two.root.get_by_label("Test on")).to_be_visible()
    await expect(page.locator("draft-autosave")).to_have_text(["Saved", "Saved"])
    first, second = await read_bodies(acme, paths)
    assert (first, second.partition("(")[0]) == ("## One[Shop](https://example.com)", "**Two**\n\n![A cup]")


async def test_trouble_with_one_draft_shows_in_its_editor_alone(page, acme, paths):
    one, two = await open_editors(page, *paths)
    await acme.owner.submit(await acme.owner.get(paths[1]), "mail-editor form", body="From elsewhere")
    await page.route(f"**/{paths[0]}", lambda route: route.abort())

    await one.body.fill("Offline")
    await two.body.fill("Too late")

    await expect(page.locator("draft-autosave")).to_have_text(["Not saved yet. Trying again…", "Set aside"])
    await expect(two.root.locator("[data-presence]")).to_contain_text("changed this draft after you opened it")
    await expect(one.root.locator("[data-presence]")).to_be_hidden()


async def test_a_link_waits_until_both_drafts_are_saved(page, acme, paths):
    await open_editors(page, *paths)

    await page.evaluate(TYPE_AND_LEAVE)

    await page.wait_for_url("**/subscribers")
    assert await read_bodies(acme, paths) == ["One more", "Two more"]


async def test_an_editor_that_is_swapped_out_saves_and_leaves_nothing_behind(page, site, acme, paths):
    async def is_saved_and_closed():
        windows = await site.value("SELECT count(*) FROM editor_windows")
        return (await read_bodies(acme, paths), windows) == (["One", "Last words"], 1)

    async def are_both_open():
        return await site.value("SELECT count(*) FROM editor_windows") == 2

    _, two = await open_editors(page, *paths)
    await until(are_both_open)

    await page.route(f"**/{paths[1]}", lambda to: to.abort() if to.request.resource_type == "fetch" else to.continue_())
    await two.body.fill("Last words")
    await two.root.evaluate(SWAP_OUT)

    await until(is_saved_and_closed)
    await page.get_by_role("link", name="Audience").click()  # A listener that was left would hold it, or warn.
    await page.wait_for_url("**/subscribers")


async def test_a_refused_template_keeps_its_toolbar_and_preview(page, acme):
    template = await acme.add_template(body="Stored")
    one, two = await open_editors(page, f"templates/{template.id}", "templates/new")

    await two.body.fill("New")
    await two.press("Save template")
    await expect(two.root.get_by_label("Name", exact=True)).to_have_attribute("aria-invalid", "true")
    await two.press("Quotation")

    await expect(two.body).to_have_value("> New")
    await expect(two.preview.locator("blockquote")).to_have_text("New")
    await expect(one.preview).to_contain_text("Stored")
    assert await page.evaluate(REPEATED_IDS) == []
