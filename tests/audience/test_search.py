import pytest
from sqlalchemy import event

from app.audience import listing, notes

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
        matching = await listing.matching(tenant, wanted)
        pages = [await matching.page(tenant, None, 7)]
        while pages[-1].older:
            pages.append(await matching.page(tenant, pages[-1].older, 7))
        assert (await matching.page(tenant, pages[-1].newer, 7)).rows == pages[-2].rows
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
            await notes.add(tenant, subscriber, notes.NoteDetails(content=content))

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
        f"subscribers/{ann.id}": 13,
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
