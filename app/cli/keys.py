"""The `key` commands."""

import click

from app.cli.runtime import OPERATOR, Schema, load_settings, require_installation, with_database
from app.core.config import key_file
from app.core.db import migrations
from app.core.db.database import Database
from app.core.security.signing import Keys
from app.core.text.words import pluralize
from app.maintenance import keys
from app.models.handles import across_tenants


@click.group()
def key() -> None:
    """Rotate the secret key: `rotate`, restart, `reseal`."""


@key.command()
def rotate() -> None:
    """Make a new secret key. The old one stays, to verify the links in mail already sent."""
    require_installation()
    settings, new = load_settings(), key_file.new_key()
    if settings.keeps_keys:
        key_file.replace(settings.data_dir, Keys(new, tuple(each.current for each in settings.keys.each())))
        print(f"A new key is now first in {settings.data_dir / key_file.NAME}.")
    else:
        print("Put the present POSTWREN_SECRET_KEY at the front of POSTWREN_OLD_SECRET_KEYS, and set:")
        print(f"POSTWREN_SECRET_KEY={new}")
    print("Then restart every Postwren process, and run `postwren key reseal`.")


@key.command()
@click.option(
    "--give-up-lost",
    is_flag=True,
    help="Go on without a key that is lost. Links in mail sent under it stop working, and organizations must enter "
    "their providers' settings, add their domains and rotate their webhook secrets again.",
)
def reseal(give_up_lost: bool) -> None:
    """Encrypt every stored secret under the current key. Safe to repeat."""

    async def work(database: Database) -> keys.ResealResult:
        await migrations.require_current(database)
        async with across_tenants(database, OPERATOR) as platform:
            return await keys.reseal(platform, gives_up_lost=give_up_lost)

    require_installation()
    result = with_database(work, Schema.ANY if give_up_lost else Schema.CURRENT)
    lost = f", and gave up {result.lost:,}" if give_up_lost else ""
    print(f"Moved {pluralize(result.moved, 'secret')} to the current key{lost}. Old keys now only verify old links.")
