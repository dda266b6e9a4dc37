"""Copies people into a temporary table, from which the statements of `merging.py` read them."""

import msgspec
from sqlalchemy import Boolean, Column, DateTime, MetaData, Table, Text, Uuid
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.dialects.postgresql.base import PGDialect
from sqlalchemy.schema import CreateTable

from app.audience.subscribers.people import Person
from app.audience.tags import tag_references
from app.core.db.sql import TEXT_ARRAY
from app.models.handles import Tenant

INCOMING = Table(
    "incoming",
    MetaData(),
    *(Column(name, Text) for name in ("email", "first_name", "last_name", "locale", "status")),
    *(Column(name, JSONB) for name in ("metadata", "filled_fields", "proof")),
    *(Column(name, TEXT_ARRAY) for name in ("reasons_beneath", "left_topics", "unknown_tags")),
    *(Column(name, DateTime(timezone=True)) for name in ("created_at", "paused_until")),
    Column("tag_ids", ARRAY(Uuid)),
    Column("is_untracked", Boolean),
    prefixes=["TEMPORARY"],
    postgresql_on_commit="DROP",
)
_CREATE = str(CreateTable(INCOMING, if_not_exists=True).compile(dialect=PGDialect()))  # type: ignore[no-untyped-call]


async def stage(tenant: Tenant, people: list[Person]) -> None:
    """Replaces the table's rows. A tag reference that is ambiguous gives no tag, and leaves each topic that it fits."""
    found = await tag_references.find_matches(tenant, {each for p in people for each in (*p.tags, *p.left_topics)})
    tag_ids = {reference: matches[0].id for reference, matches in found.items() if len(matches) == 1}
    names = {reference: [match.name for match in matches] for reference, matches in found.items()}

    def to_row(person: Person) -> tuple[object, ...]:
        return (
            *(person.email, person.first_name, person.last_name, person.locale, person.status.value),
            *(_to_json(person.fields), _to_json(person.filled_fields), _to_json(person.proof)),
            person.reasons_beneath,
            [name for each in person.left_topics for name in names.get(each, [each])],
            [each for each in person.tags if each not in found],
            *(person.created_at, person.paused_until),
            [tag_ids[each] for each in person.tags if each in tag_ids],
            person.is_untracked,
        )

    driver = await tenant.transaction.driver()
    await driver.execute(f"{_CREATE}; TRUNCATE {INCOMING.name}")
    await driver.copy_records_to_table(INCOMING.name, records=map(to_row, people))


def _to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
