"""Moving subscribers in and out."""

import asyncio
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import click
from rich.console import Console
from rich.progress import Progress

from app.audience import export
from app.audience.export import ExportFormat
from app.audience.subscribers import Filter
from app.cli.runtime import OPERATOR, tenant_named, with_database
from app.core.database import Database
from app.imports import jobs, runner
from app.imports.decoding import Unreadable
from app.models.handles import Tenant, across_tenants, as_tenant
from app.models.imports import ImportJob


@click.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--org", "slug", required=True, metavar="SLUG")
@click.option("--tag", default="", metavar="NAME", help="Give this tag to everyone in the file.")
@click.option("--fire-triggers", is_flag=True, help="Let triggers mail the people whom this adds or changes.")
@click.option("--dry-run", is_flag=True, help="Report what would happen, and change nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def import_(file: IO[bytes], slug: str, tag: str, fire_triggers: bool, dry_run: bool, as_json: bool) -> None:
    """Import subscribers from a CSV file, or from standard input if FILE is -."""
    options = jobs.ImportOptions(tag=tag, fires_triggers=fire_triggers)

    async def work(database: Database) -> dict[str, Any]:
        async with across_tenants(database, OPERATOR) as platform:
            tenant = await tenant_named(platform, slug)
            job = await jobs.create(tenant, Path(file.name).name, copy, options)
            if dry_run:
                await runner.rehearse(tenant, job, progress)
                result = await _result(tenant, job)
                await platform.transaction.discard()
                return result
        while True:
            await runner.run(database, job.organization_id, job.id, progress)
            async with as_tenant(database, job.organization_id) as tenant:
                if (job := await tenant.get(ImportJob, job.id)).is_over:
                    return await _result(tenant, job)
            progress(job)  # A worker's sweep took the job first.
            await asyncio.sleep(0.5)

    with tempfile.TemporaryFile() as copy, _progress_bar() as progress:
        shutil.copyfileobj(file, copy)
        result = with_database(work)
    print(json.dumps(result) if as_json else _in_words(result, dry_run))


@click.command("export")
@click.option("--org", "slug", required=True, metavar="SLUG")
@click.option("--format", "kind", type=click.Choice([kind.value for kind in ExportFormat]), default="csv")
def export_(slug: str, kind: str) -> None:
    """Write every subscriber to standard output."""

    async def work(database: Database) -> None:
        async with across_tenants(database, OPERATOR) as platform:
            tenant = await tenant_named(platform, slug)
            export.record(tenant, Filter(), ExportFormat(kind))
        async with as_tenant(database, tenant.organization.id) as reading:
            async for chunk in export.stream(reading, Filter(), ExportFormat(kind)):
                sys.stdout.buffer.write(chunk)
        sys.stdout.buffer.flush()

    console = Console(stderr=True, quiet=sys.stdout.isatty() or not sys.stderr.isatty())
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        bar.add_task("Exporting", total=None)
        with_database(work)


async def _result(tenant: Tenant, job: ImportJob) -> dict[str, Any]:
    if job.failure:
        raise Unreadable(job.failure)
    errors = [{"line": row.line, "reason": row.reason} async for rows in jobs.refused_rows(tenant, job) for row in rows]
    counts = {"created": job.created_count, "updated": job.updated_count, "skipped": job.skipped_count}
    return {**counts, "errors": errors, "notices": job.notices}


def _in_words(result: dict[str, Any], dry_run: bool) -> str:
    lines = [*result["notices"], *(f"Line {error['line']}: {error['reason']}" for error in result["errors"])]
    counts = "{created:,} created, {updated:,} updated, {skipped:,} skipped".format(**result)
    lines.append(
        f"{counts}, {len(result['errors']):,} refused." + (" Dry run: nothing was changed." if dry_run else "")
    )
    return "\n".join(lines)


@contextmanager
def _progress_bar() -> Iterator[runner.Progress]:
    with Progress(console=Console(stderr=True, quiet=not sys.stderr.isatty()), transient=True) as bar:
        task = bar.add_task("Importing", total=None)
        yield lambda job: bar.update(task, completed=job.rows_done, total=job.total_count)


COMMANDS = (import_, export_)
