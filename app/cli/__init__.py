"""The `postwren` command. Its names, flags and outputs are public."""

import gc
import os
import sys
from typing import NoReturn

import click

from app.cli import accounts, billing, bounces, exports, imports, serving
from app.core.database import DATABASE_ERRORS
from app.core.errors import PostwrenError


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="postwren")
def postwren() -> None:
    """A self-hostable email subscription platform."""


for command in (
    *serving.COMMANDS,
    *accounts.COMMANDS,
    *imports.COMMANDS,
    *exports.COMMANDS,
    *bounces.COMMANDS,
    *billing.COMMANDS,
):
    postwren.add_command(command)


def main() -> None:
    gc.freeze()  # Or each full collection during an import or an export walks every loaded module.
    try:
        postwren(prog_name="postwren", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        _fail(error.format_message(), error.exit_code)
    except click.ClickException as error:
        _fail(f"postwren: {error.format_message()}", error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except BrokenPipeError:
        os._exit(141)
    except PostwrenError as error:
        _fail(f"postwren: {error}")
    except DATABASE_ERRORS as error:
        cause = " ".join(str(getattr(error, "orig", error)).split()) or type(error).__name__
        _fail(f"postwren: The database cannot be used: {cause}")


def _fail(message: str, status: int = 1) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
