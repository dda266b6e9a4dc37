"""Mail that must wait: with its provider gone, under a suspension, or while the provider fails."""

from datetime import timedelta

import pytest

from app.core import clock
from app.delivery import holds
from app.delivery.engine.engine import Engine
from tests.doubles.smtp import MailServer
from tests.support.waiting import until


@pytest.fixture
async def own(site, acme):
    """Acme's own server, on an installation that has none."""
    site.configure(allow_private_destinations=True)
    async with MailServer() as server:
        await use(acme, server)
        await acme.add_subscriber("ann@example.com")
        yield server


@pytest.fixture
async def operator(site):
    return (await site.organization("Ops", is_platform_admin=True)).owner


@pytest.fixture
def suspension(acme):
    return f"/platform/organizations/{acme.id}/suspension"


def use(team, server):
    return team.owner.post(
        "sending/provider", kind="smtp", host="receiver.test", port=server.port, from_address="news@example.com"
    )


async def schedule(team, api):
    path = f"campaigns/{(await team.add_campaign()).id}"
    await api.create(f"{path}/send", scheduled_at=(clock.now() + timedelta(hours=1)).isoformat())
    return path


async def come_due(site):
    await site.sql("UPDATE campaigns SET scheduled_at = now() WHERE status = 'scheduled'")
    await site.catch_up()


async def let_the_engine_try(site, rival):
    """Until another organization's later mail is through."""
    await rival.add_many(1)
    campaign = await rival.send()
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT sent_at FROM campaigns WHERE id = :id", id=campaign.id))


async def outcomes(team):
    return (await team.owner.get("mail-log")).all(".log .badge")


async def test_mail_stays_held_when_its_provider_is_removed_and_goes_with_the_next(site, acme, rival, api, own):
    await acme.send()
    await api.create("emails/send", template_slug=(await acme.add_template()).slug, to="bo@example.com")

    page = await acme.owner.delete("sending/provider")
    await let_the_engine_try(site, rival)

    assert (page.status, await outcomes(acme)) == (200, ["Held", "Held"])
    assert "No mail provider is set any more" in (await acme.owner.get("")).all("#hold")[0]
    assert (await acme.owner.post("sending/tests")).status == 409
    await use(acme, own)
    await site.deliver()
    assert (own.recipients, await outcomes(acme)) == (["ann@example.com", "bo@example.com"], ["Sent", "Sent"])


async def test_a_scheduled_campaign_is_held_too_and_can_be_cancelled(site, acme, rival, api, own):
    path = await schedule(acme, api)

    await acme.owner.delete("sending/provider")
    await come_due(site)
    await let_the_engine_try(site, rival)

    assert await outcomes(acme) == ["Held"]
    assert "No mail provider" in (await api.read(path, expand="waiting_reason"))["waiting_reason"]
    await api.create(f"{path}/cancel")
    await site.deliver()
    assert await outcomes(acme) == ["Skipped"]


async def test_mail_is_held_when_the_installations_provider_is_gone_until_the_mailbox_is_chosen(
    site, acme, rival, smtp
):
    await acme.add_many(1)
    await acme.send()
    assert (await acme.owner.delete("sending/hold")).status == 409

    site.set_env(POSTWREN_SMTP_URL=None)
    await let_the_engine_try(site, rival)

    assert await outcomes(acme) == ["Held"]
    await acme.owner.delete("sending/hold")
    await site.deliver()
    assert (await outcomes(acme), smtp.received) == (["In the mailbox"], [])


async def test_with_no_mail_ahead_removing_the_provider_leads_back_to_the_mailbox(site, acme, own):
    await acme.owner.delete("sending/provider")

    await acme.send()
    await site.deliver()

    assert await outcomes(acme) == ["In the mailbox"]


async def test_a_scheduled_campaign_outlasts_a_suspension(site, acme, api, smtp, operator, suspension):
    await acme.add_subscriber("ann@example.com")
    path = await schedule(acme, api)

    await operator.post(suspension, reason="Complaints")
    await come_due(site)

    assert (await api.read(path))["status"] == "scheduled"
    assert (await acme.owner.get("campaigns")).all("tbody .badge") == ["Held up"]
    assert "waits until that is lifted" in (await acme.owner.get(path)).all("#schedule")[0]
    await operator.delete(suspension)
    await site.catch_up()
    await site.deliver()
    assert smtp.last_to("ann@example.com")


async def test_everyone_is_told_the_same_of_a_suspension_and_it_is_so(site, acme, api, own, operator, suspension):
    draft = await acme.add_campaign()

    console = await operator.post(suspension, reason="Complaints")
    await site.deliver()

    [notice] = own.received
    for text in (console.text, (await acme.owner.get("")).text, notice.text):
        assert holds.SUSPENSION_EFFECTS in text
    review = await acme.owner.get(f"campaigns/{draft.id}/sending")
    assert (review.all(".notice.bad"), review.all("button")) == (
        ["Sending is suspended for this organization: Complaints"],
        [],
    )
    mail = await api.post("emails/send", template_slug=(await acme.add_template()).slug, to="ann@example.com")
    assert (mail.status_code, (await acme.owner.post("sending/tests")).status) == (409, 409)


@pytest.mark.parametrize("ending", ["sent", "cancellation", "pause"])
async def test_the_banner_goes_when_no_mail_is_blocked_any_more(site, acme, smtp, ending):
    await acme.add_many(1)
    campaign = await acme.send()
    smtp.on_sender = lambda _: "451 4.3.0 Not now"

    async def banner():
        return (await acme.owner.get("hold", htmx=True)).text + "".join((await acme.owner.get("")).all("#hold"))

    async with Engine.running(site.database):
        await until(banner)
    smtp.on_sender = lambda _: None
    await (site.deliver() if ending == "sent" else acme.owner.post(f"campaigns/{campaign.id}/{ending}"))

    assert await banner() == ""


async def test_a_campaign_can_be_scheduled_by_api_under_a_suspension_and_its_page_follows(
    site, acme, api, operator, suspension
):
    await acme.add_many(1)
    await operator.post(suspension, reason="Complaints")
    path = await schedule(acme, api)

    held = await acme.owner.get(f"{path}/schedule", htmx=True)
    await operator.delete(suspension)
    lifted = await acme.owner.get(f"{path}/schedule", htmx=True)
    await come_due(site)
    started = await acme.owner.get(f"{path}/schedule", htmx=True, follow=False)

    assert ["is suspended" in each.text for each in (held, lifted)] == [True, False]
    assert started.headers["HX-Redirect"] == f"/o/acme/{path}"


async def test_lists_ask_again_only_while_mail_waits(site, acme):
    async def asking():
        return [len((await acme.owner.get(path)).all("#campaigns[hx-get], #list[hx-get]")) for path in paths]

    paths = ("", "campaigns", "mail-log")
    await acme.add_many(1)
    await acme.send()

    assert await asking() == [1, 1, 1]
    await site.deliver()
    assert await asking() == [0, 0, 0]


async def test_with_no_mail_the_banner_does_not_say_that_any_is_held(site, acme):
    await site.sql("UPDATE organizations SET expects_provider = true")

    [banner] = (await acme.owner.get("")).all("#hold")

    assert ("any mail will be held" in banner, "is held up" in banner) == (True, False)


async def test_mail_in_the_mailbox_is_not_called_sent_even_once_there_is_a_provider(site, acme, api, operator):
    await acme.add_many(2)
    campaign = await acme.send()
    await api.create("emails/send", template_slug=(await acme.add_template()).slug, to="bo@example.com")
    await site.deliver()
    await site.sql("UPDATE organizations SET expects_provider = true")

    report, listed = await acme.owner.get(f"campaigns/{campaign.id}"), await acme.owner.get("campaigns")

    assert report.all("#progress h2, #progress dt") == [
        "In the mailbox",
        "Recipients",
        "In the mailbox",
        "Failed",
        "Skipped",
    ]
    assert (listed.all("tbody .badge"), listed.all("tbody .hint")) == (["In the mailbox"], ["2 in the mailbox"])
    assert (await acme.owner.get("mail-log")).all("option[value=sent]") == ["Sent or in the mailbox"]
    assert "has sent no mail" in (await operator.get(f"/platform/organizations/{acme.id}")).text
    assert (await api.read(f"campaigns/{campaign.id}"))["status"] == "sent"


async def test_a_servers_words_end_before_ours_begin(site, acme, smtp):
    await acme.add_many(1)
    campaign = await acme.send()
    smtp.on_sender = lambda _: "451 4.3.0 Not now"
    async with Engine.running(site.database):
        await until(lambda: site.value("SELECT waiting_reason FROM campaigns"))
        await until(lambda: site.value("SELECT sending_trouble FROM organizations"))

    for path in (f"campaigns/{campaign.id}", "mail-log"):
        page = await acme.owner.get(path)
        assert "Not now. See the provider" in page.all("#hold")[0]
    assert "Not now. Postwren keeps trying" in (await acme.owner.get(f"campaigns/{campaign.id}")).text
