"""Moves the time, both for Postwren in this process and for its database.

A test database has its own `now()` and `clock_timestamp()`, in a schema that its search path puts before Postgres's.
Column defaults and statements get those without knowing, so the product's SQL needs no edit.
"""

from datetime import UTC, datetime, timedelta

from app.core import clock

SEARCH_PATH = "public, test_clock, pg_catalog"
# Ids made in Python hold the real time. Those made in SQL must sort among them, so this binds them to it again.
KEEP_IDS_ON_REAL_TIME = """
    DO $$ DECLARE definition text := pg_get_functiondef('uuid_v7'::regproc);
    BEGIN SET LOCAL search_path = public; EXECUTE definition; END $$
"""


def define_functions(offset=timedelta()):
    """The SQL that sets a database's clock. Postgres inlines the functions, and plans anew when they are replaced."""
    shift = f"interval '{offset.total_seconds():f} s'"
    return "CREATE SCHEMA IF NOT EXISTS test_clock;" + "".join(
        f"CREATE OR REPLACE FUNCTION test_clock.{name}() RETURNS timestamptz LANGUAGE sql {volatility} PARALLEL SAFE"
        f" RETURN pg_catalog.{name}() + {shift};"
        for name, volatility in (("now", "STABLE"), ("clock_timestamp", "VOLATILE"))
    )


class Clock:
    """Keeps running after a jump. `run_sql` runs a statement in the test's database."""

    now = staticmethod(clock.now)

    def __init__(self, run_sql):
        self._run_sql = run_sql

    def advance(self, **span):
        self._move(clock.offset + timedelta(**span))

    def set(self, moment):
        self._move(datetime.fromisoformat(moment) - datetime.now(UTC))

    def reset(self):
        self._move(timedelta())

    def _move(self, offset):
        if offset != clock.offset:
            clock.offset = offset
            self._run_sql(define_functions(offset))
