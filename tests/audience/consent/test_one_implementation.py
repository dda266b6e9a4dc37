"""One person, a bulk job and an import run the same statements, with the same result."""

import asyncio

import pytest
from sqlalchemy import event

from app.audience.consent import history, new_subscribers, reactivation, statuses, tagging
from app.audience.subscribers import subscribers
from app.models.audience import Status, Subscriber
from tests.support.scenarios.consent import ANN
from tests.support.waiting import until


@pytest.mark.parametrize("by", ["api", "bulk job", "import"])
async def test_history_says_that_a_duplicate_inherited_its_opt_out(site, acme, api, by):
    ann, duplicate = await acme.add_subscriber(ANN), await acme.add_subscriber("misspelt@example.com")
    await site.sql("UPDATE subscribers SET meant_email = :email WHERE id = :id", email=ANN, id=duplicate.id)

    await {
        "api": lambda: api.patch(f"subscribers/{ann.id}", status="unsubscribed"),
        "bulk job": lambda: acme.in_bulk("unsubscribe", ids=[str(ann.id)]),
        "import": lambda: acme.import_csv(f"email,status\n{ANN},unsubscribed\n"),
    }[by]()

    actors = dict(await site.sql("SELECT subscriber_id, actor FROM subscription_history WHERE status = 'unsubscribed'"))
    assert actors[ann.id] != actors[duplicate.id] == history.CARRIED_OVER


async def test_an_imported_opt_out_that_waits_for_a_reactivation_holds(site, acme):
    ann = await acme.add_subscriber(ANN, status="unsubscribed")

    async with acme.tenant() as tenant:
        await reactivation.reactivate(tenant, await tenant.get(Subscriber, ann.id), [Status.UNSUBSCRIBED], "Asked")
        await tenant.db.flush()
        importing = asyncio.create_task(acme.import_csv(f"email,status\n{ANN},unsubscribed\n"))
        await until(site.is_waiting_for_a_lock)
    await importing

    assert (await acme.subscriber(ANN)).status == "unsubscribed"


async def test_an_import_that_waits_for_a_deletion_does_not_revive_the_address(site, acme):
    ann = await acme.add_subscriber(ANN, status="unsubscribed")

    async with acme.tenant() as tenant:
        await subscribers.delete(tenant, await tenant.get(Subscriber, ann.id))
        await tenant.db.flush()
        importing = asyncio.create_task(acme.import_csv(f"email\n{ANN}\n"))
        await until(site.is_waiting_for_a_lock)
    job = await importing

    assert (job.status, await acme.listed(status="active")) == ("completed", [])


async def test_a_change_with_its_history_and_events_is_one_statement(site, acme):
    tags, sent = [await acme.add_tag(name) for name in ("news", "offers")], []

    async with acme.tenant() as tenant:
        event.listen(tenant.transaction.connection.sync_connection, "before_cursor_execute", lambda *_: sent.append(1))
        ann = await new_subscribers.create(tenant, ANN, fields={}, first_name="", last_name="", locale=None)
        await tagging.add_to_many(tenant, [ann.id], tags)
        await statuses.stop(tenant, ann)

    written = await site.sql("SELECT (SELECT count(*) FROM subscription_history), (SELECT count(*) FROM events)")
    assert (len(sent), ann.status, written) == (3, "unsubscribed", [(4, 4)])


async def test_an_import_tells_of_an_unsubscribe_before_the_update(site, acme):
    await acme.add_subscriber(ANN)

    await acme.import_csv(f"email,first name,status\n{ANN},Ann,unsubscribed\n")

    written = await site.value("SELECT array_agg(type ORDER BY id) FROM events")
    assert written == ["subscriber.created", "subscriber.unsubscribed", "subscriber.updated", "import.completed"]
