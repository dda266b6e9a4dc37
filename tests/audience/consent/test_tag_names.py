"""A tag is found by the name that is shown for it too."""

import pytest

from app.audience.subscribers.people import Topic
from app.audience.tags import tag_references, tags
from tests.support.clients.api_client import error_locations
from tests.support.scenarios.consent import ANN

BO = "bo@example.com"


@pytest.fixture
async def news(acme, scenario):
    """Ann has left it."""
    topic = await acme.add_tag("news", display_name="Wöchentliche News")
    await acme.add_subscriber(ANN, topic)
    await scenario.leave(topic)
    return topic


async def names(api):
    return sorted(tag["name"] for tag in (await api.read("tags"))["items"])


@pytest.mark.parametrize("way", ["a column", "the tag for everyone", "the bulk call"])
async def test_the_shown_name_finds_the_topic(scenario, acme, api, news, way):
    if way == "the bulk call":
        await api.create(
            "subscribers/bulk", subscribers=[{"email": to, "tags": ["wöchentliche NEWS"]} for to in (ANN, BO)]
        )
    elif way == "a column":
        await acme.import_csv(f"email,tags\n{ANN},wöchentliche NEWS\n{BO},wöchentliche NEWS|news\n")
    else:
        await acme.import_csv(f"email\n{ANN}\n{BO}\n", tag="wöchentliche NEWS")

    assert (await names(api), await scenario.reached(news)) == (["news"], [BO])


async def test_the_api_takes_the_shown_name_wherever_it_takes_a_tag(api, news):
    bo = await api.create("subscribers", email=BO, tags=["Wöchentliche News"])
    audience = {"include_tags": ["Wöchentliche News"]}

    assert [tag["name"] for tag in bo["tags"]] == await names(api) == ["news"]
    assert (await api.read("subscribers", tag="Wöchentliche News"))["total"] == 1
    assert (await api.read("tags/by-name/Wöchentliche News"))["id"] == str(news.id)
    assert (await api.post("campaigns", name="A", subject="A", body="A", tag_filter=audience)).is_success


async def test_a_tags_own_name_comes_before_what_another_shows(scenario, acme, api):
    await acme.add_tag("a", display_name="b")
    b = await acme.add_tag("b", display_name="c")
    await acme.add_subscriber(ANN, a := await acme.add_tag("x", display_name="B"))
    await scenario.leave(a)

    await acme.import_csv(f"email,tags\n{ANN},B\n")

    assert (await scenario.tags(), await scenario.reached(b)) == (["b"], [ANN])


async def test_a_name_that_two_tags_show_is_refused_but_an_opt_out_is_kept(scenario, acme, api):
    for name in ("news-de", "news-fr"):
        await acme.add_tag(name, display_name="News")

    job = await acme.import_csv(f"email,status,tags\n{BO},active,news\n{ANN},unsubscribed,news|news-de\n")

    assert job.refused == {2: "Several tags are shown as “news”. Use the name of the one that you mean."}
    assert (await scenario.reasons(), await scenario.tags()) == (["unsubscribed"], ["news-de"])
    assert error_locations(await api.post("subscribers", email=BO, tags=["News"])) == [["body", "tags"]]
    assert (await api.request("DELETE", "tags/News")).status_code == 404
    assert await names(api) == ["news-de", "news-fr"]


async def test_a_private_twin_that_exists_reaches_nobody_who_left_the_topic(scenario, acme, api):
    topic, other = await acme.add_tag("news", display_name="Weekly"), await acme.add_tag("other")
    twin = await acme.add_tag("weekly", is_public=False)
    await acme.add_subscriber(ANN, topic, twin)
    await acme.add_subscriber("cy@example.com", topic, twin, other)
    await acme.add_subscriber("di@example.com", topic)
    for name in ("ann", "cy", "di"):
        await scenario.leave(topic, f"{name}@example.com")

    await acme.import_csv(f"email,tags\ndi@example.com,Weekly\n{BO},Weekly\n")

    assert (await scenario.tags("di@example.com"), await scenario.tags(BO)) == ([], ["weekly"])
    assert (await scenario.reached(twin), await scenario.reached(twin, other)) == ([BO], [BO, "cy@example.com"])
    assert (await acme.owner.get("tags")).text.count("A topic has or had the same name.") == 1


async def test_planning_batch_after_batch_refuses_what_making_the_tags_does(acme, api, news, monkeypatch):
    monkeypatch.setattr(tags, "MAX_TAGS", 5)
    batches = [
        (["a", "Shown", "Wöchentliche News"], [Topic("a", "shown")]),
        (["A", "SHOWN", "both", "private"], [Topic("b", "Both"), Topic("c", "both")]),
        (["Private", "one too many"], []),
    ]

    async with acme.tenant() as tenant:
        plan = tag_references.NewTags()
        planned = [await plan.plan(tenant, *batch) for batch in batches]
        made = [await tag_references.create_missing(tenant, *batch) for batch in batches]

    assert (planned, [list(refused) for refused in made]) == (made, [[], ["both"], ["one too many"]])
    assert await names(api) == ["a", "b", "c", "news", "private"]


async def test_a_reader_cannot_propose_a_twin(site, scenario, acme, api, news):
    await acme.set_appearance(takes_proposals=True)

    await site.as_reader(f"{await scenario.own_page()}/proposals", name="Wöchentliche News")

    assert await names(api) == ["news"]


@pytest.mark.parametrize("spelling", ["wöchentliche  news", "Wöchentliche\u00a0News", "wöchentliche \u202fnews"])
async def test_spacing_does_not_hide_a_topic(scenario, acme, api, news, spelling):
    await acme.import_csv(f"email,tags\n{ANN},{spelling}\n{BO},{spelling}\n")
    await api.create("subscribers", email="cy@example.com", tags=[spelling])

    assert (await names(api), await scenario.reached(news)) == (["news"], [BO, "cy@example.com"])


async def test_names_that_differ_in_spacing_make_one_tag_and_find_their_own(acme, api):
    await api.create("subscribers", email=ANN, tags=["a b", "a  b"])
    made = await names(api)
    await acme.add_tag("a  b")

    assert (made, (await api.read("tags/by-name/A  B"))["name"]) == (["a b"], "a  b")
