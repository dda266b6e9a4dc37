import asyncio
from importlib import import_module

import pytest
from sqlalchemy import delete, func, select, update
from sqlalchemy.exc import DBAPIError, IntegrityError
from uuid_utils.compat import uuid7

from app.core.errors import NotFound
from app.models.accounts import Organization
from app.models.audience import Subscriber, SubscriberTag
from app.models.isolation import UnscopedStatement


async def test_a_tenant_reads_and_writes_only_its_own_rows(acme, rival):
    theirs = await rival.add_subscriber("ann@example.com", first_name="Ann")

    async with acme.tenant() as tenant:
        assert await tenant.db.scalar(select(func.count(Subscriber.id))) == 0
        assert await tenant.repository(Subscriber).count() == 0
        assert list(await tenant.db.scalars(select(Organization.slug))) == ["acme"]
        await tenant.db.execute(update(Subscriber).values(first_name="Changed"))
        await tenant.db.execute(delete(Subscriber))
        with pytest.raises(NotFound):
            await tenant.get(Subscriber, theirs.id)

    assert (await rival.subscriber("ann@example.com")).first_name == "Ann"


async def test_the_database_refuses_a_link_across_tenants(acme, rival):
    ann, their_tag = await acme.add_subscriber("ann@example.com"), await rival.add_tag("news")

    with pytest.raises(IntegrityError):
        async with acme.tenant() as tenant:
            await tenant.add(SubscriberTag(subscriber_id=ann.id, tag_id=their_tag.id, source="dashboard"))


async def test_plain_sql_must_name_the_organization(acme):
    async with acme.tenant() as tenant:
        with pytest.raises(UnscopedStatement, match=":org"):
            await tenant.sql("SELECT email FROM subscribers")


async def test_history_cannot_be_rewritten(site, acme):
    await acme.add_subscriber("ann@example.com")

    with pytest.raises(DBAPIError, match="append-only"):
        await site.sql("UPDATE subscription_history SET action = 'unsubscribe'")


BEFORE_POSTGRES_18 = import_module("migrations.versions.0038_ordered_ids").ORDERED


@pytest.mark.parametrize("new_id", ["uuid_v7()", f"CAST({BEFORE_POSTGRES_18} AS uuid)"], ids=["installed", "before 18"])
async def test_ids_made_in_sql_are_ordered_by_time(site, new_id):
    before = uuid7()
    await asyncio.sleep(0.002)
    made = await site.value(f"SELECT array_agg({new_id}) FROM generate_series(1, 1000)")
    await asyncio.sleep(0.002)

    times = [each.hex[:16] for each in (before, *made, uuid7())]
    assert (times, {each.version for each in made}, len(set(made))) == (sorted(times), {7}, 1000)
