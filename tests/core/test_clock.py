"""The tests' clock moves every time that Postwren writes or compares."""

from datetime import timedelta

import pytest
from sqlalchemy import DateTime

from app.models.base import Base


def is_close(moment, other):
    return abs(moment - other) < timedelta(hours=1)


async def test_it_reaches_the_models_defaults(site, acme, api, clock):
    clock.advance(days=10)
    tag = await acme.add_tag("news")
    assert is_close(tag.created_at, clock.now())

    clock.advance(days=10)
    await api.patch(f"tags/{tag.id}", description="Changed")
    assert is_close(await site.value("SELECT updated_at FROM tags"), clock.now())


async def test_it_reaches_the_default_of_every_column(site, clock):
    clock.advance(days=10)
    defaults = await site.sql("""
        SELECT table_name || '.' || column_name, column_default FROM information_schema.columns
        WHERE table_schema = 'public' AND data_type LIKE 'timestamp%' AND column_default IS NOT NULL
    """)
    columns = (column for table in Base.metadata.tables.values() for column in table.columns)
    declared = {str(c) for c in columns if c.server_default and isinstance(getattr(c.type, "impl", c.type), DateTime)}

    assert {name for name, _ in defaults} == declared
    for default in {default for _, default in defaults}:
        assert is_close(await site.value(f"SELECT {default}"), clock.now()), default


@pytest.mark.parametrize("function", ["now()", "clock_timestamp()"])
async def test_it_reaches_a_statement_that_is_already_prepared(site, clock, function):
    for _ in range(8):  # Postgres keeps a plan from the sixth run on.
        assert is_close(await site.value(f"SELECT {function}"), clock.now())
        clock.advance(days=1)


async def test_it_reaches_the_send_engine(site, acme, api, smtp, clock):
    await api.create("emails/send", template_slug=(await acme.add_template()).slug, to="ann@example.com")
    await site.sql("UPDATE email_sends SET due_at = due_at + interval '9 days'")

    clock.advance(days=10)
    await site.deliver()

    assert is_close(await site.value("SELECT sent_at FROM email_sends"), clock.now())


async def test_ids_from_sql_and_from_python_still_sort_together(site, acme, clock):
    clock.advance(days=10)

    earlier = await site.value("SELECT uuid_v7(), pg_sleep(0.003)")

    assert earlier < (await acme.add_tag("news")).id
