"""The `export` command."""

import sys

import click
from rich.console import Console
from rich.progress import Progress

from app.audience.segments import segments
from app.audience.subscribers import export
from app.audience.subscribers.export import ExportFormat
from app.audience.subscribers.listing import Filter
from app.cli.runtime import OPERATOR, get_tenant, with_database
from app.core.db.database import Database
from app.core.text.spreadsheets import BYTE_ORDER_MARK
from app.models.handles import across_tenants, as_tenant


@click.command("export")
@click.option("--org", "slug", required=True, metavar="SLUG")
@click.option("--format", "kind", type=click.Choice([kind.value for kind in ExportFormat]), default="csv")
@click.option("--segment", metavar="NAME", help="Only those in this segment.")
@click.option("--excel", is_flag=True, help="Write CSV as the dashboard does, so that Excel reads its accents.")
def export_(slug: str, kind: str, segment: str | None, excel: bool) -> None:
    """Write the subscribers to standard output."""
    if excel and kind != ExportFormat.CSV:
        raise click.UsageError("--excel is for CSV. Leave out --format.")

    async def work(database: Database) -> None:
        async with across_tenants(database, OPERATOR) as platform:
            tenant = await get_tenant(platform, slug)
            wanted = Filter(segment=None if segment is None else (await segments.get_by_name(tenant, segment)).id)
            export.audit(tenant, wanted, ExportFormat(kind))
        async with as_tenant(database, tenant.organization.id) as reading:
            sys.stdout.buffer.write(BYTE_ORDER_MARK if excel else b"")
            async for chunk in export.stream(reading, wanted, ExportFormat(kind)):
                sys.stdout.buffer.write(chunk)
        sys.stdout.buffer.flush()

    console = Console(stderr=True, quiet=sys.stdout.isatty() or not sys.stderr.isatty())
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        bar.add_task("Exporting", total=None)
        with_database(work)
