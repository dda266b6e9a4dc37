"""Moves the schema between versions, and tells which one a database has."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text
from sqlalchemy.ext.asyncio import AsyncConnection

from app.core import paths
from app.core.db.database import Database
from app.core.db.queue import make_queue
from app.core.errors import Misconfigured

OLDEST_POSTGRES = 15


async def migrate(database: Database, version: str = "head") -> None:
    async with changing_schema(database) as connection:
        await migrate_to(connection, version)


@asynccontextmanager
async def changing_schema(database: Database) -> AsyncIterator[AsyncConnection]:
    """One transaction, which others who would change the schema wait for."""
    async with database.engine.begin() as connection:
        await require_supported_server(connection)
        await connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('postwren migrations'))"))
        yield connection
        # SAQ makes its tables on first connecting, and does not wait for another process that is doing so.
        queue = make_queue(database.settings)
        await queue.connect()
        await queue.disconnect()


async def migrate_to(connection: AsyncConnection, version: str) -> None:
    """Migrates up or down, to a version's number, to "head" or to "base"."""
    order = ["base", *versions(), "head"]
    now = await read_version(connection)
    require_known(now, "This database")
    move = command.downgrade if order.index(version) < order.index(now or "base") else command.upgrade
    if now and now != (versions()[-1] if version == "head" else version):
        await connection.execute(text("LOCK alembic_version"))  # It waits for a backup to end, and a backup for it.
    await connection.run_sync(lambda sync: move(alembic_config(sync), version))


async def get_version(database: Database) -> str | None:
    async with database.engine.connect() as connection:
        return await read_version(connection)


async def read_version(connection: AsyncConnection) -> str | None:
    return await connection.run_sync(lambda sync: MigrationContext.configure(sync).get_current_revision())


async def require_current(database: Database) -> None:
    version = await get_version(database)
    require_known(version, "This database")
    if is_behind(version):
        raise Misconfigured("The database is not up to date. Run `postwren migrate` first.")


def is_behind(version: str | None) -> bool:
    return version is None or version in versions()[:-1]


def require_known(version: str | None, what: str) -> None:
    if version and version not in versions():
        raise Misconfigured(
            f"{what} is from a newer Postwren: its schema is {version}, and this one knows up to {versions()[-1]}. "
            "Nothing was changed. Upgrade Postwren, "
            f"or use the newer one to run `postwren migrate --to {versions()[-1]}`."
        )


async def require_supported_server(connection: AsyncConnection) -> None:
    if (major := postgres_version(connection)) < OLDEST_POSTGRES:
        raise Misconfigured(f"Postwren needs PostgreSQL {OLDEST_POSTGRES} or newer, and DATABASE_URL names a {major}.")
    if (encoding := await connection.scalar(text("SHOW server_encoding"))) != "UTF8":
        raise Misconfigured(f"The database's encoding is {encoding}. Create it with ENCODING 'UTF8'.")


def postgres_version(connection: AsyncConnection) -> int:
    return int((connection.dialect.server_version_info or [0])[0])


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(paths.MIGRATIONS).replace("%", "%%"))
    return config


@cache
def versions() -> list[str]:
    """The schema's versions, oldest first."""
    return [script.revision for script in ScriptDirectory.from_config(alembic_config()).walk_revisions()][::-1]
