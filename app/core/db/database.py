"""Connections and transactions. Product code reaches them through the handles in `app.models.handles`."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, cast
from urllib.parse import parse_qsl, quote, urlencode
from uuid import UUID

import asyncpg
from saq import Queue
from sqlalchemy import ClauseElement, event, make_url, text
from sqlalchemy.exc import DBAPIError, DisconnectionError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, AsyncSession, create_async_engine
from sqlalchemy.orm import Session
from sqlalchemy.orm.exc import StaleDataError

from app.core import watchdog
from app.core.config.settings import Settings
from app.core.db.queue import Job, enqueue

# asyncpg raises InternalClientError when a statement meets the server's goodbye.
_CONNECTION_ERRORS = (OSError, asyncpg.InterfaceError, asyncpg.InternalClientError, PoolTimeout)
DATABASE_ERRORS = (*_CONNECTION_ERRORS, asyncpg.PostgresError, DBAPIError)

# asyncpg reads libpq URLs, but would pass these on as server settings, which the server refuses.
_LIBPQ_ONLY = ("connect_timeout", "channel_binding", "gssencmode", "keepalives", "tcp_user_timeout", "sslsni")
_PING_SECONDS, _CONNECT_SECONDS, _POOL_SECONDS = 5, 10, 30
_IDLE_SECONDS = 240  # A firewall or a load balancer may silently drop a connection after that.
_DIRECT_CONNECTIONS = 6
_SESSION = {"jit": "off", "application_name": f"postwren {secrets.token_hex(4)}"}  # One name for each process.


class Database:
    def __init__(self, settings: Settings, queue: Queue | None = None, *, prepared_statements: int = 100) -> None:
        """Each connection keeps that many `prepared_statements`, which take memory on the server."""
        self.settings = settings
        self.queue = queue
        self.dsn = _asyncpg_dsn(settings.database_url or "")
        self._direct: asyncio.Future[asyncpg.Pool[Any]] | None = None
        self.engine: AsyncEngine = create_async_engine(
            "postgresql+asyncpg://",
            creator=lambda: self.engine.dialect.loaded_dbapi.connect(
                self.dsn,
                timeout=_CONNECT_SECONDS,
                server_settings=_SESSION,
                prepared_statement_cache_size=prepared_statements,
            ),
            query_cache_size=3000,  # Postwren has more statements than the default of 500 holds.
            pool_use_lifo=True,  # The connection that was used last has the most statements prepared.
            pool_size=10,
            max_overflow=5,
            pool_recycle=_IDLE_SECONDS,
            pool_timeout=_POOL_SECONDS,
            hide_parameters=True,
        )
        event.listen(self.engine.sync_engine, "checkout", _refuse_dead)
        event.listen(self.engine.sync_engine, "checkin", _note_return)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator["Transaction"]:
        """Commits when the block ends, unless it raised or has already ended the transaction."""
        transaction = Transaction(self, await self.engine.connect())
        try:
            await transaction.connection.begin()
            yield transaction
            await transaction.commit()
        finally:
            await transaction.discard()

    async def one_statement(
        self, statement: str | ClauseElement, seconds: float = _CONNECT_SECONDS, /, **parameters: Any
    ) -> Any:
        """Runs and commits a statement in one round trip, and gives its first row.

        It bypasses SQLAlchemy's execution and the tenant's check, for requests that a whole list makes at once.
        """
        sql, names, constants = _positional(statement)
        parameters = constants | parameters
        if not self._direct:
            self._direct = asyncio.ensure_future(plain_pool(self.dsn, _DIRECT_CONNECTIONS, _SESSION))
        async with (await self._direct).acquire(timeout=seconds) as connection:
            try:
                return await connection.fetchrow(sql, *(parameters[name] for name in names), timeout=seconds)
            except TimeoutError:
                connection.terminate()  # Or giving it back would wait for the server too.
                raise

    async def aclose(self) -> None:
        direct, self._direct = self._direct, None
        if direct:
            (await direct).terminate()
        await self.engine.dispose()


class Transaction:
    """One database transaction, shared by every session opened on it."""

    def __init__(self, database: Database, connection: AsyncConnection) -> None:
        self.database = database
        self.connection = connection
        self._sessions: list[AsyncSession] = []
        self._jobs: list[tuple[Job, dict[str, str]]] = []

    def session(self, kind: type[Session] = Session, **info: Any) -> AsyncSession:
        session = AsyncSession(
            self.connection, sync_session_class=kind, info=info, join_transaction_mode="rollback_only"
        )
        self._sessions.append(session)
        return session

    async def driver(self) -> "asyncpg.Connection[Any]":
        """asyncpg's own connection, for COPY. Run a statement first, or the transaction has not begun."""
        return cast("asyncpg.Connection[Any]", (await self.connection.get_raw_connection()).driver_connection)

    def enqueue(self, job: Job, **arguments: str | UUID) -> None:
        """Enqueues the job once this transaction has committed."""
        call = job, {name: str(value) for name, value in arguments.items()}
        if call not in self._jobs:
            self._jobs.append(call)

    async def flush(self) -> None:
        for session in self._sessions:
            await session.flush()

    async def commit(self) -> None:
        if self.connection.closed:
            return
        await self.flush()
        await self.connection.commit()
        watchdog.report_progress()
        await self.discard()
        if self.database.queue:
            for job, arguments in self._jobs:
                await enqueue(self.database.queue, job, arguments)

    async def discard(self) -> None:
        """Rolls back whatever is not committed and returns the connection."""
        while self._sessions:
            await self._sessions.pop().close()
        if not self.connection.closed:
            await self.connection.close()


async def plain_pool(dsn: str, size: int, server_settings: dict[str, str]) -> "asyncpg.Pool[Any]":
    """A pool that does not reset a returned connection, which saves a round trip. Leave no state on one."""

    async def leave_as_it_is(_: object) -> None:
        pass

    return await asyncpg.create_pool(
        dsn,
        min_size=0,
        max_size=size,
        max_inactive_connection_lifetime=_IDLE_SECONDS,
        server_settings=server_settings,
        reset=leave_as_it_is,
        timeout=_CONNECT_SECONDS,
        command_timeout=60,
    )


@cache
def _positional(statement: str | ClauseElement) -> tuple[str, list[str], dict[str, Any]]:
    """Compiles it once: the SQL, the names of its parameters in order, and the values that it holds itself."""
    clause = text(statement) if isinstance(statement, str) else statement
    compiled: Any = clause.compile(dialect=make_url("postgresql+asyncpg://").get_dialect()())
    constants = {name: parameter.value for parameter, name in compiled.bind_names.items() if not parameter.required}
    return compiled.string, compiled.positiontup or [], constants


def _note_return(_connection: Any, record: Any) -> None:
    record.info["returned_at"] = time.monotonic()


def _refuse_dead(connection: Any, record: Any, _proxy: object) -> None:
    """Has the pool replace a dead connection. Unlike SQLAlchemy's ping, this spares a busy server and cannot hang."""
    driver = connection.driver_connection
    if not driver.is_closed() and time.monotonic() - record.info.get("returned_at", time.monotonic()) > 1:
        try:
            connection.run_async(lambda _: driver.execute("SELECT 1", timeout=_PING_SECONDS))
        except DATABASE_ERRORS:
            driver.terminate()
    if driver.is_closed():
        raise DisconnectionError


def _asyncpg_dsn(url: str) -> str:
    base, _, query = url.partition("?")
    kept = [(name, value) for name, value in parse_qsl(query) if not name.startswith(_LIBPQ_ONLY)]
    return f"{base}?{urlencode(kept, quote_via=quote)}" if kept else base


def describe_error(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "It does not answer in time"
    return " ".join(str(getattr(error, "orig", error)).split()).rstrip(".") or type(error).__name__


def is_transient(error: BaseException | None) -> bool:
    """Whether the same work may succeed later: a lost connection, a restart, a deadlock or a full server."""
    while error:
        if isinstance(error, _CONNECTION_ERRORS) and not isinstance(error, ValueError):
            return True
        if (getattr(error, "sqlstate", None) or "")[:2] in ("08", "40", "53", "57"):
            return True
        error = error.__cause__
    return False


def is_race(error: BaseException) -> bool:
    """Whether a row that this work had read was added or deleted by someone else before it could write."""
    return isinstance(error, StaleDataError) or (
        isinstance(error, DBAPIError) and getattr(error.orig, "sqlstate", None) in ("23503", "23505")
    )
