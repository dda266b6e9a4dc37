"""The `bounce` command, to which a mail server pipes returned mail."""

import os
import sys

import click

from app.cli.runtime import with_database
from app.core.db.database import DATABASE_ERRORS
from app.core.errors import Misconfigured
from app.delivery.feedback import feedback
from app.mail.bounces import reports


@click.command()
def bounce() -> None:
    """Take one returned mail from standard input, as a mail server's pipe gives it."""
    returned = reports.parse(sys.stdin.buffer.read(reports.MAX_BYTES))
    while sys.stdin.buffer.read(reports.MAX_BYTES):  # A mail server takes a pipe that closes early for a failure.
        pass
    if not returned.report:
        return print("Ignored: it reports no bounce and no complaint.")
    try:
        effect = with_database(lambda database: feedback.process_returned(database, returned))
    except (*DATABASE_ERRORS, Misconfigured) as error:
        print(f"postwren: It could not be stored: {' '.join(str(error).split())}", file=sys.stderr)
        sys.exit(os.EX_TEMPFAIL)  # The mail server keeps it and tries again.
    if not effect:
        return print("Ignored: it is about no mail that Postwren sent.")
    print(f"Recorded: {effect.kind}." if effect.is_new else f"Already known: {effect.kind}.")
