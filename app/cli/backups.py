"""The `backup` and `restore` commands."""

from pathlib import Path

import click
from rich.console import Console
from sqlalchemy import select

from app.cli.runtime import Schema, require_installation, with_database
from app.core.db import migrations
from app.core.db.database import Database
from app.core.errors import Conflict
from app.core.text.words import pluralize
from app.maintenance import backlog, backups, keys
from app.models.accounts import Organization
from app.models.handles import across_tenants

_MAIL_WAITS = "Mail is waiting that may have been sent since. To pause or cancel it, run `postwren web` alone first."


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--without-key", is_flag=True, help="Leave out the secret key that is kept in the data folder.")
def backup(file: Path, without_key: bool) -> None:
    """Write a consistent copy of all data to FILE, also while Postwren runs."""

    async def work(database: Database) -> None:
        if not await migrations.get_version(database):
            raise Conflict("This database has never been used, so there is nothing to back up.")
        async with across_tenants(database) as platform:
            await keys.require_known(platform)
            if not await platform.db.scalar(select(Organization.id).limit(1)):
                raise Conflict("This database has no organization, so there is nothing to back up.")
        with_keys = database.settings.keeps_keys and not without_key
        with Console(stderr=True).status("Copying") as status:
            manifest = await backups.back_up(database, file, with_keys=with_keys, progress=status.update)
        print(f"Wrote {_describe(manifest)} to {file}.")
        if with_keys:
            print("It holds the secret key too, so it is all that a restore needs. Keep it safe.")
        else:
            print("It does not hold the secret key. Keep that too, with any old ones, or it cannot be restored.")

    require_installation()
    with_database(work, Schema.ANY)  # So that new code can copy the data before it migrates it.


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Load a backup into an empty database. One that has data, or on which Postwren runs, is refused."""

    async def work(database: Database) -> None:
        with Console(stderr=True).status("Reading") as status:
            manifest = await backups.restore(database, file, status.update)
        print(f"Restored {_describe(manifest)}, as of {manifest.made_at:%Y-%m-%d %H:%M} UTC.")
        async with across_tenants(database) as platform:
            waiting = sum(each.depth for each in await backlog.measure(platform) if each.kind in ("mail", "schedules"))
        if waiting:
            print(_MAIL_WAITS)

    with_database(work, Schema.ANY)


def _describe(manifest: backups.Manifest) -> str:
    organizations, subscribers = (manifest.tables[name].rows for name in ("organizations", "subscribers"))
    return f"{pluralize(organizations, 'organization')} and {pluralize(subscribers, 'subscriber')}"
