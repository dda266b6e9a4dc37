"""Alembic's entry point. Postwren hands it a connection; the `alembic` command makes its own."""

import asyncio

from advanced_alchemy.types import DateTimeUTC
from alembic import context
from sqlalchemy import Connection

from app.cli.runtime import provide_database
from app.core.db.database import Database
from app.models.base import Base


def run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=Base.metadata,
        compare_server_default=True,
        include_name=lambda name, kind, _parents: not (kind == "table" and name.startswith("saq_")),
        render_item=lambda _kind, item, _context: isinstance(item, DateTimeUTC) and "sa.DateTime(timezone=True)",
    )
    with context.begin_transaction():
        context.run_migrations()


async def connect_and_run(database: Database) -> None:
    async with database.engine.begin() as connection:
        await connection.run_sync(run)
    await database.aclose()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with provide_database() as settings:
        asyncio.run(connect_and_run(Database(settings)))
