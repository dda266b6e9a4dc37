import asyncio
import signal

import pytest

from app.delivery import contacts
from app.delivery.engine.engine import Engine
from tests.doubles.resend import error
from tests.support.programs.installation import Installation
from tests.support.waiting import until


def at_first(*answers):
    left = list(answers)
    return lambda _: left.pop(0) if left else None


async def test_a_campaign_goes_in_batches_and_a_bad_mail_fails_alone(site, acme, resend):
    everyone = await acme.add_many(248)
    await acme.import_csv("invalid@example.com\nzoë@example.com\nann@bücher.example\n")

    campaign = await acme.send(subject="Grüße")
    await site.visitor().post("/sign-in", email=acme.owner.email)
    await site.deliver()

    assert resend.recipients == sorted([*everyone, "ann@xn--bcher-kva.example", acme.owner.email])
    assert len(resend.batches) == 4
    assert await acme.tally(campaign) == ("sent", 249, 2, 0)
    mail = next(mail for mail in resend.sent if mail["to"] == everyone[:1])
    assert (mail["from"], mail["subject"]) == ('"Acme" <acme@mail.example.com>', "Grüße")
    assert mail["headers"]["List-Unsubscribe"].strip("<>") in mail["text"]
    assert (
        await site.value("SELECT provider_message_id FROM email_sends WHERE to_address = :to", to=everyone[0])
        == mail["id"]
    )
    assert await site.value("SELECT count(*) FROM provider_batches") == 0


@pytest.mark.parametrize(
    "answers",
    [
        [error(429, "rate_limit_exceeded", **{"Retry-After": "1"})],
        [error(409, "concurrent_idempotent_requests")],
        [error(500, "application_error"), error(429, "rate_limit_exceeded", **{"Retry-After": "0"})],
        [(502, {}, b"<html>Bad gateway</html>")],
    ],
    ids=["429", "409", "500 then 429", "proxy"],
)
async def test_a_passing_error_fails_nobody(site, acme, resend, answers):
    everyone = await acme.add_many(3)
    resend.before = at_first(*answers)

    await acme.send()
    await site.deliver()

    assert resend.recipients == everyone
    is_uncertain = answers[0][0] != 429
    assert len({call.headers["idempotency-key"] for call in resend.batches}) == (1 if is_uncertain else 2)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (error(429, "daily_quota_exceeded"), "daily quota"),
        (error(429, "monthly_quota_exceeded"), "monthly quota"),
        (error(403, "invalid_api_key"), "API key"),
        (error(403, "validation_error", "The example.com domain is not verified."), "not verified"),
    ],
    ids=range(4),
)
async def test_a_lasting_error_holds_the_queue_and_is_told(site, acme, resend, answer, words):
    await acme.add_many(3)
    resend.before = lambda call: answer if "reader" in call.json[0]["to"][0] else None

    await acme.send()
    async with Engine.running(site.database):
        [notice] = await until(lambda: resend.sent)

    assert (notice["to"], words in notice["text"], len(resend.batches)) == ([acme.owner.email], True, 2)
    assert words in (await acme.owner.get("subscribers")).all(".banner")[-1]
    assert await site.sql("SELECT DISTINCT status, attempts, batch_id FROM email_sends") == [("queued", 0, None)]


async def test_a_key_that_resend_has_seen_with_other_content_is_not_repeated(site, acme, resend):
    await acme.add_many(2)
    resend.before = at_first(error(409, "invalid_idempotent_request"))

    campaign = await acme.send()
    await site.deliver()

    assert (resend.sent, await acme.tally(campaign)) == ([], ("failed", 0, 2, 0))
    assert "may have sent it" in await site.value("SELECT reason FROM email_sends")


async def test_a_batch_that_is_refused_whole_is_tried_mail_by_mail(site, acme, resend):
    first, second, third = await acme.add_many(3)
    resend.before = lambda call: error(422, "validation_error", "No.") if second.encode() in call.body else None

    campaign = await acme.send()
    await site.deliver()

    assert (resend.recipients, await acme.tally(campaign)) == ([first, third], ("sent", 2, 1, 0))


@pytest.mark.parametrize("had_arrived", [True, False])
async def test_an_opt_out_during_an_uncertain_batch_is_honoured_without_a_repeat(site, acme, resend, had_arrived):
    first, second = await acme.add_many(2)
    if had_arrived:
        resend.after = lambda _: asyncio.sleep(0)  # It hangs up without an answer.
    else:
        resend.before = lambda _: error(503, "service_unavailable")
    campaign = await acme.send()
    async with Engine.running(site.database):
        await until(lambda: resend.batches)
    resend.before, resend.after = at_first(), None
    await site.sql("UPDATE subscribers SET status = 'unsubscribed' WHERE email = :email", email=second)

    await site.deliver()

    assert resend.recipients == ([first, second] if had_arrived else [first])
    assert await acme.tally(campaign) == ("sent", len(resend.sent), 0, 2 - len(resend.sent))


async def test_a_triggered_mail_in_an_uncertain_batch_stays_when_its_topic_is_left(site, acme, resend):
    news = await acme.add_tag("news")
    await acme.add_trigger("tag.subscribed", news)
    stays, leaves = [await acme.add_subscriber(f"{name}@example.com", news) for name in ("stays", "leaves")]
    await acme.run_automations()
    resend.before = lambda _: error(503, "service_unavailable")
    async with Engine.running(site.database):
        await until(lambda: resend.batches)
    resend.before = at_first()

    await site.as_reader(f"/p/{acme.fresh_token(leaves)}/topics/{news.id}")
    await site.deliver()

    assert (len(resend.batches[0].json), resend.recipients) == (2, [stays.email])


async def test_after_a_crash_the_same_request_is_made_and_nobody_gets_two(site, acme, resend, folder):
    everyone = await acme.add_many(250)
    resend.after = lambda _: asyncio.Event().wait()
    campaign = await acme.send()
    async with Installation(folder, site.database.settings).running("worker") as worker:
        await until(lambda: len(resend.sent) == 200)
        await worker.stop(signal.SIGKILL)
    resend.after = None
    await site.sql("UPDATE subscribers SET first_name = 'Changed'")
    for table in ("provider_batches", "email_sends"):
        await site.sql(f"UPDATE {table} SET leased_until = now()")  # In place of waiting for it.

    await site.deliver()

    assert (resend.recipients, await acme.tally(campaign)) == (sorted(everyone), ("sent", 250, 0, 0))
    assert (len(resend.batches), len({call.body for call in resend.batches})) == (5, 3)


async def test_subscribers_are_mirrored_to_an_organizations_own_contacts(site, acme, rival, api, resend, monkeypatch):
    monkeypatch.setattr(contacts, "SECONDS_BETWEEN", 0)
    resend.keys = {"re_acme"}
    ann, bo, cy = [await acme.add_subscriber(f"{name}@example.com") for name in ("ann", "bo", "cy")]
    await rival.add_subscriber("theirs@example.com")
    own = {"kind": "resend", "api_key": "re_acme", "from_address": "a@example.com", "mirrors_contacts": "on"}
    await acme.owner.post("sending/provider", **own)
    async with site.run_worker():
        await until(lambda: site.value("SELECT count(resend_contact_id) = 3 FROM subscribers"))
    assert (await acme.subscriber(ann.email)).resend_contact_id in resend.contacts

    await api.put(f"subscribers/{ann.id}", first_name="Ann", status="unsubscribed")
    await api.put(f"subscribers/{bo.id}", email="new@example.com")
    await api.request("DELETE", f"subscribers/{cy.id}")
    await site.dispatch()
    await contacts.mirror(site.database, acme.id)

    mirrored = {each["email"]: (each["first_name"], each.get("unsubscribed")) for each in resend.contacts.values()}
    assert mirrored == {"ann@example.com": ("Ann", True), "new@example.com": ("", None)}
