"""One database for test after test. Making each its own, with cold connections, took longer than most tests do."""

import re
import time
from contextlib import ExitStack, aclosing, asynccontextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from unittest.mock import patch

from app.core import clock
from app.core.db.database import Database
from app.core.db.migrations import migrate
from app.delivery.engine.engine import Engine
from app.delivery.engine.outcome_store import OutcomeStore
from app.models.base import Base
from tests.support.clock import KEEP_IDS_ON_REAL_TIME, SEARCH_PATH, define_functions
from tests.support.database.postgres import Postgres

_ENGINE = "test_engine"  # The application name of the connections that `run_engine` keeps.
_SCHEMA_VERSION = """
    SELECT concat_ws(' ', (SELECT version_num FROM alembic_version), count(*), max(xmin::text::bigint)) FROM (
        SELECT xmin FROM pg_class WHERE relnamespace = 'public'::regnamespace
        UNION ALL SELECT xmin FROM pg_attrdef UNION ALL SELECT xmin FROM pg_constraint
    ) definitions
"""
_DISCONNECT_OTHERS = """
    SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database()
    AND backend_type = 'client backend' AND application_name NOT IN (current_setting('application_name'), $1)
"""
# A function, since Postgres keeps the plans of its statements.
_DEFINE_EMPTY = f"""
    CREATE SCHEMA test_support;
    CREATE FUNCTION test_support.empty() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        SET LOCAL session_replication_role = replica;  -- No foreign key is checked.
        {"".join(f"DELETE FROM {name};" for name in (*Base.metadata.tables, "saq_jobs", "saq_stats"))}
    END $$
"""
_DUMP = " UNION ALL ".join(
    f"SELECT '{name}', array_agg(t::text) FROM {name} t HAVING count(*) > 0" for name in Base.metadata.tables
)
_STORED_COLUMNS = """
    SELECT table_name, column_name, data_type FROM information_schema.columns
    WHERE table_schema = 'public' AND is_generated = 'NEVER'
"""
_TABLE_VERSIONS = " UNION ALL ".join(
    f"SELECT '{name}', concat(count(*), ' ', max(xmin::text::bigint)) FROM {name}" for name in Base.metadata.tables
)
_NEXT_WRITE = "SELECT pg_snapshot_xmax(pg_current_snapshot())"


@dataclass
class Snapshot:
    """All rows after some steps of set-up, what the last step returned, and the snapshots of further steps."""

    rows: dict
    result: object = None
    taken_at: float = field(default_factory=time.time)
    next_steps: dict = field(default_factory=dict)


class ReusableDatabase:
    def __init__(self, postgres, database, settings_for):
        self._postgres, self._database, self._settings_for = postgres, database, settings_for
        self._cleanup, self._settings, self._engine_pool = ExitStack(), None, None
        self._migrated = None  # The snapshot of a new database.

    async def reset(self):
        """Empties it, or makes a new one if the last test changed its schema or left something running."""
        if self._settings and await self._is_reusable():
            await self._load(self._migrated)
        else:
            await self._create()
        self._database.settings, self._database.queue = self._settings, None
        return self._database

    async def cached(self, step, build):
        """Returns `await build()`, or loads the rows and the result that this step of set-up gave in an earlier test.

        That needs the same steps before it, the same settings, and no other write since the reset. `build` must have
        no effect outside the database, and nobody may change its result.
        """
        async with self._connect() as connection:
            is_untouched = not clock.offset and await connection.fetchval(_NEXT_WRITE) == self._next_write
        if not is_untouched or self._database.dsn != self._dsn:
            return await build()
        settings = self._database.settings
        changed = [(name, value) for name, value in vars(settings).items() if value != getattr(self._settings, name)]
        key = step, re.sub(r"\b\d{5}\b", "PORT", repr(changed))
        known = self._loaded.next_steps
        if key in known:
            await self._load(known[key])
        else:
            known[key] = await self._take_snapshot(await build())
        return known[key].result

    async def checkpoint(self):
        """Returns a function that undoes all writes since now, and gives the names of the tables that had any."""
        async with self._connect() as connection:
            rows, versions = dict(await connection.fetch(_DUMP)), dict(await connection.fetch(_TABLE_VERSIONS))

        async def roll_back():
            async with self._connect() as connection:
                changed = {name for name, now in await connection.fetch(_TABLE_VERSIONS) if now != versions[name]}
                if changed:
                    async with connection.transaction():
                        await connection.execute("SET LOCAL session_replication_role = replica")
                        for name in changed:
                            await connection.fetch(f"DELETE FROM {name}")
                            await connection.fetch(self._inserts[name], rows.get(name, []), timedelta())
                    versions.update(await connection.fetch(_TABLE_VERSIONS))
            return changed

        return roll_back

    def run_sql(self, statement):
        Postgres(self._settings.database_url).run(statement)

    @asynccontextmanager
    async def run_engine(self):
        """The send engine, on connections that outlive it. A new one costs Postgres more than a test's mail does."""
        if self._database.dsn != self._dsn:
            async with Engine.running(self._database):
                yield
            return
        if not self._engine_pool:
            dsn = f"{self._dsn}{'&' if '?' in self._dsn else '?'}application_name={_ENGINE}"
            self._engine_pool = (await OutcomeStore.open(dsn)).pool
        store = OutcomeStore(_BorrowedPool(self._engine_pool))

        async def open_store(_dsn):
            patched.stop()
            return store

        patched = patch.object(OutcomeStore, "open", open_store)
        patched.start()
        try:
            async with Engine.running(self._database):
                yield
        finally:
            if store._connection:
                await self._engine_pool.release(store._connection)

    async def aclose(self):
        pool, self._engine_pool = self._engine_pool, None
        if pool:
            pool.terminate()
        await self._database.aclose()
        self._cleanup.close()

    async def _create(self):
        await self.aclose()
        name = self._cleanup.enter_context(self._postgres.database(template=self._postgres.migrated))
        self._postgres.run(f"ALTER DATABASE {name} SET search_path = {SEARCH_PATH}")
        self._settings = self._settings_for(self._postgres.url_of(name))
        self._database.dsn = self._dsn = Database(self._settings).dsn
        async with self._connect() as connection:
            self._schema_version = await connection.fetchval(_SCHEMA_VERSION)
            if not self._migrated:
                self._columns = await connection.fetch(_STORED_COLUMNS)
                self._inserts = {name: self._insert_into(name) for name in Base.metadata.tables}
                self._migrated = await self._take_snapshot(None)
            self._loaded, self._next_write = self._migrated, await connection.fetchval(_NEXT_WRITE)

    async def _is_reusable(self):
        if self._database.dsn != self._dsn or self._database.engine.pool.checkedout():
            return False
        async with self._connect() as connection:
            await connection.fetch(_DISCONNECT_OTHERS, _ENGINE)
            return await connection.fetchval(_SCHEMA_VERSION) == self._schema_version

    async def _take_snapshot(self, result):
        async with self._connect() as connection:
            self._loaded = Snapshot(dict(await connection.fetch(_DUMP)), result)
            self._next_write = await connection.fetchval(_NEXT_WRITE)
        return self._loaded

    async def _load(self, snapshot):
        age = timedelta(seconds=time.time() - snapshot.taken_at)
        async with self._connect() as connection:
            async with connection.transaction():
                await connection.fetch("SELECT test_support.empty()")
                for name, rows in snapshot.rows.items():
                    await connection.fetch(self._inserts[name], rows, age)
            self._loaded, self._next_write = snapshot, await connection.fetchval(_NEXT_WRITE)

    def _insert_into(self, table):
        """Takes a snapshot's rows and its age. Each time is moved by that, as if the row had just been written."""
        columns = {f'"{name}"': kind for owner, name, kind in self._columns if owner == table}
        values = (f"{name} + $2" if kind == "timestamp with time zone" else name for name, kind in columns.items())
        return f"""
            INSERT INTO {table} ({", ".join(columns)})
            SELECT {", ".join(values)} FROM unnest($1::text[]::{table}[]) WHERE $2::interval IS NOT NULL
        """

    @asynccontextmanager
    async def _connect(self):
        async with self._database.engine.connect() as connection:
            yield (await connection.get_raw_connection()).driver_connection


class _BorrowedPool:
    def __init__(self, pool):
        self._pool = pool

    def __getattr__(self, name):
        return getattr(self._pool, name)

    def terminate(self):
        pass


async def prepare_template(settings):
    """Migrates the empty database that the reusable one is copied from."""
    postgres = Postgres(settings.database_url)
    name = settings.database_url.partition("?")[0].rpartition("/")[2]
    postgres.run(define_functions(), f"ALTER DATABASE {name} SET search_path = {SEARCH_PATH}")
    async with aclosing(Database(settings)) as database:
        await migrate(database)
    postgres.run(KEEP_IDS_ON_REAL_TIME, _DEFINE_EMPTY)
