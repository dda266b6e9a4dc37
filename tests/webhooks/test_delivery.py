import asyncio
import hmac
import signal
from datetime import timedelta

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from app.audience.subscribers import subscribers
from app.core import clock
from app.models.accounts import Tier
from app.webhooks import http_client
from tests.doubles.receiver import Receiver
from tests.support.programs.installation import Installation
from tests.support.waiting import until


@pytest.fixture
def skip_to(monkeypatch):
    return lambda moment: monkeypatch.setattr(clock, "now", lambda: moment)


async def delivery(site):
    return (await site.sql("SELECT status, attempt_count, next_retry_at, error FROM webhook_deliveries ORDER BY id"))[0]


async def test_every_event_arrives_in_order_with_both_signatures(site, acme, rival, api, receiver):
    secret = (await acme.add_endpoint(receiver.url)).plain_secret
    await rival.add_subscriber("theirs@example.com")
    ann = await api.create("subscribers", email="zoë@example.com", tags=["news"], metadata={"city": "Zürich"})
    path = f"subscribers/{ann['id']}"
    await site.dispatch()
    await api.put(path, first_name="Zoë")
    await api.create(f"{path}/notes", content="Hello")
    await api.request("DELETE", f"{path}/tags/news")
    await api.put(path, status="bounced")
    await api.put(path, status="complained")
    await api.request("DELETE", f"{path}?erase=false")
    await acme.add_many(1)
    await acme.send()
    await site.deliver()
    await site.dispatch()

    assert set(receiver.types) == {
        *(f"subscriber.{verb}" for verb in ("created", "updated", "note_added", "unsubscribed", "deleted")),
        *("tag.subscribed", "tag.unsubscribed", "email.bounced", "email.complained"),
        *("campaign.sent", "import.completed"),
    }
    about_ann = [call.json for call in receiver.calls if call.json["data"]["id"] == ann["id"]]
    assert " ".join(body["type"].partition(".")[2] for body in about_ann) == (
        "created subscribed updated note_added unsubscribed unsubscribed bounced complained deleted"
    )
    assert about_ann[0]["data"] == {
        "id": ann["id"],
        "subscriber_id": ann["id"],
        "email": "zoë@example.com",
        "status": "active",
        "source": "api",
        "first_name": "",
        "last_name": "",
        "metadata": {"city": "Zürich"},
        "tags": ["news"],
    }
    assert about_ann[2]["data"]["changes"] == {"first_name": ["", "Zoë"]}
    for call in receiver.calls:
        body = Webhook(secret).verify(call.body, call.headers)
        assert list(body) == ["id", "type", "event_type", "created_at", "data"]
        assert (body["id"], body["type"]) == (call.headers["webhook-id"], body["event_type"])
        assert (
            call.headers["x-subscribeflow-signature"]
            == f"sha256={hmac.new(secret.encode(), call.body, 'sha256').hexdigest()}"
        )
        assert b"theirs" not in call.body
    assert secret.encode() not in await site.value("SELECT secret FROM webhook_endpoints")


async def test_an_endpoint_gets_only_its_events_and_none_that_was_rolled_back(site, acme, api, receiver):
    await acme.add_endpoint(receiver.url, "subscriber.created")
    await acme.add_subscriber("ann@example.com", await acme.add_tag("news"))
    async with acme.tenant() as tenant:
        await subscribers.create(tenant, subscribers.SubscriberDetails(email="never@example.com", fields={}), [])
        await tenant.db.flush()
        await site.dispatch()
        await tenant.transaction.discard()
    await api.post("subscribers?expand=refused-at-the-very-end", email="never@example.com")

    await site.dispatch()

    assert [call.json["data"]["email"] for call in receiver.calls] == ["ann@example.com"]


async def test_the_old_secret_signs_too_for_a_day(site, acme, api, receiver):
    endpoint = await acme.add_endpoint(receiver.url)
    new = (await acme.owner.post(f"webhooks/{endpoint.id}/secret")).attribute("#secret", "value")
    await api.create(f"webhooks/{endpoint.id}/test")
    await site.sql("UPDATE webhook_endpoints SET old_secret_until = old_secret_until - interval '24 h'")
    await api.create(f"webhooks/{endpoint.id}/test")

    during, after = receiver.calls
    for secret, call in ((endpoint.plain_secret, during), (new, during), (new, after)):
        assert Webhook(secret).verify(call.body, call.headers)["type"] == "webhook.test"
    with pytest.raises(WebhookVerificationError):
        Webhook(endpoint.plain_secret).verify(after.body, after.headers)


async def test_lasting_failure_follows_the_schedule_then_disables_and_tells_the_owners(
    site, acme, receiver, smtp, skip_to
):
    endpoint, _ = await acme.add_endpoint(receiver.url, "subscriber.created"), await acme.member("admin")
    receiver.answers = [500] * 10
    await acme.add_subscriber("ann@example.com")
    skip_to(clock.now() + timedelta(minutes=1))

    for minutes in (5 / 60, 5, 30, 120, 300, 600, 840, 1200, 1440):
        await site.dispatch()
        await site.dispatch()  # Not due yet.
        due = (await delivery(site))[2]
        assert 1 <= (due - clock.now()) / timedelta(minutes=minutes) <= 1.1
        skip_to(due)
    await site.dispatch()
    await site.deliver()

    assert await delivery(site) == ("failed", 10, None, "It answered 500.")
    assert len({call.body for call in receiver.calls}) == 1
    assert (smtp.recipients, str(endpoint.id) in smtp.received[0].text) == ([acme.owner.email], True)
    assert "switched this endpoint off" in (await acme.owner.get(f"webhooks/{endpoint.id}")).text


async def test_replays_that_fail_use_up_no_retry(site, acme, api, receiver, skip_to):
    endpoint = await acme.add_endpoint(receiver.url, "subscriber.created")
    receiver.answers = [500] * 12
    await acme.add_subscriber("ann@example.com")
    await site.dispatch()
    path = f"webhooks/{endpoint.id}/deliveries/{await site.value('SELECT id FROM webhook_deliveries')}/retry"

    for _ in range(10):
        await api.create(path)
    skip_to((await delivery(site))[2])
    await site.dispatch()

    status, calls_made, due, _ = await delivery(site)
    assert (status, calls_made) == ("retrying", 12)
    assert 5 <= (due - clock.now()) / timedelta(minutes=1) <= 5.5


async def test_gone_disables_at_once_and_what_waited_resumes_later(site, acme, receiver):
    endpoint = await acme.add_endpoint(receiver.url)
    receiver.answers = [410]
    await acme.add_subscriber("ann@example.com", await acme.add_tag("news"))
    await site.dispatch()
    await acme.add_subscriber("meanwhile@example.com")
    await site.dispatch()
    await site.deliver()

    assert (receiver.types, (await delivery(site))[0]) == (["subscriber.created"], "failed")
    assert "A webhook endpoint of Acme was switched off" in (await acme.owner.get("mailbox")).text
    await acme.owner.post(f"webhooks/{endpoint.id}/activation")
    await site.dispatch()
    assert receiver.types == ["subscriber.created", "tag.subscribed"]


async def test_retry_after_rests_the_whole_endpoint(site, acme, receiver, skip_to):
    await acme.add_endpoint(receiver.url)
    receiver.answers = [(429, {"Retry-After": "120"}, b"")]
    await acme.add_subscriber("ann@example.com", await acme.add_tag("news"))
    await site.dispatch()

    for seconds, expected in ((60, 1), (61, 3)):
        skip_to(clock.now() + timedelta(seconds=seconds))
        await site.dispatch()
        assert len(receiver.calls) == expected


async def test_a_receiver_that_hangs_is_given_up_on(site, acme, receiver, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 0.3)
    await acme.add_endpoint(receiver.url)
    receiver.gate.clear()
    await acme.add_subscriber("ann@example.com")

    await site.dispatch()

    assert (await delivery(site))[::3] == ("retrying", "It did not answer within 0.3 seconds.")


async def test_slow_endpoints_delay_no_other_and_a_failure_is_retried(site, acme, receiver, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 600)
    async with Receiver() as slow, site.run_worker():
        slow.gate.clear()
        for _ in range(20):
            await acme.add_endpoint(slow.url)
        await acme.add_subscriber("ann@example.com")
        await until(lambda: len(slow.calls) == 20)
        await acme.add_endpoint(receiver.url)
        receiver.answers = [500]
        await acme.add_subscriber("bo@example.com")

        await until(lambda: len(receiver.calls) == 2)

        assert (len(slow.calls), receiver.calls[0].body) == (20, receiver.calls[1].body)


async def test_a_committed_change_is_delivered_whichever_process_dies(site, acme, api, receiver, folder):
    await acme.add_endpoint(receiver.url)
    installation = Installation(folder, site.database.settings, POSTWREN_ALLOW_PRIVATE_DESTINATIONS="true")
    await api.create("subscribers", email="ann@example.com")  # With no queue: as if it died before it could enqueue.
    receiver.gate.clear()
    async with installation.running("worker") as worker:
        await until(lambda: receiver.calls)
        await worker.stop(signal.SIGKILL)
    receiver.gate.set()
    await site.sql("UPDATE webhook_endpoints SET leased_until = now()")  # In place of waiting for it.

    async with site.run_worker():
        await until(lambda: site.sql("SELECT 1 FROM webhook_deliveries WHERE status = 'delivered'"))

    assert [call.body for call in receiver.calls] == [receiver.calls[0].body] * 2


async def test_two_workers_make_each_call_once(site, acme, receiver):
    await acme.add_endpoint(receiver.url, "subscriber.created")
    everyone = await acme.add_many(60)

    await asyncio.gather(site.dispatch(), site.dispatch(), site.dispatch())

    assert sorted(call.json["data"]["email"] for call in receiver.calls) == sorted(everyone)


async def test_the_plan_limits_endpoints(site):
    api = await (await site.organization("Small", tier=Tier.STARTER)).api_client()
    hook = {"url": "https://example.com/hook", "events": ["campaign.sent"]}

    answers = await asyncio.gather(*(api.post("webhooks", **hook) for _ in range(6)))

    assert sorted(answer.status_code for answer in answers) == [201] * 3 + [402] * 3
