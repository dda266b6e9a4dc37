async def test_a_tag_keeps_every_detail(acme):
    details = {
        "name": "news",
        "display_name": "The News",
        "description": "Weekly",
        "category": "Letters",
        "sort_order": "3",
    }
    listing = await acme.owner.post("tags", is_active="on", is_public="on", **details)
    path = listing.attribute(".row-link", "href")

    form = await acme.owner.get(path)
    changed = await acme.owner.post(path, **details)

    assert {name: form.typed(name) for name in details} == details
    assert (listing.all("tbody .badge"), changed.all("tbody .badge")) == (["Public"], ["Inactive"])


async def test_tag_names_are_unique_in_any_case_and_the_order_is_a_number(acme, rival):
    await acme.add_tag("Café")

    assert (await acme.owner.post("tags", name="CAFÉ")).errors == {"name": "There is already a tag named “Café”."}
    assert list((await acme.owner.post("tags", name="other", sort_order="first")).errors) == ["sort_order"]
    assert (await rival.owner.post("tags", name="Café")).status == 200


async def test_tags_are_listed_in_order_with_their_active_subscribers(acme):
    last, first = await acme.add_tag("alpha", sort_order=2), await acme.add_tag("zulu", sort_order=1)
    await acme.add_subscriber("ann@example.com", first, last)
    await acme.add_subscriber("bo@example.com", first)
    await acme.add_subscriber("cy@example.com", first, status="unsubscribed")

    assert (await acme.owner.get("tags")).all(".row-link") == ["zulu", "alpha"]
    assert (await acme.owner.get("tags/counts")).all("hx-partial") == ["2", "1"]


async def test_history_outlives_a_deleted_tag(acme):
    news = await acme.add_tag("news")
    ann = await acme.add_subscriber("ann@example.com", news)

    await acme.owner.delete(f"tags/{news.id}")

    page = await acme.owner.get(f"subscribers/{ann.id}")
    assert (page.all("#tags .chip"), page.all("#timeline strong")) == ([], ["news", "Subscribed"])


async def test_a_tag_that_a_draft_leaves_out_cannot_be_deleted(acme):
    staff = await acme.add_tag("staff")
    await acme.add_campaign(exclude=[staff])

    page = await acme.owner.delete(f"tags/{staff.id}")

    assert (page.status, "The campaign “Issue one” uses this tag." in page.toast) == (409, True)


async def test_a_note_is_added_edited_and_deleted_in_place(acme):
    ann, member = await acme.add_subscriber("ann@example.com"), await acme.member("member")

    added = await member.post(f"subscribers/{ann.id}/notes", htmx=True, subject="Call", content="<i>One</i>\nTwo")
    path = added.attribute("[hx-delete]", "hx-delete")
    form = await acme.owner.get(f"{path}/edit")
    edited = await acme.owner.post(path, htmx=True, content="Three")

    assert (added.all(".note h3, .note .as-typed"), added.typed("content")) == (["Call", "<i>One</i> Two"], "")
    assert added.all(".note .hint") == [f"The member · {added.all('time')[0]}"]
    assert form.typed("content") == "<i>One</i>\nTwo"
    byline = f"{added.all('.note .hint')[0]} · edited by The owner ({acme.owner.email})"
    assert (edited.all(".as-typed"), edited.all(".hint")) == (["Three"], [byline])
    await acme.owner.delete(path)
    assert (await acme.owner.get(f"subscribers/{ann.id}")).all(".note") == []


async def test_a_note_reads_edited_only_once_it_has_changed(acme):
    ann = await acme.add_subscriber("ann@example.com")
    added = await acme.owner.post(f"subscribers/{ann.id}/notes", htmx=True, content="One")
    path = added.attribute("[hx-delete]", "hx-delete")

    saved_as_it_was = await acme.owner.post(path, htmx=True, content="One")
    assert "edited" not in saved_as_it_was.all(".hint")[0]

    await acme.site.value("UPDATE subscriber_notes SET updated_at = created_at + interval '1 microsecond' RETURNING id")
    assert (await acme.owner.get(f"subscribers/{ann.id}")).all(".note .hint")[0].endswith(" · edited")


async def test_an_over_long_note_is_kept_in_the_form(acme):
    ann = await acme.add_subscriber("ann@example.com")

    page = await acme.owner.post(f"subscribers/{ann.id}/notes", htmx=True, content="x" * 10_001)

    assert (page.status, page.typed("content")) == (422, "x" * 10_001)
    assert page.errors == {"content": "Use at most 10,000 characters. This has 10,001."}
