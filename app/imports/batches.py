"""Applies one batch of a file's rows, and counts it on the job in the same transaction."""

from sqlalchemy import insert

from app.audience import upserts
from app.imports.reader import Entry
from app.models.handles import Tenant
from app.models.imports import ImportJob, RefusedRow


async def apply(tenant: Tenant, job: ImportJob, entries: list[Entry]) -> None:
    readable = [(entry, entry.person) for entry in entries if entry.person]
    if job.tag_name:
        for _, person in readable:
            person.tags.append(job.tag_name)
    result = await upserts.upsert(tenant, [person for _, person in readable])
    for position, reason in result.refusals.items():
        readable[position][0].refusal = reason
    if refused := [_refused_row(job, entry) for entry in entries if entry.refusal]:
        await tenant.db.execute(insert(RefusedRow), refused)
    job.created_count += len(result.created)
    job.updated_count += len(result.updated)
    job.error_count += len(refused)
    job.skipped_count += len(entries) - len(result.created) - len(result.updated) - len(refused)


def _refused_row(job: ImportJob, entry: Entry) -> dict[str, object]:
    def storable(text: str) -> str:
        return text.strip()[:2_000].replace("\x00", "\N{REPLACEMENT CHARACTER}").encode(errors="replace").decode()

    return {
        "organization_id": job.organization_id,
        "import_job_id": job.id,
        "line": entry.line,
        "reason": storable(entry.refusal),
        "content": storable(entry.text),
    }
