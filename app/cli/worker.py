"""The `worker` command."""

import click

from app.cli import processes, runtime
from app.core import logs
from app.core.db.database import Database
from app.maintenance import keys
from app.models.handles import across_tenants
from app.worker import work


@click.command()
@click.option("--until-stdin-closes", is_flag=True, hidden=True)
def worker(until_stdin_closes: bool) -> None:
    """Run a worker alone. It sends mail, calls webhooks and runs imports."""

    async def run(database: Database) -> None:
        stop = processes.stop_on_signal()
        logs.configure(database.settings.log_level, database.settings.logs_json)
        async with across_tenants(database) as platform:
            await keys.record_use(platform)
        if until_stdin_closes:
            processes.stop_when_stdin_closes(stop)
        else:
            print("The Postwren worker is running.", flush=True)
        processes.tune_garbage_collection()
        async with processes.open_queue(database, for_worker=True) as queue:
            await work(database, queue, stop)

    processes.exit_cleanly_on_signal()
    runtime.with_database(run)
