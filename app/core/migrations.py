"""Brings the schema up to date, and tells whether it is."""

from functools import cache

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

from app.core import paths
from app.core.database import Database
from app.core.queue import make_queue


async def migrate(database: Database) -> None:
    async with database.engine.begin() as connection:
        await connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('postwren migrations'))"))
        await connection.run_sync(lambda sync: command.upgrade(alembic_config(sync), "head"))
        # SAQ makes its tables on first connecting, and does not wait for another process that is doing so.
        queue = make_queue(database.settings)
        await queue.connect()
        await queue.disconnect()


async def is_migrated(database: Database) -> bool:
    async with database.engine.connect() as connection:
        current = await connection.run_sync(lambda sync: MigrationContext.configure(sync).get_current_revision())
    return current == _head()


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(paths.MIGRATIONS).replace("%", "%%"))
    return config


@cache
def _head() -> str | None:
    return ScriptDirectory.from_config(alembic_config()).get_current_head()
