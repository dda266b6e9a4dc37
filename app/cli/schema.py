import click

from app.cli.runtime import Schema, with_database
from app.core import migrations
from app.core.database import Database


@click.command()
@click.option("--to", "version", help="An earlier version, such as 0017. Going down deletes what only later ones hold.")
def migrate(version: str | None) -> None:
    """Bring the database's schema up to date."""

    async def report(_: Database) -> None:
        print("The database is up to date.")

    if not version:
        return with_database(report, Schema.MIGRATED)
    if version not in (known := migrations.versions()):
        raise click.BadParameter(f"The versions are {known[0]} to {known[-1]}.", param_hint="--to")
    with_database(lambda database: migrations.migrate(database, version), Schema.ANY)
    print(f"The database is at version {version}.")
