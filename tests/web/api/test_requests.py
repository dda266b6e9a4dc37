"""What all routes share: idempotency, expansion, and the answer to a bad request."""

import asyncio

import pytest

from tests.support.clients.api_client import error_locations
from tests.support.waiting import until


def once(program, path, key="k1", **body):
    return program.request("POST", path, json=body, headers={"Idempotency-Key": key})


async def test_racing_repeats_all_get_the_first_answer(site, acme, api):
    notes = f"subscribers/{(await acme.add_subscriber('ann@example.com')).id}/notes"

    answers = await asyncio.gather(*(once(api, notes, content="Hello", subject="Hi") for _ in range(25)))
    reordered = await once(api, notes, subject="Hi", content="Hello")

    assert {(answer.status_code, answer.content) for answer in answers} == {(201, reordered.content)}
    assert sum("Idempotent-Replayed" in answer.headers for answer in answers) == 24
    assert await site.value("SELECT count(*) FROM subscriber_notes") == 1


async def test_a_key_is_for_one_request_in_one_organization(api, rival):
    assert (await once(api, "tags", name="")).status_code == 422  # A refusal does not use the key up.
    assert (await once(api, "tags", name="news")).status_code == 201

    assert error_locations(await once(api, "tags", name="offers")) == [["header", "Idempotency-Key"]]
    assert error_locations(await once(api, "campaigns", name="news")) == [["header", "Idempotency-Key"]]
    assert (await once(await rival.api_client(), "tags", name="offers")).status_code == 201


async def test_a_repeat_of_a_webhook_test_waits_for_the_first(site, acme, api, receiver):
    path = f"webhooks/{(await acme.add_endpoint(receiver.url)).id}/test"
    receiver.gate.clear()

    first = asyncio.create_task(once(api, path))
    await until(lambda: receiver.calls)
    assert site.database.engine.pool.checkedout() == 0
    second = asyncio.create_task(once(api, path))
    await asyncio.sleep(0.5)
    receiver.gate.set()

    assert (await first).content == (await second).content
    assert len(receiver.calls) == 1


async def test_a_stored_answer_gives_no_secret_away(site, acme, api):
    made = (await once(api, "api-keys", name="Strong", scopes=["subscribers:read"])).json()
    weak = await acme.api_client(["api-keys:manage"])

    assert (await once(weak, "api-keys", name="Strong", scopes=["subscribers:read"])).status_code == 422
    assert made["key"].encode() not in await site.value("SELECT sealed_response FROM idempotency_keys")


async def test_added_fields_come_only_when_asked_for(api):
    ann = await api.create("subscribers", email="ann@example.com", first_name="Ann", last_name="Lee")
    path = f"subscribers/{ann['id']}"

    assert "first_name" not in ann
    assert await api.read(path, expand="first_name") == ann | {"first_name": "Ann"}
    assert (await api.read("subscribers", expand="names"))["items"] == [ann | {"first_name": "Ann", "last_name": "Lee"}]
    assert "status_changed_at" in await api.read(path, expand="all")
    assert error_locations(await api.post("subscribers?expand=nome", email="bo@example.com")) == [["query", "expand"]]
    assert (await api.read("subscribers"))["total"] == 1


async def test_a_null_leaves_a_field_alone(api):
    ann = await api.create("subscribers", email="ann@example.com", first_name="Ann", metadata={"a": 1, "b": 2, "c": 3})
    change = {
        "email": None,
        "first_name": None,
        "status": None,
        "metadata": {"a": None, "d": 4},
        "remove_metadata": ["b"],
    }

    changed = (await api.request("PATCH", f"subscribers/{ann['id']}?expand=all", json=change)).json()

    assert (changed["first_name"], changed["status"], changed["metadata"]) == (
        "Ann",
        "active",
        {"a": 1, "c": 3, "d": 4},
    )


async def test_racing_metadata_updates_all_land(api):
    path = f"subscribers/{(await api.create('subscribers', email='ann@example.com'))['id']}"

    await asyncio.gather(*(api.put(path, metadata={f"k{n}": n}) for n in range(10)))

    assert (await api.read(path))["metadata"] == {f"k{n}": n for n in range(10)}


@pytest.mark.parametrize("status", ["bounced", "complained"])
async def test_a_program_cannot_undo_a_bounce_or_a_complaint(acme, api, status):
    path = f"subscribers/{(await acme.add_subscriber('ann@example.com', status=status)).id}"

    assert (await api.put(path, status="unsubscribed")).json()["status"] == status
    assert (await api.put(path, status="active")).status_code == 409


async def test_a_fault_says_where_it_is(api):
    cases = [
        (api.post("subscribers"), ["body", "email"]),
        (api.post("subscribers", email="nobody"), ["body", "email"]),
        (api.post("subscribers", email="a@example.com", tags=["a", 3]), ["body", "tags", 1]),
        (api.post("subscribers", email="a@example.com", metadata={"a": "\x00"}), ["body", "metadata"]),
        (
            api.post("campaigns", name="A", template_id="x", tag_filter={"include": []}),
            ["body", "tag_filter", "include"],
        ),
        (api.post("campaigns/count-recipients", include_tags=["none"]), ["body", "include_tags"]),
        (api.request("POST", "tags", content=b'{"name": '), ["body"]),
        (api.request("POST", "tags", content=b'{"name": "\xff"}'), ["body"]),
        (api.request("POST", "tags", content=b"[]"), ["body"]),
        (api.request("POST", "tags"), ["body"]),
        (api.get("subscribers", email="ann@example.com"), ["query", "email"]),
        (api.get("subscribers", limit=101), ["query", "limit"]),
        (api.get("subscribers", cursor="é"), ["query", "cursor"]),
        (api.get("subscribers", status="gone"), ["query", "status"]),
    ]

    assert [error_locations(await request) for request, _ in cases] == [[place] for _, place in cases]


@pytest.mark.parametrize(
    ("content", "status"),
    [(b" " * (5 * 1024 * 1024 + 1), 413), (b"[" * 21 + b"]" * 21, 422), (b'{"a":' * 500_000, 422)],
    ids=["large", "deep", "very deep"],
)
async def test_a_body_past_the_limits_is_refused(api, content, status):
    answer = await api.request("POST", "subscribers/bulk", content=content)

    assert (answer.status_code, answer.json()["status"]) == (status, status)
    assert ("5 MB" if status == 413 else "20 deep") in answer.json()["detail"]


async def test_an_unknown_route_is_a_problem_too(api):
    assert (await api.get("nothing")).json()["status"] == 404
    assert (await api.put("tags")).json()["status"] == 405
