"""Every reader's page, in every language, on two small phones: no text spills, is cut, or breaks inside a word."""

from datetime import timedelta

import pytest

from app.audience.preferences import reader_tokens
from app.core import paths
from app.core.text.languages import LANGUAGES
from app.web.responses import View

# Text must lie inside its own block's padding, inside each block around that, and on the screen.
FAULTS = """(html) => {
    const parsed = new DOMParser().parseFromString(html, "text/html");
    document.documentElement.lang = parsed.documentElement.lang;
    document.body.innerHTML = parsed.body.innerHTML;
    for (const each of document.querySelectorAll("details")) each.open = true;
    const faults = new Set(), range = new Range();
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    const holds = (block, line) => {
        const box = block.getBoundingClientRect(), style = getComputedStyle(block);
        const isCut = style.overflowY !== "visible" && line.bottom > box.bottom + 1;
        return style.display === "inline" || (!isCut && line.left >= box.left + parseFloat(style.paddingLeft) - 1
            && line.right <= box.right - parseFloat(style.paddingRight) + 1);
    };
    for (let text; (text = texts.nextNode()); ) {
        for (const word of text.data.matchAll(/[\\p{L}\\d]+/gu)) {
            range.setStart(text, word.index);
            range.setEnd(text, word.index + word[0].length);
            const lines = [...range.getClientRects()];
            if (new Set(lines.map((line) => Math.round(line.top))).size > 1) faults.add(`breaks: ${word[0]}`);
            for (let block = text.parentElement; block; block = block.parentElement) {
                if (!lines.every((line) => holds(block, line))) faults.add(`spills: ${text.data.trim()}`);
            }
        }
    }
    return document.documentElement.scrollWidth > innerWidth ? [...faults, "scrolls sideways"] : [...faults];
}"""


@pytest.fixture
def drawn(monkeypatch):
    """The names of the templates that have been answered with."""
    names, answer = set(), View.to_asgi_response

    def noting(view, *arguments, **options):
        names.add(view.template_name)
        return answer(view, *arguments, **options)

    monkeypatch.setattr(View, "to_asgi_response", noting)
    return names


@pytest.fixture
async def requests(site, acme, smtp, monkeypatch):
    """For a language, the method and path of each page in each of its states."""
    news = await acme.add_tag("news", description="Once a week")
    await acme.add_field("City", reader_access="editable")
    await acme.set_appearance(takes_proposals=True, archive="every")
    await site.sql("UPDATE organizations SET tracking = true")
    form = await acme.add_form([news], asks=["first_name", "last_name", "message", "metadata.city"])
    names = ("ann", "pending", "unsubscribed", "bounced", "moved", "spent", *LANGUAGES)
    people = {name: await acme.add_subscriber(f"{name}@example.com") for name in names}
    own = {name: f"/p/{acme.fresh_token(each)}" for name, each in people.items()}
    campaign = await acme.send()
    await site.deliver()
    mailed = {kind: smtp.last_to("ann@example.com").link(kind) for kind in "puv"}
    await site.sql(
        "UPDATE subscribers SET status = split_part(email, '@', 1) WHERE email ~ '^(pending|unsubscribed|bounced)'"
    )
    await site.as_reader(f"{own['pending']}/pause", months=6)
    for name in ("waiting", "confirmed", "used"):
        typed = {"first_name": "Ann", "message": "Hello", "topic": news.id}
        await site.as_reader(form.path, email=f"{name}@example.com", **typed)
    for name, to in (("ann", "free"), ("ann", "pending"), ("moved", "arrived")):
        await site.as_reader(f"{own[name]}/address", email=f"{to}@example.com")
    for _ in range(3):
        await site.as_reader(f"{own['spent']}/link")
    await site.deliver()
    confirming = [smtp.last_to(f"{name}@example.com").link("c") for name in ("waiting", "confirmed", "used")]
    moving = [smtp.last_to(f"{name}@example.com").link("a") for name in ("free", "pending", "arrived")]
    for link in (*confirming[1:], moving[2]):
        await site.as_reader(link)
    await site.sql("DELETE FROM subscribers WHERE email = 'used@example.com'")
    monkeypatch.setattr(reader_tokens, "LIFETIME", timedelta(seconds=-1))
    opened = [*mailed.values(), *confirming, *moving, form.path, "/p/altered", "/r/acme", "/r/acme?done=mailed"]
    opened += [f"{form.path}/thanks", f"{form.path}/thanks?done=nothing", "/archive/acme"]
    opened += [f"/archive/acme/{campaign.id}", own["unsubscribed"], f"{own['bounced']}?done=kept"]
    opened += [f"{own['pending']}?done=confirming", f"{own['ann']}/data?done=moving", f"{own['ann']}/erasure"]
    posted = [form.path, f"{own['spent']}/link", f"/u/{acme.fresh_token(people['ann'])}"]
    return lambda language: [
        *(("GET", path) for path in opened),
        *(("POST", path) for path in (*posted, f"{own[language]}/erasure")),
    ]


async def test_no_text_spills_is_cut_or_breaks(site, live_url, new_page, requests, drawn):
    pages = []
    for language in LANGUAGES:
        await site.sql("UPDATE subscribers SET locale = :language", language=language)
        await site.sql(
            "UPDATE signups SET details = details || jsonb_build_object('locale', CAST(:language AS text))",
            language=language,
        )
        visitor, headers = site.visitor(), {"Accept-Language": language}
        pages += [await visitor.request(method, path, headers=headers) for method, path in requests(language)]
    phone, faults = await new_page(), set()
    await phone.goto(f"{live_url}/r/acme")  # For the styles. Each page's body then takes the place of this one's.

    for width in (320, 375):
        await phone.set_viewport_size({"width": width, "height": 700})
        for page in pages:
            faults |= {f"{width} px, {fault}" for fault in await phone.evaluate(FAULTS, page.response.text)}

    assert sorted(faults) == []
    assert [page.attribute("html", "lang") for page in pages] == [each for each in LANGUAGES for _ in requests(each)]
    assert drawn >= {f"readers/{file.name}" for file in paths.TEMPLATES.glob("readers/[!_]*.html")}
