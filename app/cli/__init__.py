"""The `postwren` command. Its names, flags and outputs are public."""

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from app.core.db.database import DATABASE_ERRORS, describe_error
from app.core.errors import PostwrenError

# A command is imported only when it is called, as the web application takes seconds to load.
_COMMANDS = {
    "start": "serving.start",
    "web": "serving.web",
    "worker": "worker.worker",
    "migrate": "schema.migrate",
    "org": "accounts.org",
    "login-link": "accounts.login_link",
    "import": "imports.import_",
    "export": "exports.export_",
    "bounce": "bounces.bounce",
    "stripe": "billing.stripe",
    "backup": "backups.backup",
    "restore": "backups.restore",
    "key": "keys.key",
    "doctor": "doctor.examine",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, _, name = _COMMANDS[cmd_name].partition(".")
        # Otherwise each full collection, now and during an import or an export, walks every loaded module.
        gc.disable()
        command: click.Command = getattr(import_module(f"app.cli.{module}"), name)
        gc.freeze()
        gc.enable()
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="postwren")
def postwren() -> None:
    """A self-hostable email subscription platform."""


def main() -> None:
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
        _fail(f"postwren: The database cannot be used: {describe_error(error)}. `postwren doctor` may say more.")


def _fail(message: str, status: int = 1) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
