"""Takes someone who is being erased out of unfinished imports."""

import asyncio
import re
import tempfile
from contextlib import closing
from typing import IO

from sqlalchemy import select

from app.core.text import pasted
from app.imports.files import tables
from app.imports.jobs import batches, jobs
from app.imports.limits import UnreadableFile
from app.imports.options import ImportOptions
from app.models.handles import Tenant
from app.models.imports import ImportJob, ImportStatus

_DELETED = (
    "Someone in this file had their data erased, so the upload was deleted. Upload it again: they will be skipped."
)


async def erase(tenant: Tenant, addresses: list[str], mention: re.Pattern[str]) -> None:
    unfinished = ImportJob.status.in_((ImportStatus.READING, ImportStatus.PREVIEW, ImportStatus.RUNNING))
    query = select(ImportJob).where(unfinished).order_by(ImportJob.id).with_for_update(key_share=True)
    for job in await tenant.db.scalars(query):
        if job.status is ImportStatus.RUNNING:
            await batches.drop_rows(tenant, job, addresses)
            continue
        # A workbook or an archive cannot be rewritten without them.
        with tempfile.TemporaryFile() as file:
            await jobs.copy_upload(tenant, job, file)
            if await asyncio.to_thread(_has_mention, file, ImportOptions(**job.options), mention):
                await jobs.end(tenant, job, ImportStatus.FAILED, _DELETED)


def _has_mention(file: IO[bytes], options: ImportOptions, mention: re.Pattern[str]) -> bool:
    try:
        with closing(tables.find(file, options)) as found:
            return any(mention.search(pasted.normalise(row.text)) for table in found for row in table.rows)
    except UnreadableFile:
        return False  # The import is about to fail for this, which deletes its file.
