"""Import jobs as rows. The upload is stored in Postgres, so that any worker can run or resume it."""

from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import IO, Annotated

from sqlalchemy import insert, or_, select

from app import events
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import Input, line
from app.core.paging import page_of
from app.core.queue import Job
from app.models.handles import Handle, Platform, Tenant
from app.models.imports import ImportChunk, ImportJob, ImportStatus, RefusedRow

MAX_BYTES = 250 * 1024 * 1024
_CHUNK_BYTES = 1024 * 1024


class ImportOptions(Input):
    tag: Annotated[str, line(100)] = ""
    fires_triggers: bool = False


async def create(tenant: Tenant, filename: str, file: IO[bytes], options: ImportOptions) -> ImportJob:
    if file.seek(0, 2) > MAX_BYTES:
        raise Invalid(file=f"This file is larger than {MAX_BYTES >> 20} MB. Split it and import each part.")
    actor = asdict(tenant.actor) | {"user_id": tenant.actor.user_id and str(tenant.actor.user_id)}
    filename = "".join(c for c in filename if c.isprintable())[-255:]
    job = await tenant.add(
        ImportJob(filename=filename, tag_name=options.tag, fires_triggers=options.fires_triggers, started_by=actor)
    )
    file.seek(0)
    for position, content in enumerate(iter(lambda: file.read(_CHUNK_BYTES), b"")):
        chunk = {"import_job_id": job.id, "position": position, "content": content}
        await tenant.db.execute(insert(ImportChunk).values(organization_id=job.organization_id, **chunk))
    events.audit(tenant, "import.started", job, filename=filename, tag=options.tag)
    return job


def run_in_background(handle: Handle, job: ImportJob) -> None:
    handle.transaction.wake(Job.RUN_IMPORT, organization_id=str(job.organization_id), job_id=str(job.id))


async def wake_abandoned(platform: Platform) -> None:
    abandoned = select(ImportJob).where(
        ImportJob.status.in_((ImportStatus.QUEUED, ImportStatus.RUNNING)),
        or_(ImportJob.leased_until.is_(None), ImportJob.leased_until < clock.now()),
    )
    for job in await platform.db.scalars(abandoned):
        run_in_background(platform, job)


async def recent(tenant: Tenant) -> list[ImportJob]:
    return (await page_of(tenant.db, select(ImportJob), None, size=10)).rows


async def refused_rows(tenant: Tenant, job: ImportJob, limit: int | None = None) -> AsyncIterator[list[RefusedRow]]:
    query = select(RefusedRow).filter_by(import_job_id=job.id).order_by(RefusedRow.line).limit(limit)
    async for rows in (await tenant.db.stream_scalars(query)).partitions(1_000):
        yield list(rows)
