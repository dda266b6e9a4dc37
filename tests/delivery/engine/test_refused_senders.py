"""Replies that blame the sender may be meant for one recipient, or for everyone."""

import pytest

from app.delivery.engine import attempts
from app.delivery.engine.engine import Engine
from app.providers.smtp import connection as smtp_provider
from tests.support.waiting import until

RELAY_DENIED = "554 5.7.1 <x@example.com>: Relay access denied"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(attempts, "RETRY_AFTER", (0.1,))


@pytest.mark.parametrize("refused", [slice(5, None, 10), slice(-1, None)])
async def test_a_few_recipients_fail_alone_and_hold_up_nobody(site, acme, smtp, refused):
    everyone = await acme.add_many(80)
    smtp.on_recipient = lambda to: "550 5.7.1 Sender address rejected: blocked" if to in everyone[refused] else None

    campaign = await acme.send()
    await site.deliver()

    assert await acme.tally(campaign) == ("sent", 80 - len(everyone[refused]), len(everyone[refused]), 0)
    assert await site.sql(
        "SELECT sending_trouble_at, (SELECT count(*) FROM email_suppressions) FROM organizations"
    ) == [(None, 0)]


@pytest.mark.parametrize("size", [1, 30])
async def test_a_server_that_relays_for_nobody_holds_the_queue_until_a_test_succeeds(
    site, acme, smtp, monkeypatch, size
):
    monkeypatch.setattr(smtp_provider, "_RETRY_REJECTED_SECONDS", 3_600)
    everyone = await acme.add_many(size)
    smtp.on_recipient = lambda to: RELAY_DENIED if to in everyone else None
    campaign = await acme.send()

    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT sending_trouble FROM organizations"))
        assert "Relay access denied" in (await acme.owner.get("")).text
        smtp.on_recipient = lambda _: None
        await acme.owner.post("sending/tests")
        await until(site.is_quiet)

    assert await acme.tally(campaign) == ("sent", size, 0, 0)


async def test_the_failed_can_be_retried_while_another_mail_waits_for_its_next_try(site, acme, smtp, monkeypatch):
    monkeypatch.setattr(attempts, "RETRY_AFTER", (3_600,))
    slow, unlucky = await acme.add_many(2)
    smtp.on_recipient = {slow: "451 4.3.0 Try later", unlucky: "554 5.7.1 Spam"}.get
    campaign = await acme.send()

    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT failed_count FROM campaigns"))
        await until(lambda: site.value("SELECT bool_and(attempts = 1) FROM email_sends"))
        smtp.on_recipient = lambda _: None
        progress = await acme.owner.post(f"campaigns/{campaign.id}/retry")
        await until(lambda: smtp.recipients)

    assert smtp.recipients == [unlucky]
    assert ("1 mail is waiting" in progress.text, "451 4.3.0 Try later" in progress.text) == (True, True)
