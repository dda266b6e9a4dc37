"""Someone who was added as pending is welcomed, and enters sequences, when they become active."""

import pytest

ANN = "ann@example.com"
EVERYTHING = ["ann 1", "ann 2", "ann Joined course", "ann Welcome"]


@pytest.fixture
async def automations(acme, course, mails, sequence):
    await acme.add_trigger("subscriber.created", subject="Welcome")
    await acme.add_trigger("tag.subscribed", subject="Joined {{ event.tag_name }}")
    await sequence(mails[0], start="subscriber_added")
    await sequence(mails[1])


@pytest.fixture
def add_pending(acme, api, course):
    async def add(by="api"):
        row = {"email": ANN, "status": "pending", "tags": ["course"]}
        if by == "import":
            await acme.import_csv(f"email,status\n{ANN},pending\n", tag="course")
        elif by == "bulk":
            await api.create("subscribers/bulk", subscribers=[row], fire_triggers=True)
        else:
            await api.create("subscribers", **row)

    return add


@pytest.fixture
def activate(site, acme, api, smtp):
    async def run(by="api"):
        path = f"subscribers/{(await acme.subscriber(ANN)).id}"
        if by == "reader":
            await site.as_reader((await acme.add_form()).path, email=ANN)
            await site.deliver()
            await site.as_reader(smtp.received[-1].link("c"))
        elif by == "dashboard":
            await acme.owner.post(f"{path}/reactivation", reason="She asked")
        else:
            await api.patch(path, status="active")
        assert (await acme.subscriber(ANN)).status == "active"

    return run


@pytest.mark.parametrize(("added", "activated"), [("api", "reader"), ("bulk", "dashboard"), ("import", "api")])
async def test_they_get_it_all_once(acme, automations, add_pending, activate, later, added, activated):
    await add_pending(added)
    assert await later() == []

    await activate(activated)
    assert await later() == EVERYTHING

    await acme.owner.post(f"subscribers/{(await acme.subscriber(ANN)).id}/unsubscription")
    await activate()
    assert await later() == []


async def test_once_even_if_no_worker_ran_in_between(automations, add_pending, activate, later):
    await add_pending()
    await activate()

    assert await later() == EVERYTHING


@pytest.mark.parametrize("is_log_purged", [False, True])
async def test_a_transactional_welcome_is_not_repeated(site, acme, add_pending, activate, later, is_log_purged):
    await acme.add_trigger("subscriber.created", subject="Welcome", category="transactional")
    await add_pending()
    assert await later() == ["ann Welcome"]
    if is_log_purged:
        await site.sql("UPDATE organizations SET mail_log_days = 30")
        await site.sql("UPDATE subscribers SET created_at = now() - interval '40 days'")
        await site.sql("DELETE FROM email_sends")

    await activate()

    assert await later() == []


async def test_someone_who_was_active_before_gets_only_what_they_missed(
    acme, automations, add_pending, activate, later
):
    await acme.import_csv(f"email\n{ANN}\n", tag="old")
    await add_pending("import")
    assert ((await acme.subscriber(ANN)).status, await later()) == ("pending", [])

    await activate()

    assert await later() == ["ann 2", "ann Joined course"]


async def test_a_tag_that_they_lost_meanwhile_starts_nothing(acme, course, automations, add_pending, activate, later):
    await add_pending()
    await later()

    await activate()
    await acme.owner.delete(f"subscribers/{(await acme.subscriber(ANN)).id}/tags/{course.id}")

    assert await later() == ["ann 1", "ann Welcome"]


async def test_no_import_or_bulk_call_makes_them_active(acme, api, automations, add_pending, later):
    await add_pending()

    await acme.import_csv(f"email,status\n{ANN},active\n", fire_triggers=True)
    await api.create("subscribers/bulk", subscribers=[{"email": ANN, "status": "active"}], fire_triggers=True)

    assert ((await acme.subscriber(ANN)).status, await later()) == ("pending", [])


async def test_webhooks_hear_only_of_the_change(site, acme, receiver, automations, add_pending, activate, later):
    await add_pending()
    await later()
    await acme.add_endpoint(receiver.url)

    await activate()

    assert await later() == EVERYTHING
    assert await site.sql("SELECT event_type FROM webhook_deliveries") == [("subscriber.updated",)]
