"""One database for test after test. Making each its own, with cold connections, took longer than most tests do."""

from contextlib import ExitStack

from app.core.db.database import Database
from app.models.base import Base

_SEEDED = ("plans", "plan_prices", "plan_features")
_SCHEMA = """
    SELECT (SELECT version_num FROM alembic_version), count(*), max(xmin::text::bigint) FROM (
        SELECT xmin FROM pg_class WHERE relnamespace = 'public'::regnamespace
        UNION ALL SELECT xmin FROM pg_attrdef UNION ALL SELECT xmin FROM pg_constraint
    ) definitions
"""
_EMPTYING = ";".join(
    [
        "SET LOCAL session_replication_role = replica",  # No foreign key is checked.
        """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database()
           AND backend_type = 'client backend' AND application_name <> current_setting('application_name')""",
        *(f"DELETE FROM {name}" for name in (*Base.metadata.tables, "saq_jobs", "saq_stats")),
        *(f"INSERT INTO {name} SELECT * FROM seed.{name}" for name in _SEEDED),
    ]
)


class ReusableDatabase:
    def __init__(self, postgres, database, settings_for):
        self._postgres, self._database, self._settings_for = postgres, database, settings_for
        self._made, self._settings = ExitStack(), None

    async def prepare(self):
        """Empties it, or makes a new one if the last test changed its schema or left something running."""
        if self._settings and await self._is_as_it_was():
            await self._run("execute", _EMPTYING)
        else:
            await self.aclose()
            name = self._made.enter_context(self._postgres.database(template=self._postgres.migrated))
            self._settings = self._settings_for(self._postgres.url_of(name))
            self._database.dsn = self._dsn = Database(self._settings).dsn
            copies = (f"CREATE TABLE seed.{name} AS TABLE {name}" for name in _SEEDED)
            await self._run("execute", ";".join(["CREATE SCHEMA seed", *copies]))
            self._schema = await self._run("fetchrow", _SCHEMA)
        self._database.settings, self._database.queue = self._settings, None
        return self._database

    async def aclose(self):
        await self._database.aclose()
        self._made.close()

    async def _is_as_it_was(self):
        is_idle = self._database.dsn == self._dsn and not self._database.engine.pool.checkedout()
        return is_idle and await self._run("fetchrow", _SCHEMA) == self._schema

    async def _run(self, method, sql):
        async with self._database.engine.connect() as connection:
            return await getattr((await connection.get_raw_connection()).driver_connection, method)(sql)
