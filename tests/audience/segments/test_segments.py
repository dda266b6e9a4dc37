import pytest

from app.audience.segments.rules import Group, Rules
from tests.support.site import condition

PEOPLE = """{"email": "ann@example.com", "first_name": "Ann", "tags": ["news"], "created_at": "2024-03-01T23:30:00Z",
    "metadata": {"city": "Bern", "seats": 3, "born": "1990-05-01", "vip": true}}
{"email": "bo@example.org", "status": "unsubscribed", "created_at": "2024-03-01T12:00:00Z",
    "metadata": {"city": "", "seats": "12.5", "born": "2001-01-01T10:00", "vip": "no"}}
{"email": "cy@example.com", "metadata": {"city": ["Bern"], "seats": "many", "born": "May", "vip": null}}
""".replace("\n    ", " ")
MATCHES = {
    ("status", "is", "active"): "ann cy di",
    ("status", "is_not", "active"): "bo",
    ("source", "is", "import"): "ann bo cy",
    ("email", "ends_with", ".ORG"): "bo",
    ("email", "starts_with", "_"): "",
    ("first_name", "is_empty"): "bo cy di",
    ("signup_date", "on", "2024-03-02"): "ann",
    ("signup_date", "before", "2024-03-02"): "bo",
    ("signup_date", "after", "2024-03-02"): "cy di",
    ("signup_date", "within_days", 7): "cy di",
    ("signup_date", "over_days_ago", 7): "ann bo",
    ("field:city", "is", "bern"): "ann",
    ("field:city", "is_not", "bern"): "bo cy di",
    ("field:city", "contains", "%"): "",
    ("field:city", "not_contains", "ER"): "bo di",
    ("field:city", "is_empty"): "bo di",
    ("field:seats", "more_than", 3): "bo",
    ("field:seats", "at_least", 3): "ann bo",
    ("field:seats", "less_than", "1e1"): "ann",
    ("field:seats", "at_most", 12.5): "ann bo",
    ("field:seats", "not_equals", "3.0"): "bo cy di",
    ("field:born", "after", "2000-12-31"): "bo",
    ("field:born", "on", "1990-05-01"): "ann",
    ("field:vip", "is_yes"): "ann",
    ("field:vip", "is_no"): "bo",
    ("field:vip", "is_set"): "ann bo",
}


@pytest.fixture
async def news(site, acme, rival):
    tag = await acme.add_tag("news")
    await site.sql("UPDATE organizations SET time_zone = 'Europe/Zurich'")
    for team in (acme, rival):
        await team.import_csv(PEOPLE)
    await acme.add_subscriber("di@example.com")
    return tag


def as_form(*groups, **more):
    conditions = [(place, *each) for place, (_, *listed) in enumerate(groups) for each in listed]
    columns = zip(("group", "subject", "operator", "value"), zip(*conditions, strict=True), strict=True)
    return {name: list(map(str, values)) for name, values in columns} | {"group_match": [g[0] for g in groups]} | more


async def test_each_condition_finds_the_right_people(acme, news):
    expected = MATCHES | {("tag", "has", news.id): "ann", ("tag", "lacks", news.id): "bo cy di"}

    made = {each: await acme.add_segment(each, name=str(place)) for place, each in enumerate(expected)}

    assert {each: " ".join(await acme.listed(segment=made[each].id)) for each in made} == expected


async def test_any_text_in_a_key_or_a_value_stays_text(site, acme, smtp):
    odd = [
        "'); DROP TABLE tags; --",
        ":org $1 %s \\ \\U0041",
        "🎉 Zoë\u2060",
        '"{}"',
        "%(org)s \\:org __[POSTCOMPILE_a] $$ \\'",
    ]
    await acme.add_subscriber("ann@example.com", fields={text: text for text in odd})
    await acme.add_subscriber("bo@example.com")
    segment = await acme.add_segment(*((f"field:{text}", "is", text) for text in odd))

    await acme.send(within=[segment])
    await site.deliver()

    assert (await acme.listed(segment=segment.id), smtp.recipients) == (["ann"], ["ann@example.com"])


async def test_groups_combine_with_all_and_any(acme, news):
    either = ("any", ("tag", "has", news.id), ("email", "ends_with", "org"))
    active = ("all", ("status", "is", "active"), ("source", "is", "import"))

    both = await acme.owner.post("segments/sample", **as_form(either, active, match="all"))
    one = await acme.owner.post("segments/sample", **as_form(either, active, match="any"))

    assert (both.all(".stat dd"), both.all("li .clip")) == (["1", "1"], ["ann@example.com"])
    assert one.all(".stat dd") == ["3", "2"]


async def test_a_segment_is_live_and_feeds_the_list_the_export_and_the_api(acme, api, news):
    await acme.owner.post("segments", name="Bern", **as_form(("all", ("field:city", "is", "Bern"))))
    [segment] = (await api.request("GET", "segments")).json()["items"]
    await acme.add_subscriber("eva@example.com", fields={"city": "BERN"})

    query = {"params": {"segment": segment["id"]}}
    page, exported = await acme.owner.get("subscribers", **query), await acme.owner.get("subscribers/export", **query)

    assert page.all(".row-link") == ["eva@example.com", "ann@example.com"]
    assert (exported.text.count("@"), (await api.request("GET", "subscribers", **query)).json()["total"]) == (2, 2)
    assert "city is “Bern”" in (await acme.owner.get("segments")).text


async def test_a_segment_is_a_campaigns_audience_or_its_exclusion(site, acme, news, smtp):
    imported = await acme.add_segment(("source", "is", "import"), name="Imported")
    in_bern = await acme.add_segment(("field:city", "is", "Bern"), name="Bern")

    first = await acme.send(within=[imported], outside=[in_bern])
    await site.deliver()
    assert smtp.recipients == ["cy@example.com"]
    await acme.send(within=[await acme.add_segment(("campaign", "not_received", first.id))])
    await site.deliver()

    assert sorted(smtp.recipients) == ["ann@example.com", "cy@example.com", "di@example.com"]


async def test_a_running_campaign_keeps_its_rules_but_heeds_a_reader_who_leaves(site, acme, news, smtp):
    eva = await acme.add_subscriber("eva@example.com", news)
    segment = await acme.add_segment(("tag", "has", news.id))
    campaign = await acme.send(within=[segment])

    await acme.owner.post(f"segments/{segment.id}", name="Other", **as_form(("all", ("status", "is", "bounced"))))
    await acme.owner.delete(f"subscribers/{eva.id}/tags/{news.id}")
    assert (await acme.owner.delete(f"tags/{news.id}")).status == 409
    await acme.owner.delete(f"segments/{segment.id}")
    await site.deliver()

    assert (smtp.recipients, await acme.tally(campaign)) == (["ann@example.com"], ("sent", 1, 0, 1))
    assert (await acme.owner.get(f"campaigns/{campaign.id}")).all(".facts .chip") == ["Some"]


async def test_a_segment_edited_after_the_review_stops_the_send(acme, news):
    segment = await acme.add_segment(("tag", "has", news.id))
    draft = await acme.add_campaign(within=[segment])
    reviewed = (await acme.owner.get(f"campaigns/{draft.id}")).attribute("[hx-get*=reviewed]", "hx-get")

    await acme.owner.post(f"segments/{segment.id}", name="Some", **as_form(("all", ("status", "is", "active"))))
    answer = await acme.owner.post(f"campaigns/{draft.id}/sending", reviewed=reviewed.partition("=")[2])

    assert answer.status == 409


async def test_what_a_segment_or_a_draft_needs_cannot_be_deleted(acme, news):
    segment = await acme.add_segment(("tag", "lacks", news.id))
    await acme.add_campaign(outside=[segment])

    assert "The segment “Some” uses this tag" in (await acme.owner.delete(f"tags/{news.id}")).toast
    assert "“Issue one” uses this segment" in (await acme.owner.delete(f"segments/{segment.id}")).toast


async def test_a_bad_condition_is_shown_beside_its_row_and_nothing_typed_is_lost(acme):
    form = as_form(("any", ("email", "contains", "ann"), ("field:seats", "equals", "many")), name="Mine")

    page = await acme.owner.post("segments", **form)

    assert (page.status, page.all("#error-0-1")) == (422, ["“many” is not a number like 12 or 3.5."])
    assert (page.typed("name"), page.attribute("#value-0-0", "value")) == ("Mine", "ann")


async def test_another_tenants_rows_cannot_be_named(acme, rival, api):
    tag, segment = await rival.add_tag("news"), await rival.add_segment(("status", "is", "active"))
    await rival.add_subscriber("ann@example.com")

    def create(*conditions):
        return api.post("segments", name="A", rules=Rules([Group([condition(*each) for each in conditions])]).to_json())

    answers = [await create(("tag", "has", tag.id)), await create(("campaign", "received", (await rival.send()).id))]
    answers += [await create(), await create(("status", "more_than", 1))]
    answers.append(await api.post("campaigns/count-recipients", segments=[str(segment.id)]))
    answers.append(await api.request("GET", "subscribers", params={"segment": str(segment.id)}))

    assert [answer.status_code for answer in answers] == [422] * 6
