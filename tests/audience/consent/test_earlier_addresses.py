"""An opt-out covers the address that its link was mailed to, though the subscriber has another by now."""

import pytest

from app.core.db.migrations import migrate
from tests.support.scenarios.consent import ANN

ZOE = "zoe@example.com"
DEEDS = ["one click", "unsubscribe", "leave", "pause", "refuse tracking"]


@pytest.fixture
async def news(acme):
    return await acme.add_tag("news")


@pytest.fixture
async def ann(site, acme, news):
    ann = await acme.add_subscriber(ANN, news)
    ann.token = await acme.link_token(ann)
    await site.deliver()
    return ann


async def opt_out(site, token, news, deed):
    path, form = {
        "one click": (f"/u/{token}", {"List-Unsubscribe": "One-Click"}),
        "unsubscribe": (f"/u/{token}", {}),
        "leave": (f"/p/{token}/topics/{news.id}", {}),
        "pause": (f"/p/{token}/pause", {"months": 1}),
        "refuse tracking": (f"/p/{token}/tracking", {}),
    }[deed]
    assert (await site.as_reader(path, **form)).status == 200


async def standing(acme, email):
    found = await acme.subscriber(email)
    stands = {
        "unsubscribe": found.status == "unsubscribed",
        "leave": not found.tag_names,
        "pause": found.is_paused,
        "refuse tracking": found.is_untracked,
    }
    return [deed for deed in stands if stands[deed]]


@pytest.mark.parametrize("deed", DEEDS)
async def test_it_holds_at_both_addresses(site, acme, api, ann, news, deed):
    await api.patch(f"subscribers/{ann.id}", email=ZOE)

    await opt_out(site, ann.token, news, deed)
    await acme.import_csv(f"email,tags\n{ANN},news\n{ZOE},news\n")

    assert await standing(acme, ANN) == await standing(acme, ZOE) == [deed.replace("one click", "unsubscribe")]


@pytest.mark.parametrize("deed", DEEDS)
async def test_it_spares_another_subscriber_who_has_the_address(site, acme, api, ann, news, deed):
    await api.patch(f"subscribers/{ann.id}", email=ZOE)
    other = await acme.add_subscriber(ANN, news)

    await opt_out(site, ann.token, news, deed)
    await acme.owner.delete(f"subscribers/{other.id}")
    await acme.import_csv(f"email,tags\n{ANN},news\n")

    assert (await standing(acme, ANN), await standing(acme, ZOE)) == ([], [deed.replace("one click", "unsubscribe")])


@pytest.mark.parametrize("then", ["nothing", "deleted", "undone at the new address", "events purged"])
@pytest.mark.parametrize("deed", ["pause", "refuse tracking"])
async def test_the_upgrade_finds_what_an_earlier_address_had_chosen(site, scenario, acme, api, ann, news, deed, then):
    await opt_out(site, ann.token, news, deed)
    if then == "events purged":
        await site.sql("DELETE FROM events")
    await api.patch(f"subscribers/{ann.id}", email=ZOE)
    if then == "deleted":
        await acme.owner.delete(f"subscribers/{ann.id}")
    elif then == "undone at the new address":
        await site.as_reader(f"{await scenario.own_page(ZOE)}/pause", months=0)
        await site.as_reader(f"{await scenario.own_page(ZOE)}/tracking", is_allowed="on")

    await migrate(site.database, "0019")
    await migrate(site.database)
    await site.database.aclose()
    await acme.import_csv(f"email,tags\n{ANN},news\n")

    assert await standing(acme, ANN) == [deed]


async def test_the_upgrade_keeps_no_pause_that_was_ended_before_the_move(site, acme, api, ann, news):
    await opt_out(site, ann.token, news, "pause")
    await site.as_reader(f"/p/{ann.token}/pause", months=0)
    await api.patch(f"subscribers/{ann.id}", email=ZOE)

    await migrate(site.database, "0019")
    await migrate(site.database)
    await site.database.aclose()
    await acme.import_csv(f"email,tags\n{ANN},news\n")

    assert await standing(acme, ANN) == []
