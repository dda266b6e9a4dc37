"""What every command needs: settings, a database, and an event loop."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

import uvloop

from app.accounts import organizations
from app.core import migrations, settings
from app.core.database import Database
from app.core.embedded import embedded_postgres
from app.core.errors import Misconfigured, NotFound
from app.core.settings import Settings
from app.models.handles import Actor, Platform, Source, Tenant

T = TypeVar("T")

OPERATOR = Actor(Source.COMMAND_LINE)
_LAST_PORT = "last-port"


def load_settings(overrides: Mapping[str, str] | None = None, *, serving: bool = False) -> Settings:
    """A command that prints links uses the port that the server last listened on, unless `PORT` says otherwise."""
    env = settings.environment() | dict(overrides or {})
    if not serving and not env.get("PORT"):
        with suppress(OSError):
            env["PORT"] = (settings.data_dir(env) / _LAST_PORT).read_text()
    return settings.load(env)


def remember_port(loaded: Settings) -> None:
    with suppress(OSError):
        (loaded.data_dir / _LAST_PORT).write_text(str(loaded.port))


@contextmanager
def configured(loaded: Settings | None = None) -> Iterator[Settings]:
    """Settings with a database URL, that of the built-in server if no other is set."""
    loaded = loaded or load_settings()
    if loaded.database_url:
        yield loaded
    else:
        with embedded_postgres(loaded.data_dir) as url:
            yield replace(loaded, database_url=url)


def with_database(work: Callable[[Database], Awaitable[T]], *, migrate: bool = False) -> T:
    async def connect_and_work(loaded: Settings) -> T:
        async with ready_database(loaded, migrate=migrate or is_built_in) as database:
            return await work(database)

    is_built_in = not (loaded := load_settings()).database_url
    with configured(loaded) as loaded:
        return uvloop.run(connect_and_work(loaded))


@asynccontextmanager
async def ready_database(loaded: Settings, *, migrate: bool) -> AsyncIterator[Database]:
    database = Database(loaded)
    try:
        if migrate:
            await migrations.migrate(database)
        elif not await migrations.is_migrated(database):
            raise Misconfigured("The database is not up to date. Run `postwren migrate` first.")
        yield database
    finally:
        await database.close()


async def tenant_named(platform: Platform, slug: str) -> Tenant:
    if not (organization := await organizations.by_slug(platform, slug)):
        raise NotFound(f"There is no organization with the slug {slug!r}.")
    return await platform.tenant(organization)


def log_to_console() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("app").setLevel(logging.INFO)
    # It warns at every stop that its idle tasks were cancelled.
    logging.getLogger("saq").setLevel(logging.ERROR)
