import pytest
from sqlalchemy import func, select

from app import events
from app.audience.consent import tagging
from app.events import TRIGGER_EVENTS, EventType
from app.models.audience import Subscriber
from tests.events import reference


def test_the_manual_lists_the_event_types_as_they_are_defined():
    assert reference.MANUAL.read_text() == reference.render_manual(), "Run: python -m tests.events.reference"


def test_triggers_wait_only_for_events_about_a_subscriber():
    assert {kind.definition.subject for kind in TRIGGER_EVENTS} == {"subscriber"}


async def test_a_payload_cannot_have_a_key_that_its_definition_lacks(acme):
    async with acme.tenant() as tenant:
        with pytest.raises(ValueError, match="email"):
            events.emit(tenant, EventType.CAMPAIGN_SENT, acme.id, email="ann@example.com")
    rows = select(Subscriber.organization_id, Subscriber.id, Subscriber.first_name)
    with pytest.raises(ValueError, match="first_name"):
        events.insert_each(EventType.SUBSCRIBER_CREATED, rows)


@pytest.mark.parametrize("awaited", ["subscriber.updated", "subscriber.deleted"])
async def test_events_for_the_rows_of_a_query_equal_those_emitted_one_by_one(site, acme, rival, receiver, awaited):
    people = [await acme.add_subscriber(email) for email in ("ann@example.com", "bob@example.com")]
    await rival.add_subscriber("theirs@example.com")
    await acme.add_endpoint(receiver.url, awaited)
    rows = select(Subscriber.organization_id, Subscriber.id, Subscriber.email).filter_by(organization_id=acme.id)
    inserting = events.insert_each(EventType.SUBSCRIBER_UPDATED, rows).cte()

    async with acme.tenant() as tenant:
        await tenant.db.execute(select(func.now()).add_cte(inserting), events.insert_parameters(tenant))
        for person in people:
            events.emit(tenant, EventType.SUBSCRIBER_UPDATED, person.id, email=person.email)

    stored = await site.sql("""
        SELECT subject, is_pending, count(*) FROM events WHERE type = 'subscriber.updated'
        GROUP BY organization_id, subject, payload, is_pending, fires_triggers ORDER BY subject
    """)
    assert stored == [(person.id, awaited == "subscriber.updated", 2) for person in people]


async def test_events_sort_in_the_order_of_the_changes(site, acme):
    ann, news = await acme.add_subscriber("ann@example.com"), await acme.add_tag("news")
    async with acme.tenant() as tenant:
        for _ in range(30):
            await tagging.add_to_many(tenant, [ann.id], [news])
            events.emit(tenant, EventType.SUBSCRIBER_UPDATED, ann.id)
            await tagging.remove_from_many(tenant, [ann.id], [news])

    written = await site.value("SELECT array_agg(type ORDER BY id) FROM events")

    assert written[-90:] == ["tag.subscribed", "subscriber.updated", "tag.unsubscribed"] * 30
