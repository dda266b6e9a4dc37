import json
from datetime import timedelta
from itertools import permutations

import pytest
from standardwebhooks import Webhook

from app.core import clock
from tests.doubles.sns import TOPIC, Sns

SECRET = "whsec_" + "c2VjcmV0" * 4
SES_ID = "0102018c8f1d2e3f-5a6b7c8d-1234-4abc-9def-0123456789ab-000000"


async def call(site, path, body, headers=None):
    return (await site.visitor().request("POST", path, content=body, headers=headers)).status


def from_resend(site, kind, mail, path="/hooks/resend", secret=SECRET, age=0, **data):
    tags = {tag["name"]: tag["value"] for tag in mail["tags"]}
    body = json.dumps(
        {"type": f"email.{kind}", "data": {"email_id": mail["id"], "to": mail["to"], "tags": tags} | data}
    )
    at = clock.now() - timedelta(seconds=age)
    proof = {"svix-timestamp": str(int(at.timestamp())), "svix-signature": Webhook(secret).sign("msg_1", at, body)}
    return call(site, path, body, {"svix-id": "msg_1", **proof})


async def statuses(site):
    return [status for (status,) in await site.sql("SELECT status FROM subscribers ORDER BY email")]


@pytest.fixture
def sent(site, acme, resend):
    site.set_env(RESEND_WEBHOOK_SECRET=SECRET)

    async def to(number):
        await acme.add_many(number)
        await acme.send()
        await site.deliver()
        return sorted(resend.sent, key=lambda mail: mail["to"])

    return to


async def test_resends_callbacks_end_the_same_in_any_order_and_any_number(site, sent):
    orders = list(permutations(["delivered", "bounced", "complained"]))

    for mail, order in zip(await sent(len(orders)), orders, strict=True):
        for kind in order * 2:
            assert await from_resend(site, kind, mail, bounce={"type": "Permanent", "subType": "General"}) == 200

    assert await statuses(site) == ["complained"] * 6
    assert await site.sql("SELECT DISTINCT reason FROM email_suppressions") == [("complained",)]
    assert await site.sql("SELECT bounced_count, complained_count FROM campaigns") == [(6, 6)]


async def test_not_every_bounce_of_resends_is_a_bad_mailbox(site, sent):
    bounces = [
        {"type": "Permanent", "subType": "NoEmail", "diagnosticCode": ["smtp; 550 5.1.1 Unknown"]},
        {"type": "Permanent", "subType": "General", "diagnosticCode": "smtp; 550 5.7.1 Blocked"},
        {"type": "Permanent", "subType": "MessageRejected"},
        {"type": "Transient", "subType": "MailboxFull"},
        {"type": "Temporary", "subType": "General", "message": "Try later."},
    ]

    for mail, bounce in zip(await sent(5), bounces, strict=True):
        await from_resend(site, "bounced", mail, bounce=bounce, tags=None)

    assert await statuses(site) == ["bounced"] + ["active"] * 4
    kinds = await site.sql("SELECT kind FROM mail_feedback ORDER BY email")
    assert [kind for (kind,) in kinds] == ["hard_bounce", "blocked", "blocked", "soft_bounce", "soft_bounce"]


async def test_a_callback_that_is_not_resends_changes_nothing(site, rival, sent):
    [mail], theirs = await sent(1), "whsec_" + "b3RoZXIx" * 4
    await rival.owner.post(
        "sending/provider", kind="resend", api_key="re_x", from_address="a@example.com", webhook_secret=theirs
    )

    assert await from_resend(site, "complained", mail, secret=theirs) == 401
    assert [await from_resend(site, "complained", mail, age=age) for age in (400, -400)] == [401, 401]
    assert await call(site, "/hooks/resend", b"{}") == 401
    assert await from_resend(site, "complained", mail, f"/hooks/resend/{rival.id}", theirs) == 200
    site.set_env(RESEND_WEBHOOK_SECRET=None)
    assert await from_resend(site, "complained", mail) == 404

    assert await statuses(site) == ["active"]


@pytest.fixture
async def sns(site, acme, smtp):
    await acme.add_many(1)
    smtp.confirmation = f"250 Ok {SES_ID}"
    await acme.send()
    await site.deliver()
    async with Sns() as double:
        site.set_env(POSTWREN_SES_TOPIC_ARN=TOPIC, POSTWREN_SNS_BASE=double.origin)
        yield double


def ses_bounce(**mail):
    recipient = {"emailAddress": "x", "diagnosticCode": "smtp; 550 5.1.1 Unknown"}
    return {
        "notificationType": "Bounce",
        "bounce": {"bounceType": "Permanent", "bouncedRecipients": [recipient]},
        "mail": mail,
    }


async def test_ses_is_subscribed_to_and_heard_by_its_own_id_or_by_our_header(site, smtp, sns):
    confirmation = sns.signed(
        "Hello", Type="SubscriptionConfirmation", Token="t", SubscribeURL=f"{sns.origin}/?Token=t"
    )
    headers = [{"name": name, "value": str(value)} for name, value in smtp.received[0].parsed.items()]
    complaint = {"eventType": "Complaint", "complaint": {}, "mail": {"messageId": "other", "headers": headers}}

    assert await call(site, "/hooks/ses", json.dumps(confirmation)) == 200
    assert sns.calls[-1].path == "/?Token=t"
    await call(site, "/hooks/ses", json.dumps(sns.signed(ses_bounce(messageId=SES_ID))))
    assert await statuses(site) == ["bounced"]
    await call(site, "/hooks/ses", json.dumps(sns.signed(complaint, version="2")))
    assert await statuses(site) == ["complained"]


async def test_ses_is_asked_to_repeat_only_what_may_have_outrun_us(site, sns):
    for age, status in ((1, 503), (600, 200)):
        at = (clock.now() - timedelta(seconds=age)).isoformat()
        assert await call(site, "/hooks/ses", json.dumps(sns.signed(ses_bounce(messageId="x", timestamp=at)))) == status


async def test_a_message_of_another_topic_or_signer_changes_nothing(site, sns, receiver):
    bounce = ses_bounce(messageId=SES_ID)
    forged = [
        sns.signed(bounce, TopicArn=TOPIC.replace("123456789012", "999999999999")),
        sns.signed({}) | {"Message": json.dumps(bounce)},
        sns.signed(bounce) | {"SigningCertURL": f"{receiver.origin}/a.pem"},
        sns.signed(bounce) | {"SigningCertURL": f"{sns.origin}@127.0.0.1:{receiver.port}/a.pem"},
    ]

    assert [await call(site, "/hooks/ses", json.dumps(message)) for message in forged] == [401] * 4
    assert [await call(site, "/hooks/ses", body) for body in (b"", b"[]", b"[" * 100_000)] == [400] * 3
    assert (await statuses(site), receiver.calls) == (["active"], [])
