"""The preference center beyond topics, and what takes a fresh link."""

import pytest

ANN = "ann@example.com"


@pytest.fixture
async def ann(site, acme, smtp):
    await acme.add_field("City", reader_access="editable")
    await acme.add_field("Plan", reader_access="visible")
    await acme.add_field("Score", "number")
    found = await acme.add_subscriber(ANN, first_name="Annabel", fields={"city": "Bern", "plan": "Gold", "score": 4711})
    found.mailed, found.fresh = f"/p/{await acme.link_token(found)}", f"/p/{acme.fresh_token(found)}"
    await site.deliver()
    smtp.received.clear()
    return found


async def test_a_forwarded_link_opens_no_stored_data(site, ann, dump_tables):
    before = await dump_tables()

    page = await site.visitor().get(ann.mailed)
    refused = [await site.visitor().get(f"{ann.mailed}/{part}") for part in ("data", "erasure")]
    refused += [
        await site.as_reader(f"{ann.mailed}/{part}", email="x@example.com")
        for part in ("data", "address", "export", "erasure")
    ]

    assert [word for word in ("Annabel", "Bern", "Gold", ANN) if word in page.response.text] == []
    assert ([each.status for each in refused], await dump_tables()) == ([403] * 6, before)


async def test_a_fresh_link_comes_by_mail_and_edits_only_what_is_editable(site, acme, ann, inbox):
    await site.as_reader(f"{ann.mailed}/link")
    link = (await inbox(ANN)).link("p")
    shown = await site.visitor().get(f"{link}/data")

    await site.as_reader(
        f"{link}/data", first_name="Anna", **{"metadata.city": "", "metadata.plan": "Free", "metadata.score": 1}
    )

    now = await acme.subscriber(ANN)
    assert (shown.typed("first_name"), "Gold" in shown.text, "4711" in shown.text) == ("Annabel", True, False)
    assert (now.first_name, now.fields) == ("Anna", {"plan": "Gold", "score": 4711})


async def test_the_page_that_mails_a_link_answers_everyone_alike(site, acme, rival, ann, smtp):
    await rival.add_subscriber("bo@example.com")

    asked = enumerate(["bo@example.com", *["ANN@example.com"] * 5], start=1)
    pages = [await site.as_reader("/r/acme", email=email, ip_address=f"192.0.2.{n}") for n, email in asked]
    await site.deliver()

    assert (len({page.response.text for page in pages}), smtp.recipients) == (1, [ANN] * 3)


async def test_a_new_address_takes_over_only_once_it_is_confirmed(site, acme, ann, inbox):
    await site.as_reader(f"{ann.fresh}/address", email="New@example.com")
    link = (await inbox("new@example.com")).link("a")
    await site.visitor().get(link)
    assert await acme.listed() == ["ann"]

    page = await site.as_reader(link)

    assert (page.all("h1"), await acme.listed()) == (["Your address is changed"], ["new"])
    assert (await site.as_reader(link[:-3])).status == 410


async def test_asking_for_someone_elses_address_shows_and_takes_nothing_of_theirs(site, acme, ann, inbox):
    await acme.add_subscriber("bo@example.com")
    await acme.owner.post("suppressions", email="cy@example.com", note="Secret")

    pages = [await site.as_reader(f"{ann.fresh}/address", email=f"{name}@example.com") for name in ("bo", "cy", "di")]

    assert len({page.text for page in pages}) == 1
    assert (await site.as_reader((await inbox("bo@example.com")).link("a"))).status == 409
    assert (await site.as_reader(f"{ann.fresh}/export")).response.json()["suppressions"] == []


async def test_a_pause_stops_marketing_mail_until_it_ends(site, acme, api, ann, smtp):
    await acme.add_subscriber("bo@example.com")
    under_way, receipt = await acme.send(), await acme.add_template(category="transactional", subject="Receipt")

    page = await site.as_reader(f"{ann.mailed}/pause", months=3)
    await api.create("emails/send", template_slug=receipt.slug, to=ANN)
    later = await acme.send()
    await site.deliver()

    assert 88 <= await site.value("SELECT max(paused_until)::date - current_date FROM subscribers") <= 92
    assert ("paused until" in page.text, await acme.tally(under_way), later.recipient_count) == (
        True,
        ("sent", 1, 0, 1),
        1,
    )
    assert [mail.parsed["Subject"] for mail in smtp.received if mail.parsed["To"] == ANN] == ["Receipt"]
    await site.sql("UPDATE subscribers SET paused_until = now()")
    assert (await acme.send()).recipient_count == 2


@pytest.mark.parametrize("is_in_bulk", [False, True])
async def test_deleting_and_adding_someone_does_not_end_their_pause(site, acme, ann, is_in_bulk):
    await site.as_reader(f"{ann.mailed}/pause", months=1)

    await (acme.in_bulk("delete", everyone="on") if is_in_bulk else acme.owner.delete(f"subscribers/{ann.id}"))
    await acme.import_csv(ANN)

    assert await acme.listed(status="unsubscribed") == ["ann"]


async def test_an_old_unsubscription_is_undone_only_with_a_fresh_link(site, acme, ann):
    await site.as_reader(ann.mailed.replace("/p/", "/u/"))
    await site.sql("UPDATE subscribers SET status_changed_at = now() - interval '2 hours'")

    assert (await site.as_reader(f"{ann.mailed}/resubscription")).status == 403
    assert (await site.as_reader(f"{ann.fresh}/resubscription")).status == 200
    assert await acme.listed(status="active") == ["ann"]


async def test_a_reason_for_leaving_counts_once_and_is_charted(site, acme, ann):
    await site.as_reader(ann.mailed.replace("/p/", "/u/"))

    for reason in ("too_often", "other"):
        await site.as_reader(f"{ann.mailed}/reason", reason=reason, remark="Daily is too much")

    assert (await acme.owner.get("growth")).all(".bars > :not(progress)") == ["I get too much mail", "1"]
    assert await site.sql("SELECT content FROM subscriber_notes") == [("Daily is too much",)]


async def test_a_proposed_topic_waits_for_approval(site, acme, api, ann):
    def propose(name):
        return site.as_reader(f"{ann.mailed}/proposals", name=name)

    await acme.add_tag("Debtors", is_public=False)
    assert (await propose("Decaf")).status == 409
    await acme.set_appearance(takes_proposals=True)

    pages = [await propose(name) for name in ("debtors", "Decaf", "Tea", "Cake", "More")]
    decaf, tea = [await api.read(f"tags/by-name/{name}") for name in ("Decaf", "Tea")]
    assert ([page.status for page in pages], pages[0].text, pages[3].all(".topic")) == (
        [200] * 4 + [409],
        pages[1].text,
        [],
    )
    assert (decaf["approval_status"], decaf["created_by_subscriber_id"]) == ("pending", str(ann.id))
    await acme.owner.post(f"tags/{decaf['id']}/approval")
    await acme.owner.post(f"tags/{tea['id']}/refusal")

    assert (await site.visitor().get(ann.mailed)).all(".topic:has([checked]) strong") == ["Decaf"]
    assert (await acme.owner.get("tags")).all("#proposals strong") == ["Cake"]


async def test_a_token_that_may_not_erase_cannot(site, acme, ann):
    assert (await site.as_reader(f"/p/{acme.fresh_token(ann, may_erase=False)}/erasure")).status == 403
    assert await acme.listed() == ["ann"]


async def test_a_move_is_recorded_and_ends_the_link_that_the_old_address_got(site, acme, ann, inbox):
    await site.as_reader("/r/acme", email=ANN)
    mailed = (await inbox(ANN)).link("p")
    await site.as_reader(f"{mailed}/address", email="new@example.com")

    await site.as_reader((await inbox("new@example.com")).link("a"))

    assert (await site.as_reader(f"{mailed}/export")).status == 410
    assert f"from {ANN} to new@example.com" in (await acme.owner.get(f"subscribers/{ann.id}")).text


async def test_an_error_page_shows_a_way_on(site, ann):
    refused, altered = [await site.visitor().get(path) for path in (f"{ann.mailed}/data", "/p/altered")]

    assert (refused.status, refused.attribute("main a", "href")) == (403, ann.mailed)
    assert (altered.status, "links at the foot of any newsletter" in altered.text) == (410, True)
