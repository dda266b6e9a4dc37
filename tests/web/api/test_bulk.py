from uuid import uuid4

from app.models.accounts import Tier
from tests.support.clients.api_client import error_locations


async def test_each_row_gets_its_own_result(acme, api):
    news = await acme.add_tag("news")
    await acme.add_subscriber("same@example.com")
    await acme.add_subscriber("gone@example.com", status="unsubscribed", first_name="Old", fields={"a": 1})
    rows = [
        {"email": "New@example.com", "tags": [str(news.id), "fresh"]},
        {"email": "same@example.com"},
        {"email": "gone@example.com", "status": "active", "metadata": {"b": 2}},
        {"email": "nobody"},
        {"email": "a@example.com", "tags": [str(uuid4())]},
        {"email": "b@example.com", "tags": [1]},
        7,
    ]

    done = await api.create("subscribers/bulk", subscribers=rows)

    assert [done[name] for name in ("created", "updated", "unchanged", "failed")] == [1, 1, 1, 4]
    assert [(row["result"], row["status"]) for row in done["results"][:3]] == [
        ("created", "active"),
        ("unchanged", "active"),
        ("updated", "unsubscribed"),
    ]
    assert [row["errors"][0]["loc"][2:] for row in done["results"][3:]] == [
        [3, "email"],
        [4, "tags"],
        [5, "tags", 0],
        [6],
    ]
    gone, new = await acme.subscriber("gone@example.com"), await acme.subscriber("new@example.com")
    assert (gone.first_name, gone.fields) == ("Old", {"a": 1, "b": 2})
    assert (str(new.id), new.tag_names) == (done["results"][0]["id"], ["fresh", "news"])


async def test_a_call_takes_a_thousand_rows_and_stops_at_the_plans_limit(site):
    api = await (await site.organization("Small", tier=Tier.FREE)).api_client()
    rows = [{"email": f"r{n}@example.com"} for n in range(1_001)]

    done = await api.create("subscribers/bulk", subscribers=rows[:1_000])

    assert [row["result"] for row in done["results"]] == ["created"] * 500 + ["failed"] * 500
    assert "limit of 500" in done["results"][500]["errors"][0]["msg"]
    assert error_locations(await api.post("subscribers/bulk", subscribers=rows)) == [["body", "subscribers"]]
