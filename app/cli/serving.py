"""The commands that keep running, and `migrate`."""

import asyncio
import gc
import socket

import click
import uvloop

from app import demo
from app.accounts import setup
from app.asgi import create_app
from app.cli import processes, runtime
from app.core.database import Database
from app.core.settings import Settings
from app.models.handles import across_tenants
from app.worker import work

_port_option = click.option("--port", type=click.IntRange(1, 65535), help="Default: PORT, or 8000.")
_host_option = click.option("--host", help="Default: POSTWREN_HOST, or 127.0.0.1.")


@click.command()
@_port_option
@_host_option
@click.option("--demo", "with_demo", is_flag=True, help="Add a sample organization, whose mail never leaves.")
def start(port: int | None, host: str | None, with_demo: bool) -> None:
    """Run the database, migrations, web server and worker. Ctrl-C stops them all."""

    async def serve(settings: Settings) -> None:
        stop = processes.stop_on_signal()
        async with runtime.ready_database(settings, migrate=True) as database, processes.queue_for(database):
            if with_demo:
                await demo.add_sample_organization(database)
            async with processes.child_worker(settings):
                await _serve_web(database, listener, stop)

    loaded = _serving_settings(port, host)
    with processes.listen(loaded) as listener, runtime.configured(loaded) as settings:
        uvloop.run(serve(settings))


@click.command()
@_port_option
@_host_option
def web(port: int | None, host: str | None) -> None:
    """Run the web server alone."""

    async def serve(settings: Settings) -> None:
        stop = processes.stop_on_signal()
        is_built_in = not loaded.database_url
        async with runtime.ready_database(settings, migrate=is_built_in) as database, processes.queue_for(database):
            await _serve_web(database, listener, stop)

    loaded = _serving_settings(port, host)
    with processes.listen(loaded) as listener, runtime.configured(loaded) as settings:
        uvloop.run(serve(settings))


@click.command()
@click.option("--until-stdin-closes", is_flag=True, hidden=True)
def worker(until_stdin_closes: bool) -> None:
    """Run a worker alone. It sends mail and runs imports."""

    async def run(database: Database) -> None:
        stop = processes.stop_on_signal()
        if until_stdin_closes:
            processes.stop_when_stdin_closes(stop)
        else:
            print("The Postwren worker is running.", flush=True)
        # Sending makes many short-lived objects, and each full collection would walk every loaded module.
        gc.freeze()
        gc.set_threshold(20_000)
        async with processes.queue_for(database) as queue:
            await work(database, queue, stop)

    runtime.log_to_console()
    runtime.with_database(run)


@click.command()
def migrate() -> None:
    """Bring the database's schema up to date."""

    async def report(_: Database) -> None:
        print("The database is up to date.")

    runtime.with_database(report, migrate=True)


def _serving_settings(port: int | None, host: str | None) -> Settings:
    runtime.log_to_console()
    processes.exit_cleanly_on_signal()
    given = {"PORT": port, "POSTWREN_HOST": host}
    return runtime.load_settings({name: str(value) for name, value in given.items() if value}, serving=True)


async def _serve_web(database: Database, listener: socket.socket, stop: asyncio.Event) -> None:
    settings = database.settings
    runtime.remember_port(settings)
    async with across_tenants(database) as platform:
        setup_link = await setup.link_if_needed(platform)
    lines = [f"Postwren is running at {settings.base_url}"]
    if settings.has_provider:
        provider = f"{settings.smtp.host}:{settings.smtp.port}" if settings.smtp else "Resend"
        lines.append(f"Mail goes through {provider}, from @{settings.mail_from.domain}.")
    else:
        lines.append("No mail provider is set: mail stays in the built-in mailbox, and sign-in links appear here.")
    if setup_link:
        lines += ["", "Open this one-time link to create your account:", setup_link]
    async with processes.web_server(create_app(database), settings, listener):
        print("", *lines, "", sep="\n", flush=True)
        await stop.wait()


COMMANDS = (start, web, worker, migrate)
