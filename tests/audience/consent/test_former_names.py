"""Leaving a topic holds under every name that it has had, and a twin can be merged into its topic."""

import pytest

from app.audience.consent import left_topics
from app.core.db.migrations import migrate
from tests.support.scenarios.consent import ANN

BO, CY = "bo@example.com", "cy@example.com"


@pytest.fixture
async def deals(acme):
    topic = await acme.add_tag("deals", display_name="Good Deals")
    await acme.add_subscriber(ANN, topic)
    return topic


@pytest.fixture
async def twin(acme, deals):
    twin = await acme.add_tag("Good Deals", is_public=False)
    await acme.import_csv(f"email,tags\n{ANN},Good Deals\n{BO},Good Deals\n")
    return twin


@pytest.mark.parametrize(
    "steps",
    [
        "leave rename",
        "rename leave",
        "leave delete",
        "rename leave delete",
        "leave rename delete",
        "leave rename move",
        "rename leave upgrade",
        "leave rename delete upgrade",
        "leave remove rename upgrade",
    ],
)
async def test_no_former_name_brings_a_left_topic_back(site, scenario, acme, api, deals, steps):
    ann = await acme.subscriber(ANN)
    path = f"subscribers/{ann.id}"
    for step in steps.split():
        if step == "leave":
            await scenario.leave(deals)
        elif step == "rename":
            await api.patch("tags/deals", name="bargains", display_name="Bargain Bin")
        elif step == "delete":
            await api.request("DELETE", f"tags/{deals.id}")
        elif step == "move":
            ann.email = (await api.patch(path, email=CY)).json()["email"]
        elif step == "remove":
            await acme.owner.delete(path)
        else:
            await migrate(site.database, "0019")
            await migrate(site.database)
            await site.database.aclose()
    called = "deals|good  deals|other" + "|bargains|Bargain Bin" * ("rename" in steps)

    await acme.import_csv(f"email,tags\n{ann.email},{called}\n{BO},{called}\n")

    assert await scenario.tags(ann.email) == ["other"]
    assert {"deals", "good  deals"} <= set(await scenario.tags(BO))


async def test_rejoining_lifts_every_name(scenario, acme, api, deals):
    await scenario.leave(deals)
    await api.patch("tags/deals", name="bargains", display_name="")
    await scenario.site.as_reader(f"{await scenario.own_page()}/topics/{deals.id}", topic=deals.id)

    await acme.import_csv(f"email,tags\n{ANN},deals|Good Deals\n")

    assert await scenario.tags() == ["Good Deals", "bargains", "deals"]


async def test_a_new_topic_under_a_former_name_is_joined_by_itself(scenario, acme, api, deals):
    await scenario.leave(deals)
    await api.patch("tags/deals", name="bargains")
    new = await acme.add_tag("deals")
    await acme.import_csv(f"email,tags\n{ANN},deals\n")
    before = await scenario.tags()

    await scenario.site.as_reader(f"{await scenario.own_page()}/topics/{new.id}", topic=new.id)
    await acme.import_csv(f"email,tags\n{ANN},bargains\n")

    assert (before, await scenario.tags(), await scenario.reached(new)) == ([], ["deals"], [ANN])


async def test_a_topic_that_takes_the_name_of_a_left_one_keeps_its_readers(scenario, acme, api, deals):
    tips = await acme.add_tag("tips")
    await acme.import_csv(f"email,tags\n{ANN},tips\n")
    await scenario.leave(deals)

    await api.patch("tags/tips", display_name="Good Deals")

    page = await acme.owner.get(f"subscribers/{(await acme.subscriber(ANN)).id}")
    assert (page.text.count("They left Good"), await scenario.reached(tips)) == (1, [ANN])
    async with acme.tenant() as tenant:
        assert await left_topics.list_tag_ids(tenant, await acme.subscriber(ANN)) == {deals.id}


@pytest.mark.parametrize("steps", ["leave change", "change leave", "leave delete"])
async def test_a_twin_stays_one(scenario, api, deals, twin, steps):
    for step in steps.split():
        if step == "leave":
            await scenario.leave(deals)
        elif step == "change":
            await api.patch("tags/deals", display_name="Bargains")
        else:
            await api.request("DELETE", "tags/deals")

    assert await scenario.reached(twin) == [BO]


@pytest.mark.parametrize("where", ["dashboard", "api"])
async def test_a_twin_is_merged_into_its_topic(site, scenario, acme, api, deals, twin, where):
    await scenario.leave(deals)
    await acme.add_trigger("tag.subscribed", subject="Welcome")

    if where == "api":
        assert (await api.post("tags/Good Deals/merge")).json()["id"] == str(deals.id)
    else:
        await acme.owner.post((await acme.owner.get("tags")).attribute("button[hx-post$=merge]", "hx-post"))
    await acme.run_automations()
    await acme.import_csv(f"email,tags\n{CY},Good Deals\n")

    assert await site.sql("SELECT id FROM email_sends WHERE origin = 'trigger'") == []
    assert [tag["name"] for tag in (await api.read("tags"))["items"]] == ["deals"]
    assert await scenario.reached(deals) == [BO, CY]


@pytest.mark.parametrize("user", ["segment", "campaign", "trigger", "sequence", "signup form"])
async def test_a_twin_that_is_in_use_is_not_merged(scenario, acme, api, deals, twin, user):
    step = {"kind": "add_tag", "tag_id": str(twin.id)}
    await {
        "segment": lambda: acme.add_segment(("tag", "has", str(twin.id))),
        "campaign": lambda: acme.add_campaign(exclude=[twin]),
        "trigger": lambda: acme.add_trigger("tag.subscribed", twin),
        "sequence": lambda: api.create("sequences", name="A", start="subscriber_added", steps=[step]),
        "signup form": lambda: acme.add_form(applied=[twin]),
    }[user]()

    refused = await api.post(f"tags/{twin.id}/merge")

    assert (refused.status_code, await scenario.tags(BO)) == (409, ["Good Deals"])
    assert f"Change or delete that {user.split()[-1]} first." in refused.json()["detail"]


async def test_only_the_twin_of_one_topic_is_merged(scenario, acme, api, deals, twin):
    await acme.add_tag("deals-de", display_name="Good Deals")
    await scenario.leave(deals)

    assert [(await api.post(f"tags/{tag.id}/merge")).status_code for tag in (deals, twin)] == [409, 409]
    assert await scenario.reached(twin) == [BO]


async def test_leaving_stops_the_mail_that_waited_for_a_merged_twin(site, scenario, smtp, acme, api, deals, twin):
    await acme.run_automations()
    await acme.add_trigger("tag.subscribed", subject="Welcome")
    await acme.add_subscriber(CY, twin)
    await acme.run_automations()

    await api.post(f"tags/{twin.id}/merge")
    await scenario.leave(deals, CY)
    await site.deliver()

    assert [mail for mail in smtp.received if mail.subject == "Welcome"] == []


async def test_pickers_tell_a_twin_from_its_topic(acme, deals, twin):
    cy = await acme.add_subscriber(CY)
    await acme.add_template()

    for path in (f"subscribers/{cy.id}", "subscribers", "subscribers/new", "triggers/new"):
        text = (await acme.owner.get(path)).text
        assert ("Good Deals (deals)" in text, "Good Deals (private)" in text) == (True, True), path
