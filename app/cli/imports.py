"""The `import` command."""

import asyncio
import json
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import click
from rich.console import Console
from rich.progress import Progress

from app.cli.runtime import OPERATOR, get_tenant, with_database
from app.core.db.database import Database
from app.core.errors import Invalid
from app.core.text.dates import DateOrder
from app.core.text.numbers import DecimalMark
from app.imports import limits
from app.imports.jobs import jobs, previews, runner
from app.imports.limits import UnreadableFile
from app.imports.options import ImportOptions, Question
from app.models.audience import Status
from app.models.handles import Tenant, across_tenants, as_tenant
from app.models.imports import ImportJob, ImportStatus

F = TypeVar("F", bound=Callable[..., Any])

_FLAGS = {
    "email_columns": "email-column",
    "columns": "column",
    "status_words": "status-word",
    "parts": "part",
    "answers": "answer",
}


def _parse_pairs(_context: click.Context, _parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if lacking := [pair for pair in given if "=" not in pair]:
        raise click.BadParameter(f"{lacking[0]!r} has no “=”.")
    return {pair.rpartition("=")[0]: pair.rpartition("=")[2] for pair in given}


def _pair_option(flag: str, name: str, metavar: str, about: str) -> Callable[[F], F]:
    return click.option(flag, name, multiple=True, metavar=metavar, callback=_parse_pairs, help=about)


@click.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--org", "slug", required=True, metavar="SLUG")
@click.option("--tag", default="", metavar="NAME", help="Give this tag to everyone in the file.")
@click.option(
    "--status", type=click.Choice(list(map(str, Status))), help="Give everyone at least this strict a status."
)
@click.option("--fire-triggers", is_flag=True, help="Let triggers mail the people whom this adds or changes.")
@click.option("--email-column", "email_columns", multiple=True, metavar="HEADING", help="The column of addresses.")
@_pair_option("--column", "columns", "HEADING=MEANING", "Read a column as first_name, tags, field:KEY, ignore, ...")
@_pair_option("--status-word", "status_words", "WORD=STATUS", "What a word in a status column means, or “refuse”.")
@_pair_option("--answer", "answers", "HEADING=VALUE=STATUS", "What a value in one column means, or “refuse”.")
@click.option("--accept-proposals", is_flag=True, help="Give the proposed answer to each open question about consent.")
@_pair_option("--part", "parts", "NAME=STATUS", "A status for one sheet or one file of an archive, or “skip”.")
@click.option("--date-order", type=click.Choice(list(map(str, DateOrder))), help="For dates like 01/02/2026.")
@click.option("--decimal-mark", type=click.Choice(list(map(str, DecimalMark))), help="For numbers like 1,234.")
@click.option("--encoding", default="", metavar="NAME", help="Such as cp1250, for a file that is not in Unicode.")
@click.option("--dry-run", is_flag=True, help="Report what would happen, and change nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def import_(file: IO[bytes], slug: str, dry_run: bool, as_json: bool, **given: Any) -> None:
    """Import subscribers from CSV, TSV, xlsx, xls, ods, JSON Lines, vCard, a ZIP of these or a list of addresses.

    If FILE is -, it is read from standard input.
    """
    try:
        options = ImportOptions(**given)
    except Invalid as error:
        raise click.UsageError(" ".join(f"{_flag(name)}: {text}" for name, text in error.errors.items())) from None

    async def work(database: Database) -> dict[str, Any]:
        async with across_tenants(database, OPERATOR) as platform:
            tenant = await get_tenant(platform, slug)
            job = await jobs.create(tenant, Path(file.name).name, seekable, options, is_confirmed=not dry_run)
        while True:
            await runner.run(database, job.organization_id, job.id, progress)
            async with as_tenant(database, job.organization_id) as tenant:
                job = await tenant.get(ImportJob, job.id)
                if not job.is_busy:
                    result = await _build_result(tenant, job)
                    if not job.confirmed_at:
                        await tenant.db.delete(job)
                    return result
            progress(job)  # A worker's sweep took the job first.
            await asyncio.sleep(0.5)

    with _seekable(file) as seekable, _progress_bar() as progress:
        result = with_database(work)
    if "failure" in result:
        raise UnreadableFile(result["failure"])
    summary = result.pop("summary")
    print(json.dumps(result) if as_json else _render_result(result, summary, dry_run))


async def _build_result(tenant: Tenant, job: ImportJob) -> dict[str, Any]:
    preview = previews.find_preview(job)
    if preview and not preview.counts:
        return {"failure": " ".join(["Nothing was imported.", *map(_render_question, preview.open_questions)])}
    if job.failure or job.status is ImportStatus.CANCELLED:
        done = " Until then: {created:,} created, {updated:,} updated.".format(**job.counts) if job.confirmed_at else ""
        return {"failure": (job.failure or "The import was cancelled.") + done}
    errors = [
        {"line": row.line, "reason": row.reason} | ({"part": row.part} if row.part else {})
        async for rows in jobs.stream_refused_rows(tenant, job)
        for row in rows
    ]
    parts = previews.get_mapping(job).parts
    notices = [*job.notices, *(f"Left out: {part.name}. {part.left_out}" for part in parts if part.left_out)]
    async for rows in jobs.stream_refused_rows(tenant, job, skipped=True):
        notices += (f"{_place(row.part, row.line)}: {row.reason}" for row in rows)
    result = {**(preview.counts if preview else job.counts), "errors": errors, "notices": notices}
    return result | {"summary": preview.summary if preview else []}


def _place(part: str, line: int) -> str:
    return f"{part}, line {line}" if part else f"Line {line}"


def _flag(option: str) -> str:
    return f"--{_FLAGS.get(option, option.replace('_', '-'))}"


def _render_question(question: Question) -> str:
    flag, name = _flag(question.option), "" if question.name is None else f"{question.name}="
    if name and len(question.choices) > 3:
        choices = ", ".join(question.choices)
        return f"{question.text} Add {flag} {shlex.quote(f'{name}X')}, with one of these for X: {choices}."
    return f"{question.text} Add {' or '.join(f'{flag} {shlex.quote(name + choice)}' for choice in question.choices)}."


def _render_result(result: dict[str, Any], summary: list[str], dry_run: bool) -> str:
    errors = (f"{_place(error.get('part', ''), error['line'])}: {error['reason']}" for error in result["errors"])
    lines = [*result["notices"], *errors, *filter(None, [" ".join(summary)])]
    counts = "{created:,} created, {updated:,} updated, {skipped:,} skipped, {refused:,} refused.".format(**result)
    return "\n".join([*lines, counts + (" Dry run: nothing was changed." if dry_run else "")])


@contextmanager
def _seekable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        while piece := file.read(1 << 20):
            copy.write(piece)
            if copy.tell() > limits.MAX_BYTES:
                break
        yield copy


@contextmanager
def _progress_bar() -> Iterator[runner.Progress]:
    def show(job: ImportJob) -> None:
        step, done = ("Reading", job.read_count) if job.status is ImportStatus.READING else ("Importing", job.rows_done)
        bar.update(task, description=step, completed=done, total=job.total_count)

    with Progress(console=Console(stderr=True, quiet=not sys.stderr.isatty()), transient=True) as bar:
        task = bar.add_task("Reading", total=None)
        yield show
