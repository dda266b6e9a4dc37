"""The `doctor` command."""

import json
from collections.abc import Callable
from contextlib import aclosing

import click
import uvloop

from app.cli import runtime
from app.core.config import settings
from app.core.config.settings import Settings
from app.core.db.database import Database
from app.core.errors import Misconfigured
from app.maintenance import doctor
from app.maintenance.doctor import Finding, Verdict

_COLOURS = {Verdict.OK: "green", Verdict.WARNING: "yellow", Verdict.FAILED: "red"}


@click.command("doctor")
@click.option("--json", "as_json", is_flag=True, help="Print a list, each with check, verdict and message.")
def examine(as_json: bool) -> None:
    """Check the settings, database, workers, mail provider and base URL, and say how to mend each."""
    findings: list[Finding] = []

    def report(finding: Finding) -> None:
        findings.append(finding)
        if not as_json:
            click.secho(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict], nl=False)
            click.echo(f"{finding.check:12}{finding.message}")

    check = "settings"
    try:
        runtime.require_installation()
        loaded = runtime.load_settings()
        report(doctor.check_settings(settings.environment()))
        check = "database"
        with runtime.provide_database(loaded) as loaded:
            uvloop.run(_examine(loaded, report))
    except Misconfigured as error:
        report(Finding(check, Verdict.FAILED, str(error)))
    if as_json:
        print(json.dumps([vars(each) for each in findings]))
    if failed := [each.check for each in findings if each.verdict is Verdict.FAILED]:
        raise Misconfigured(f"To mend: {', '.join(failed)}.")


async def _examine(loaded: Settings, report: Callable[[Finding], None]) -> None:
    async with aclosing(Database(loaded)) as database:
        for findings in (doctor.check_database(database), doctor.check_services(loaded)):
            async for finding in findings:
                report(finding)
