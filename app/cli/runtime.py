"""What every command needs: settings, a database, and an event loop."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from enum import Enum
from typing import TypeVar

import uvloop

from app.accounts import organizations
from app.core.config import settings
from app.core.config.settings import Settings
from app.core.db import embedded, migrations
from app.core.db.database import Database
from app.core.errors import Misconfigured, NotFound
from app.maintenance import keys
from app.models.handles import Actor, Platform, Source, Tenant, across_tenants
from app.providers import registry, stored

T = TypeVar("T")

OPERATOR = Actor(Source.COMMAND_LINE)
_LAST_PORT = "last-port"


class Schema(Enum):
    """What a command needs of the database's schema."""

    MIGRATED = "brought up to date"
    CURRENT = "refused unless it is up to date; the built-in database is brought up to date"
    ANY = "left to the command"


def load_settings(overrides: Mapping[str, str] | None = None, *, serving: bool = False) -> Settings:
    """Loads the settings. Unless `PORT` is set, printed links use the port that the server last listened on."""
    env = settings.environment() | dict(overrides or {})
    if not env.get("DATABASE_URL"):
        embedded.require_owner(settings.data_dir(env))
    if not serving and not env.get("PORT"):
        with suppress(OSError):
            env["PORT"] = (settings.data_dir(env) / _LAST_PORT).read_text()
    return settings.load(env, registry.list_settings())


def require_installation() -> None:
    """Refuses to create a new, empty database, as a command under cron with the wrong folder otherwise would."""
    env = settings.environment()
    folder = settings.data_dir(env)
    if not env.get("DATABASE_URL") and not embedded.find_owner(folder):
        raise Misconfigured(f"There is no Postwren database in {folder}. Set POSTWREN_DATA_DIR or DATABASE_URL.")


def remember_port(loaded: Settings) -> None:
    with suppress(OSError):
        (loaded.data_dir / _LAST_PORT).write_text(str(loaded.port))


@contextmanager
def provide_database(loaded: Settings | None = None) -> Iterator[Settings]:
    """Yields settings with a database URL. If none is set, the built-in server runs meanwhile."""
    loaded = loaded or load_settings()
    if loaded.database_url:
        yield loaded
    else:
        with embedded.embedded_postgres(loaded.data_dir) as url:
            yield replace(loaded, database_url=url, is_built_in=True)


def with_database(work: Callable[[Database], Awaitable[T]], schema: Schema = Schema.CURRENT) -> T:
    async def connect_and_work(loaded: Settings) -> T:
        async with open_database(loaded, schema) as database:
            return await work(database)

    with provide_database() as loaded:
        return uvloop.run(connect_and_work(loaded))


def with_platform(work: Callable[[Platform], Awaitable[T]]) -> T:
    """Runs the work in one transaction, in the operator's name."""

    async def in_transaction(database: Database) -> T:
        async with across_tenants(database, OPERATOR) as platform:
            return await work(platform)

    return with_database(in_transaction)


@asynccontextmanager
async def open_database(loaded: Settings, schema: Schema = Schema.CURRENT) -> AsyncIterator[Database]:
    async with aclosing(Database(loaded)) as database:
        if schema is not Schema.ANY:
            is_migrating = schema is Schema.MIGRATED or loaded.is_built_in
            await (migrations.migrate if is_migrating else migrations.require_current)(database)
            async with across_tenants(database) as platform:
                await keys.require_known(platform)
                if schema is Schema.MIGRATED:
                    await stored.seal_envelopes(platform)
        yield database


async def get_tenant(platform: Platform, slug: str) -> Tenant:
    if not (organization := await organizations.find_by_slug(platform, slug)):
        raise NotFound(f"There is no organization with the slug {slug!r}.")
    return await platform.tenant(organization)
