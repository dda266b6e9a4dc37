"""The `start` and `web` commands, which run the web server."""

import asyncio
import socket
from contextlib import nullcontext

import click
import uvloop

from app import demo
from app.accounts import setup
from app.asgi import create_app
from app.cli import processes, runtime
from app.cli.processes import in_background
from app.core import logs
from app.core.config.settings import Settings
from app.core.db.database import Database
from app.maintenance import keys
from app.models.handles import across_tenants
from app.providers import registry
from app.web.observability import instrument

_port_option = click.option("--port", type=click.IntRange(1, 65535), help="Default: PORT, or 8000.")
_host_option = click.option("--host", help="Default: POSTWREN_HOST, or 127.0.0.1.")


@click.command()
@_port_option
@_host_option
@click.option("--demo", "with_demo", is_flag=True, help="Add a sample organization, whose mail never leaves.")
def start(port: int | None, host: str | None, with_demo: bool) -> None:
    """Run the database, migrations, web server and worker. Ctrl-C stops them all."""
    _serve(port, host, with_worker=True, with_demo=with_demo)


@click.command()
@_port_option
@_host_option
def web(port: int | None, host: str | None) -> None:
    """Run the web server alone."""
    _serve(port, host, with_worker=False, with_demo=False)


def _serve(port: int | None, host: str | None, *, with_worker: bool, with_demo: bool) -> None:
    async def serve(settings: Settings) -> None:
        stop = processes.stop_on_signal()
        schema = runtime.Schema.MIGRATED if with_worker else runtime.Schema.CURRENT
        async with runtime.open_database(settings, schema) as database, processes.open_queue(database):
            if with_demo:
                await demo.add_sample_organization(database)
            async with in_background(processes.supervise_worker(settings)) if with_worker else nullcontext():
                await _serve_web(database, listener, stop)

    processes.exit_cleanly_on_signal()
    given = {"PORT": port, "POSTWREN_HOST": host}
    loaded = runtime.load_settings({name: str(value) for name, value in given.items() if value}, serving=True)
    logs.configure(loaded.log_level, loaded.logs_json)
    with processes.listen(loaded) as listener, runtime.provide_database(loaded) as settings:
        uvloop.run(serve(settings))


async def _serve_web(database: Database, listener: socket.socket, stop: asyncio.Event) -> None:
    settings = database.settings
    runtime.remember_port(settings)
    async with across_tenants(database) as platform:
        await keys.record_use(platform)
        setup_link = await setup.link_if_needed(platform)
    lines = [f"Postwren is running at {settings.base_url}"]
    if settings.has_provider:
        provider = registry.get_for_installation(settings).name
        lines.append(f"Mail goes through {provider}, from @{settings.mail_from.domain}.")
    else:
        lines.append("No mail provider is set: mail stays in the built-in mailbox, and sign-in links appear here.")
    if setup_link:
        lines += ["", "Open this one-time link to create your account:", setup_link]
    app = instrument(create_app(database))
    async with in_background(processes.supervise_database(database)), processes.web_server(app, settings, listener):
        processes.tune_garbage_collection()
        print("", *lines, "", sep="\n", flush=True)
        await stop.wait()
