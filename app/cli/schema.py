"""The `migrate` command."""

import click

from app.cli.runtime import Schema, with_database
from app.core.db import migrations
from app.core.db.database import Database
from app.core.errors import Conflict
from app.models.handles import across_tenants
from app.providers import stored


@click.command()
@click.option("--to", "version", help="Another version than the newest, as an older Postwren's refusal names it.")
@click.option("--delete-newer-data", is_flag=True, help="Needed to go down, which deletes what only later ones hold.")
def migrate(version: str | None, delete_newer_data: bool) -> None:
    """Bring the database's schema up to date."""

    async def report(_: Database) -> None:
        print("The database is up to date.")

    async def go_to_version(database: Database) -> None:
        now = await migrations.get_version(database)
        migrations.require_known(now, "This database")
        if now and now > wanted and not delete_newer_data:
            raise Conflict(
                f"Going down from {now} to {wanted} deletes the tables and columns that came after it. "
                "Take a backup, then add --delete-newer-data."
            )
        if now and now >= stored.SINCE > wanted:
            async with across_tenants(database) as platform:
                await stored.make_envelopes(platform)
        await migrations.migrate(database, wanted)
        print(f"The database is at version {wanted}.")

    if not version:
        return with_database(report, Schema.MIGRATED)
    wanted, known = version, migrations.versions()
    if wanted not in known:
        raise click.BadParameter(f"The versions are {known[0]} to {known[-1]}.", param_hint="--to")
    with_database(go_to_version, Schema.ANY)
