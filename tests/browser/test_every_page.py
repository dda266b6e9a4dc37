"""Every page in the route table: no console error, no breach of the policy, no sideways scrolling, no axe finding.

Each page is loaded once, and is resized and recoloured in place.
"""

import re

import pytest
from axe_playwright_python.base import AXE_SCRIPT

from app.accounts import setup
from app.models.handles import across_tenants
from tests.support.routes.sitemap import Sitemap, populate

LONG = "W" * 60
DESK, PHONE = {"width": 1280, "height": 860}, {"width": 375, "height": 700}

# Waits for what loads after the page. It then stops the polling, which would dim a card under axe's eyes.
SETTLE = """async () => {
    do await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    while (document.querySelector(".htmx-request"));
    document.addEventListener("htmx:before:request", (event) => event.preventDefault());
}"""
# A card clips what sticks out of it, so the page's own width does not tell all.
TOO_WIDE = """() => [document.documentElement, ...document.querySelectorAll("main *")]
    .filter((each) => Math.max(each.getBoundingClientRect().right, each.parentElement ? 0 : each.scrollWidth) > 375)
    .slice(-1).map((each) => `too wide: ${each.outerHTML.slice(0, 120)}`)"""
# Each word of an address that lies on two lines, unless it is too long for any.
BROKEN_ADDRESSES = """() => {
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [], range = new Range();
    while (texts.nextNode()) {
        const node = texts.currentNode;
        const addresses = node.parentElement.textContent.split(/\\s/).filter((each) => each.includes("@"));
        if (!addresses.length || node.parentElement.closest("pre, textarea, code")) continue;
        for (const word of node.data.matchAll(/[a-z]{4,20}/g)) {
            if (!addresses.some((each) => each.split(/[^a-z]/).includes(word[0]))) continue;
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            const lines = new Set([...range.getClientRects()].map((each) => each.top));
            if (lines.size > 1) broken.push(`broken in mid-word: ${word[0]}`);
        }
    }
    return broken;
}"""
# Frames hold tenants' mail, and run no script. The sidebar is half of most pages, and the same on each.
ALL_BUT_CONTRAST = """(withSidebar) => findings({exclude: withSidebar ? [] : [".sidebar"]}, axe._audit.rules
    .filter((rule) => ["serious", "critical"].includes(rule.impact) && rule.id !== "color-contrast")
    .filter((rule) => (rule.enabled && !rule.tags.includes("experimental")) || rule.tags.includes("wcag22aa"))
    .map((rule) => rule.id))"""
# Contrast is axe's slowest rule by far, so it gets only text in a type and colours that no earlier page had.
CONTRAST = """async (known) => {
    const seen = new Set(known.split("\\n"));
    const behind = (each) => {
        if (!each) return "";
        const {backgroundColor, opacity} = getComputedStyle(each);
        const own = backgroundColor === "rgba(0, 0, 0, 0)" && opacity === "1" ? "" : backgroundColor + opacity;
        return own + behind(each.parentElement);
    };
    const look = (each) => {
        const {color, fontSize, fontWeight} = getComputedStyle(each);
        return [each.tagName, color, fontSize, fontWeight, behind(each)].join();
    };
    const hasText = (each) => each.value || [...each.childNodes].some((node) => node.data?.trim());
    const fresh = [...document.querySelectorAll("body *")]
        .filter((each) => hasText(each) && each.checkVisibility() && !seen.has(look(each)));
    return [[...new Set(fresh.map(look))], fresh.length ? await findings(fresh, ["color-contrast"]) : []];
}"""
WITH_AXE = f"""if (window === top) window.findings = async (context, runOnly) => {{
    const options = {{runOnly, iframes: false, preload: false, selectors: false, resultTypes: ["violations"]}};
    const {{violations}} = await axe.run(context, options);
    return violations.map((each) => `${{each.id}}: ${{each.nodes[0].html.slice(0, 120)}}`);
}};
if (window === top) {{ {AXE_SCRIPT} }}"""


class Inspector:
    def __init__(self, page, scheme):
        self.page, self.scheme, self.faults, self.looks, self.count = page, scheme, [], [], 0
        page.on("pageerror", lambda error: self.note([str(error)]))
        page.on("console", self.hear)

    def hear(self, message):
        """Chromium reports a breach of the security policy here, and also an error page's own status."""
        is_own_status = message.location["url"] == self.page.url and "status of 4" in message.text
        if message.type == "error" and not is_own_status:
            self.note([message.text])

    def note(self, faults):
        self.faults += [f"{self.page.url}: {fault}" for fault in faults]

    async def sign_in_as(self, visitor, url):
        session = {"name": "postwren_session", "value": visitor.client.cookies["postwren_session"], "url": url}
        await self.page.context.add_cookies([session])

    async def visit(self, path, status=200):
        """In one size and scheme and then in the other, from which the next page starts."""
        assert (await self.page.goto(path)).status == status, path
        await self.page.evaluate(SETTLE)
        self.note(await self.page.evaluate(ALL_BUT_CONTRAST, self.count % 15 == 0))
        await self.check_appearance()
        self.scheme = "light" if self.scheme == "dark" else "dark"
        await self.page.emulate_media(color_scheme=self.scheme)
        await self.page.set_viewport_size(DESK if self.page.viewport_size == PHONE else PHONE)
        await self.check_appearance()
        self.count += 1

    async def check_appearance(self):
        if self.page.viewport_size == PHONE:
            self.note(await self.page.evaluate(TOO_WIDE) + await self.page.evaluate(BROKEN_ADDRESSES))
        looks, faults = await self.page.evaluate(CONTRAST, "\n".join(self.looks))
        self.looks += looks
        self.note(faults)


@pytest.fixture
def inspecting(new_page, live_url):
    async def start(scheme_at_a_desk):
        page = await new_page(base_url=live_url, viewport=DESK, color_scheme=scheme_at_a_desk, reduced_motion="reduce")
        await page.add_init_script(WITH_AXE)
        return Inspector(page, scheme_at_a_desk)

    return start


async def pages_among(paths, visitor, refused):
    """Leaves out redirects, files and htmx's fragments. Only the paths that match `refused` may be errors."""
    for path in paths:
        answer = await visitor.get(path, follow=False)
        assert answer.status < 400 or re.search(refused, path), (path, answer.text)
        if answer.response.text.startswith("<!doctype html>"):
            yield path, answer.status


async def test_every_page_with_data_and_long_words(shop, smtp, create_records, routes, live_url, inspecting):
    shop.site.configure(base_url=live_url)  # For the logo in mail.
    sitemap = await populate(shop, smtp, create_records, LONG, local=LONG.lower())
    sitemap.states += ["/p/altered", "/no-such-page"]
    inspector = await inspecting("light")
    await inspector.sign_in_as(shop.owner, live_url)

    async for path, status in pages_among(sitemap.paths(routes), shop.owner, refused="/setup/|altered|no-such"):
        await inspector.visit(path, status)

    assert not inspector.faults, "\n".join(inspector.faults)
    assert inspector.count > 90


async def test_every_page_of_a_new_installation(site, routes, live_url, inspecting):
    async with across_tenants(site.database) as platform:
        link = await setup.link_if_needed(platform)
    inspector = await inspecting("dark")
    await inspector.visit(link.removeprefix(site.database.settings.base_url))
    await inspector.visit("/sign-in")
    acme = await site.organization("Acme", is_platform_admin=True)
    await acme.set_appearance(archive="every")
    await inspector.sign_in_as(acme.owner, live_url)
    paths = [path for path in Sitemap({"slug": acme.slug, "org": acme.slug}).paths(routes) if path != "/api/docs"]

    async for path, status in pages_among(paths, acme.owner, refused="/billing/reachability"):
        await inspector.visit(path, status)
    await site.sql("DELETE FROM organization_members")
    await inspector.visit("/")

    assert not inspector.faults, "\n".join(inspector.faults)
    assert inspector.count > 40
