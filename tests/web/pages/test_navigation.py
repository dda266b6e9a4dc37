"""The sidebar and the tabs, held against the route table."""

import pytest

from app.web.pages import navigation
from tests.support.routes.sitemap import Sitemap

ENTRIES, TABS = "#nav a", ".group-tabs a"
EVERYDAY = ["Overview", "Audience", "Campaigns", "Automations", "Delivery"]
# The entry and the tab of the pages under each path.
PLACES = {
    "": ("Overview", None),
    "subscribers": ("Audience", "Subscribers"),
    "imports": ("Audience", None),
    "tags": ("Audience", "Tags"),
    "segments": ("Audience", "Segments"),
    "forms": ("Audience", "Signup forms"),
    "fields": ("Audience", "Fields"),
    "notes": ("Audience", "Notes"),
    "bulk-jobs": ("Audience", "Bulk jobs"),
    "campaigns": ("Campaigns", "Campaigns"),
    "templates": ("Campaigns", "Templates"),
    "pictures": ("Campaigns", "Pictures"),
    "sequences": ("Automations", "Sequences"),
    "triggers": ("Automations", "Triggers"),
    "mailbox": ("Delivery", "Mailbox"),
    "mail-log": ("Delivery", "Mail log"),
    "deliverability": ("Delivery", "Deliverability"),
    "suppressions": ("Delivery", "Suppression list"),
    "api-keys": ("Developers", "API keys"),
    "webhooks": ("Developers", "Webhooks"),
    "settings": ("Settings", "General"),
    "team": ("Settings", "Team"),
    "sending": ("Settings", "Sending"),
    "reader-pages": ("Settings", "Reader pages"),
    "privacy": ("Settings", "Privacy"),
    "billing": ("Settings", "Usage"),
    "audit-log": ("Settings", "Audit log"),
    "ownership": ("Settings", "Ownership"),
    "/platform": ("Console", "Overview"),
    "/platform/organizations": ("Console", "Organizations"),
    "/platform/users": ("Console", "Users"),
    "/platform/plans": ("Console", "Plans"),
}


def list_links(page, selector):
    return [link.attributes["href"] for link in page.html.css(selector)]


async def load_pages(visitor, routes, ids):
    """Every page with a sidebar that the visitor may open, by its path."""
    home = f"/o/{ids['slug']}"
    paths = [path for path in Sitemap(ids).paths(routes) if path.startswith((home, "/platform"))]
    pages = {path: await visitor.get(path, follow=False) for path in paths}
    return {path: page for path, page in pages.items() if page.status == 200 and page.all(ENTRIES)}


def get_section(path):
    """The key in `PLACES` that a path lies under."""
    parts = path.split("/")
    return "/".join(parts[:3]) if parts[1] == "platform" else "".join(parts[3:4])


def test_a_tab_asks_for_the_permission_of_its_route(routes):
    access = {route.pattern: route.access for route in routes if route.method == "GET"}
    tabs = [tab for group in navigation.GROUPS for tab in group.tabs if tab.path and not tab.path.startswith("/")]

    assert [tab.permission for tab in tabs] == [access[f"/o/{{slug:str}}/{tab.path}"] for tab in tabs]


@pytest.mark.parametrize(
    ("kind", "role", "entries"),
    [
        ("operator", "owner", [*EVERYDAY, "Developers", "Settings", "Console"]),
        ("plain", "admin", [*EVERYDAY, "Developers", "Settings"]),
        ("plain", "member", [*EVERYDAY, "Usage"]),
        ("plain", "billing", ["Usage"]),
        ("sample", "owner", [*EVERYDAY, "Developers", "Settings"]),
        ("sandbox", "owner", [*EVERYDAY, "Developers", "Usage"]),
    ],
)
async def test_each_section_is_two_clicks_from_any_page(site, routes, kind, role, entries):
    team = await site.organization("Acme", is_platform_admin=kind == "operator", is_sample=kind == "sample")
    visitor = team.owner if role == "owner" else await team.member(role)
    if kind == "sandbox":
        await team.api_client(is_test=True)
    await site.sql("UPDATE organizations SET is_unlimited = false")
    pages = await load_pages(visitor, routes, {"slug": "acme--sandbox" if kind == "sandbox" else "acme"})

    first_clicks = list_links(next(iter(pages.values())), ENTRIES)
    second_clicks = [path for first in first_clicks for path in list_links(pages[first], "main a[href]")]
    tabs = {path for page in pages.values() for path in list_links(page, TABS)}
    sections = {path for path in pages if path.endswith(get_section(path)) and get_section(path)}

    assert {tuple(page.all(ENTRIES)) for page in pages.values()} == {tuple(entries)}
    assert set() < sections <= {*first_clicks, *second_clicks}
    assert tabs <= pages.keys(), "A tab leads to a page that they may not open."


async def test_every_page_marks_its_entry_and_has_either_its_tab_or_a_link_back(site, routes, create_records):
    team = await site.organization("Acme", is_platform_admin=True)
    pages = await load_pages(team.owner, routes, await create_records(team))

    for path, page in pages.items():
        entry, tab = PLACES[get_section(path)]
        has_tabs = tab and not page.all("a.back")
        assert page.all(f"{ENTRIES}[aria-current]") == [entry], path
        assert page.all(f"{TABS}[aria-current]") == ([tab] if has_tabs else []), path
        assert len(page.all(".group-tabs, .tabs")) <= 1, path
    assert {get_section(path) for path in pages} == PLACES.keys()


async def test_an_operator_who_pays_and_uses_the_mailbox_sees_eight_entries(shop):
    await (await shop.site.organization("Operators", is_platform_admin=True)).member("owner", shop.owner.email)
    shop.site.set_env(POSTWREN_SMTP_URL=None)
    page = await shop.owner.get("settings")

    assert page.all(ENTRIES) == [*EVERYDAY, "Developers", "Settings", "Console"]
    assert {"Billing", "Usage"} & set(page.all(TABS)) == {"Billing"}
    assert (await (await shop.team.member("billing")).get("")).all(ENTRIES) == ["Billing"]


async def test_delivery_opens_the_mailbox_only_while_mail_goes_there(site, acme, smtp):
    with_provider = await acme.owner.get("mail-log")
    site.set_env(POSTWREN_SMTP_URL=None)
    without = await acme.owner.get("")

    assert with_provider.all(TABS) == ["Mail log", "Deliverability", "Suppression list"]
    assert "/o/acme/mail-log" in list_links(with_provider, ENTRIES)
    assert "/o/acme/mailbox" in set(list_links(without, ENTRIES)) & set(list_links(without, ".banner a"))
