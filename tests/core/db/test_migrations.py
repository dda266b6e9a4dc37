import asyncio

import pytest
from alembic import command

from app.core.db.migrations import alembic_config, get_version, migrate, versions
from app.models.base import Base, TenantRow
from tests.conftest import settings_for
from tests.support.programs.installation import Installation


async def alembic(database, action, *arguments):
    async with database.engine.begin() as connection:
        await connection.run_sync(lambda sync: action(alembic_config(sync), *arguments))


async def test_the_migrations_give_the_schema_that_the_models_describe(database):
    await alembic(database, command.check)  # Raises on any drift.

    assert await get_version(database) == versions()[-1]


async def test_every_migration_can_be_undone_and_done_again(site, acme):
    await acme.add_subscriber("ann@example.com")

    await alembic(site.database, command.downgrade, "base")

    tables = await site.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^saq_'")
    assert tables == [("alembic_version",)]
    assert (await site.visitor().get("/health")).status == 503
    await migrate(site.database)
    assert (await site.visitor().get("/health")).status == 200


async def test_two_processes_can_migrate_at_once(postgres, folder):
    with postgres.database() as name:
        installation = Installation(folder, settings_for(postgres.url_of(name)))

        results = await asyncio.gather(installation.run("migrate"), installation.run("migrate"))

    assert [(result.status, result.err) for result in results] == [(0, "")] * 2


def test_a_link_between_tenant_tables_includes_the_organization():
    tenant_tables = {mapper.local_table for mapper in Base.registry.mappers if issubclass(mapper.class_, TenantRow)}
    links = [
        key for table in tenant_tables for key in table.foreign_key_constraints if key.referred_table in tenant_tables
    ]

    assert len(links) >= 8
    assert [key.name for key in links if "organization_id" not in key.column_keys] == []


async def test_data_stays_in_place_down_through_each_version_and_up_again(site, acme, create_records):
    await create_records(acme)
    await acme.add_subscriber("gone@example.net", status="unsubscribed")
    kept = """
        SELECT email, status, metadata, (SELECT count(*) FROM subscription_history WHERE subscriber_id = s.id),
               (SELECT count(*) FROM subscriber_tags WHERE subscriber_id = s.id)
        FROM subscribers s ORDER BY id
    """
    before, with_subscribers = await site.sql(kept), versions()[2:]

    for version in [*reversed(with_subscribers), *with_subscribers]:
        await migrate(site.database, version)
        assert (await get_version(site.database), await site.sql(kept)) == (version, before)

    await site.database.aclose()
    await alembic(site.database, command.check)
    assert await acme.listed() == ["ann", "bo", "gone"]


@pytest.mark.parametrize("arguments", [["migrate"], ["web"], ["worker"]])
async def test_newer_data_under_older_code_is_refused(site, folder, arguments):
    await site.sql("UPDATE alembic_version SET version_num = '9999'")

    result = await Installation(folder, site.database.settings).run(*arguments)

    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert result.err.startswith("postwren: This database is from a newer Postwren: its schema is 9999")


async def test_going_down_must_be_meant(site, folder):
    installation, earlier = Installation(folder, site.database.settings), versions()[-2]

    refused = await installation.run("migrate", "--to", earlier)
    assert (refused.status, await get_version(site.database)) == (1, versions()[-1])
    await installation.run("migrate", "--to", earlier, refused.err.split()[-1].rstrip("."))

    assert await get_version(site.database) == earlier
