"""A mail's page, the log, the subscriber's page and the API agree on where it stands."""

import pytest

from app.delivery.feedback import feedback
from app.mail.bounces import reports
from tests.support.scenarios.returned_mail import arf, dsn


@pytest.fixture
async def shown(site, acme):
    ann = await acme.add_subscriber("ann@example.com")

    async def everywhere():
        """The one state that all pages show, and the tone of the notice on the mail's own."""
        page = await acme.owner.get(f"mail-log/{await site.value('SELECT id FROM email_sends')}")
        [state] = (await acme.owner.get("mail-log")).all(".log .badge")
        assert page.all("#fate")[0].startswith(f"{state}. ")
        assert (await acme.owner.get(f"subscribers/{ann.id}")).all("#timeline .mail")[0].startswith(f"{state}: ")
        return state, page.attribute("#fate .notice", "class").removeprefix("notice ")

    return everywhere


@pytest.mark.parametrize(
    ("returned", "expected", "in_the_api"),
    [
        (dsn, ("Bounced", "bad"), "hard_bounce"),
        (lambda mail: dsn(mail, "552 5.2.2 Mailbox full"), ("Soft bounce", "warn"), "soft_bounce"),
        (arf, ("Marked as spam", "bad"), "complaint"),
    ],
)
async def test_a_mail_that_came_back_is_not_shown_as_sent(site, acme, api, smtp, shown, returned, expected, in_the_api):
    mail = await api.create("emails/send", template_slug=(await acme.add_template()).slug, to="ann@example.com")
    await site.deliver()
    assert await shown() == ("Sent", "good")

    await feedback.process_returned(site.database, reports.parse(returned(smtp.received[0].raw)))

    assert await shown() == expected
    answer = await api.read(f"emails/{mail['id']}", expand="state")
    assert (answer["status"], answer["state"]) == ("sent", in_the_api)


async def test_a_refusal_no_longer_shows_once_a_retry_was_taken(site, acme, smtp, shown):
    smtp.on_recipient = lambda _: "554 5.7.1 Rejected as spam"
    campaign = await acme.send()
    await site.deliver()
    assert await shown() == ("Failed", "bad")

    smtp.on_recipient = lambda _: None
    await acme.owner.post(f"campaigns/{campaign.id}/retry")
    await site.deliver()

    assert await shown() == ("Sent", "good")


async def test_a_paused_campaigns_mail_is_held(acme, shown):
    await acme.owner.post(f"campaigns/{(await acme.send()).id}/pause")

    assert await shown() == ("Held", "warn")
