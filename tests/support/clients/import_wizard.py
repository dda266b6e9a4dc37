"""The steps of an import in the dashboard, as its owner takes them."""

from uuid import UUID


async def run_job(team, page):
    await team.run_import(UUID(page.path.rpartition("/")[2]))
    return await team.owner.get(page.path)


async def upload(team, content, **form):
    return await run_job(team, await team.owner.post("imports", files={"file": ("list.csv", content)}, **form))


def fill_form(page, changes):
    """The page's form as a browser would send it, with these controls changed, by id. A radio takes no value."""
    form = {}
    for select in page.html.css("#preview select"):
        chosen = select.css_first("[selected]") or select.css_first("option")
        form[select.attributes["name"]] = changes.get(select.id) or chosen.attributes["value"] or ""
    for radio in page.html.css("[type=radio]"):
        if radio.id in changes or ("checked" in radio.attributes and radio.attributes["name"] not in form):
            form[radio.attributes["name"]] = radio.attributes["value"]
    return form | ({"tag": page.typed("tag")} if page.html.css("[name=tag]") else {})


async def submit(team, page, changes, **more):
    return await run_job(team, await team.owner.post(page.path, **fill_form(page, changes), **more))


async def confirm(team, page, changes=None):
    return await submit(team, page, changes or {}, confirmed=page.typed("confirmed"))


def values_in(page, section="#consent"):
    """The rows of the page's tables of consent: each value with its count, and its status."""
    rows = (row.css("td") for row in page.html.css(f"{section} tbody tr"))
    return [(" ".join(value.text().split()), status.css_first("[selected]").text()) for value, status in rows]
