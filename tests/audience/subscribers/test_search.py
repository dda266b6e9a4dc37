import pytest
from sqlalchemy import event

from app.audience.subscribers import listing, notes
from app.core.db.migrations import migrate

FOUND = {
    "ZOE": ["zoe.m"],
    "mül zo": ["zoe.m"],
    "zoe.m@example.com": ["zoe.m"],
    "strasse": ["zoe.m"],
    "soren": ["s"],
    "lukasiewicz": ["s"],
    "ΣΟΦΙΑ": ["x+news"],
    "news": ["x+news"],
    "example": ["s", "x+news", "zoe.m"],
    "oe": [],
    "' & !(:*\\": [],
}


async def test_search_finds_the_starts_of_words_whatever_their_case_and_accents(acme, rival):
    await acme.import_csv(
        "zoe.m@example.com,Zoë,Müller-Straße\ns@example.org,Søren,Łukasiewicz\nx+news@example.com,Σοφία\n"
    )
    await rival.add_subscriber("zoe@example.com")

    assert {q: await acme.listed(q=q) for q in FOUND} == FOUND


@pytest.mark.parametrize(
    "filters", [{"q": "reader"}, {"q": "reader1 example"}, {"tag": True}, {"tag": True, "q": "re"}]
)
async def test_every_way_through_an_index_pages_through_the_same_people(acme, filters):
    news = await acme.add_tag("news")
    rows = [f"reader{n}@example.com,{'news' * (n % 3 > 0)},2024-01-{n % 28 + 1:02}" for n in range(120)]
    await acme.import_csv("\n".join(["email,tags,joined", *rows]))
    wanted = listing.Filter(q=filters.get("q", ""), tag=news.id if "tag" in filters else None)

    async with acme.tenant() as tenant:
        matching = await listing.build_query(tenant, wanted)
        pages = [await matching.list_page(tenant, None, 7)]
        while pages[-1].older:
            pages.append(await matching.list_page(tenant, pages[-1].older, 7))
        assert (await matching.list_page(tenant, pages[-1].newer, 7)).rows == pages[-2].rows
        count = await matching.count(tenant)

    seen = [(row.created_at, row.id) for page in pages for row in page.rows]
    assert seen == sorted(set(seen), reverse=True)
    assert len(seen) == count == (80 if "tag" in filters else 31 if "1" in wanted.q else 120)


async def test_notes_are_searched_across_the_organization(acme, rival, api):
    for team, name, content in (
        (acme, "ann", "Met at the CAFÉ fair"),
        (acme, "bo", "100% café"),
        (rival, "cy", "café"),
    ):
        subscriber = await team.add_subscriber(f"{name}@example.com")
        async with team.tenant() as tenant:
            await notes.create(tenant, subscriber, notes.NoteDetails(content=content))

    async def found(search):
        return (await acme.owner.get("notes", params={"search": search})).all(".row-link")

    assert await found("cafe") == ["bo@example.com", "ann@example.com"]
    assert (await found("FAIR café"), await found("%")) == (["ann@example.com"], ["bo@example.com"])
    assert (await api.request("GET", "notes", params={"search": "cafe"})).json()["total"] == 2


async def test_a_page_takes_a_fixed_number_of_queries(site, acme, request):
    news = await acme.add_tag("news")
    ann = await acme.add_subscriber("reader@example.com", news)
    segment = await acme.add_segment(("tag", "has", news.id))
    pinned = {
        "": 8,
        "subscribers": 7,
        "subscribers?q=reader": 8,
        f"subscribers?tag={news.id}": 7,
        f"subscribers?segment={segment.id}": 8,
        f"subscribers/{ann.id}": 15,
        "segments": 7,
        "notes": 5,
    }
    queries = []
    listening = site.database.engine.sync_engine, "before_cursor_execute", lambda *_: queries.append(1)
    event.listen(*listening)
    request.addfinalizer(lambda: event.remove(*listening))

    async def counted(path):
        queries.clear()
        assert (await acme.owner.get(path)).status == 200
        return len(queries)

    for size in (1, 80):
        await acme.import_csv("\n".join(["email,tags", *(f"reader{n}@example.com,news;t{n}" for n in range(size))]))
        await acme.add_segment(("status", "is", "active"), name=str(size))
        await acme.owner.post(f"subscribers/{ann.id}/notes", content="Hello")
        await acme.send()
        assert {path: await counted(path) for path in pinned} == pinned


async def test_a_whole_address_finds_that_person_alone(acme):
    await acme.import_csv("email,name\nzoe@example.com,Zoe\nzoe2@example.com,Zoe\n")

    assert (await acme.listed(q="Zoe@example.com"), await acme.listed(q="zoe@example")) == (["zoe"], ["zoe", "zoe2"])


ONEIL = "mary.o'neil@bücher.example"
PASTED = [
    "\u200bmary.o\u2019neil@bücher.example\u202c",
    "MARY.O'NEIL@xn--bcher-kva.example",
    "Mary <mailto:mary.o%27neil@bu\u0308cher.example>,",
    "xn--bcher-kva",
    "o\u02bcne\u00adil",
    "\uff4d\uff41\uff52\uff59",
]


async def test_every_search_finds_an_address_as_it_was_pasted(site, acme, api):
    operator = await site.organization("Operator", is_platform_admin=True)
    await acme.member("member", ONEIL)
    mary, receipt = await acme.add_subscriber(ONEIL), await acme.add_template(category="transactional")
    await api.create("emails/send", template_slug=receipt.slug, to=ONEIL)
    await acme.owner.post("suppressions", email=ONEIL)
    pages = [(acme, "subscribers"), (acme, "suppressions"), (acme, "mail-log"), (operator, "/platform/users")]

    for q in PASTED:
        for team, path in pages:
            assert ONEIL in "".join((await team.owner.get(path, params={"q": q})).all("tbody")), (path, q)
        for path in ("subscribers", "emails"):
            assert (await api.read(path, q=q))["total"] == 1, (path, q)
    draft = await acme.add_campaign()
    offered = await acme.owner.get(f"campaigns/{draft.id}/readers", params={"reader": PASTED[1]})
    assert offered.attribute("option", "value") == mary.email


async def test_stored_text_is_found_whatever_it_holds_unseen(site, acme, api):
    ann = await acme.add_subscriber("ann@example.com", first_name="Anne\u2011Marie", last_name="Hoff\u00admann")
    await acme.owner.post(f"subscribers/{ann.id}/notes", content="Won\u2019t re\u200bnew xn--bcher-kva.example")
    await migrate(site.database, "0019")
    await migrate(site.database)
    await site.database.aclose()

    assert [await acme.listed(q=q) for q in ("hoffmann", "Hoff\u00admann", "marie", "\u200b")] == [["ann"]] * 4
    assert (await api.read("notes", search="won't renew xn--bcher-kva"))["total"] == 1


async def test_the_mail_log_finds_a_campaigns_subject(acme, rival):
    for team in (acme, rival):
        await team.add_subscriber(f"ann@{team.slug}.example.com")
        await team.send(subject="What\u2019s new at the café")
    await acme.send(subject="Something else")

    assert len((await acme.owner.get("mail-log", params={"q": "what's new at the CAFE"})).all("tbody tr")) == 1


async def test_the_search_for_people_points_to_matching_notes(acme, rival):
    for team in (acme, rival):
        ann = await team.add_subscriber("ann@example.com")
        await team.owner.post(f"subscribers/{ann.id}/notes", content="Wants decaf")

    async def pointer(q):
        people = await acme.owner.get("subscribers", params={"q": q})
        return await acme.owner.get(people.attribute("[hx-get*=matching-notes]", "hx-get"), htmx=True)

    found = await pointer("decaf")
    assert (found.text, (await pointer("espresso")).text) == ("1 note matches this search", "")
    assert (await acme.owner.get(found.attribute("a", "href"))).all(".row-link") == ["ann@example.com"]
