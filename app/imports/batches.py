"""Applies one batch of a file's rows, and counts it on the job in the same transaction."""

from sqlalchemy import insert

from app.accounts import entitlements
from app.audience import consent_in_bulk, suppressions, tags
from app.audience.consent_in_bulk import Person
from app.core.words import quoted
from app.imports.reader import Entry
from app.models.handles import Tenant
from app.models.imports import ImportJob, RefusedRow


async def apply(tenant: Tenant, job: ImportJob, entries: list[Entry]) -> None:
    await _refuse_over_subscriber_limit(tenant, entries)
    await _create_tags(tenant, job, entries)
    people: dict[str, Person] = {}
    for person in (entry.person for entry in entries if entry.person):
        if people.setdefault(person.email, person) is not person:
            people[person.email].absorb(person)
    created, updated = await consent_in_bulk.merge(tenant, list(people.values()))
    if refused := [_refused_row(job, entry) for entry in entries if not entry.person]:
        await tenant.db.execute(insert(RefusedRow), refused)
    job.created_count += created
    job.updated_count += updated
    job.error_count += len(refused)
    job.skipped_count += len(entries) - created - updated - len(refused)


async def _create_tags(tenant: Tenant, job: ImportJob, entries: list[Entry]) -> None:
    people = [(entry, entry.person) for entry in entries if entry.person]
    if job.tag_name:
        for _, person in people:
            person.tags.append(job.tag_name)
    names = list(dict.fromkeys(name for _, person in people for name in person.tags))
    no_room = await tags.create_missing(tenant, names) if names else set()
    for entry, person in people:
        # An opt-out is recorded even without its tags.
        if (lacking := no_room.intersection(person.tags)) and not person.status.is_stopped:
            entry.person = None
            entry.refusal = f"The tag {quoted(min(lacking))} would pass the limit of {tags.MAX_TAGS:,} tags."


async def _refuse_over_subscriber_limit(tenant: Tenant, entries: list[Entry]) -> None:
    if (room := await entitlements.room_for_subscribers(tenant)) is None:
        return
    people = [entry.person for entry in entries if entry.person]
    stopped = {person.email for person in people if person.status.is_stopped}
    found = await tenant.sql(
        f"""
        SELECT i.email FROM unnest(CAST(:emails AS text[])) WITH ORDINALITY AS i (email, position)
        WHERE NOT EXISTS (SELECT FROM subscribers s WHERE s.organization_id = :org AND s.email = i.email)
          AND {suppressions.reason_sql("i.email")} IS NULL
        ORDER BY position OFFSET :room
        """,
        emails=list(dict.fromkeys(person.email for person in people if person.email not in stopped)),
        room=room,
    )
    too_many = set(found.scalars())
    for entry in entries:
        if entry.person and entry.person.email in too_many:
            entry.person, entry.refusal = None, entitlements.subscriber_limit_message(tenant)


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
