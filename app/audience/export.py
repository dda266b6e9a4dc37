"""The list as CSV or JSON Lines, streamed in flat memory. Importing either gives the same list again."""

import json
from collections.abc import AsyncIterator, Sequence
from enum import StrEnum
from typing import Any

from sqlalchemy import Select, func, literal_column, select
from sqlalchemy.dialects.postgresql import JSONB, aggregate_order_by

from app import events
from app.audience import listing, tags
from app.audience.listing import Filter
from app.audience.people import Proof
from app.core import spreadsheets
from app.models.audience import ConsentRecord, Subscriber
from app.models.handles import Tenant

COLUMNS = ("email", "first_name", "last_name", "status", "tags", "metadata", "created_at", "consent_records", "locale")


class ExportFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def record(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> None:
    events.audit(tenant, "organization.exported", tenant.organization, format=export_format, filter=wanted.for_audit())


async def stream(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> AsyncIterator[bytes]:
    """From one snapshot."""
    result = await tenant.db.stream(_rows_of((await listing.matching(tenant, wanted)).query))
    yield heading(export_format)
    async for rows in result.partitions(1_000):
        yield _written(rows, export_format)


def heading(export_format: ExportFormat) -> bytes:
    return spreadsheets.as_csv([COLUMNS]) if export_format is ExportFormat.CSV else b""


async def piece(tenant: Tenant, people: Select[Subscriber], export_format: ExportFormat) -> tuple[bytes, int]:
    """The lines of a few people, and how many they are."""
    rows = (await tenant.db.execute(_rows_of(people))).all()
    return _written(rows, export_format), len(rows)


def _rows_of(people: Select[Subscriber]) -> Select[*tuple[Any, ...]]:
    tag_names: Any = literal_column(tags.names_sql("subscribers.id"))
    pairs = (part for name in Proof.__struct_fields__ for part in (f"'{name}'", f"consent_records.{name}"))
    one_proof: Any = literal_column(f"jsonb_strip_nulls(jsonb_build_object({', '.join(pairs)}))")
    proof = (
        select(func.jsonb_agg(aggregate_order_by(one_proof, ConsentRecord.consented_at), type_=JSONB))
        .select_from(ConsentRecord)
        .where(ConsentRecord.subscriber_id == Subscriber.id)
    )
    person = (Subscriber.email, Subscriber.first_name, Subscriber.last_name, Subscriber.status)
    more = (tag_names, Subscriber.fields, Subscriber.created_at, proof.scalar_subquery())
    return people.with_only_columns(*person, *more, Subscriber.locale).order_by(Subscriber.created_at, Subscriber.id)


def _written(rows: Sequence[Any], export_format: ExportFormat) -> bytes:
    people = [(*row[:6], row[6].isoformat(), *row[7:]) for row in rows]
    if export_format is ExportFormat.CSV:
        return spreadsheets.as_csv(map(_cells, people))
    lines = ({name: value for name, value in zip(COLUMNS, one, strict=True) if value is not None} for one in people)
    return "".join(_json(line) + "\n" for line in lines).encode()


def _cells(person: tuple[Any, ...]) -> list[str]:
    *plain, names, fields, created_at, proof, locale = person
    needs_json = any(mark in name for name in names for mark in ',;|"[:*')
    held = _json(names) if needs_json else ", ".join(names)
    return [*plain, held, _json(fields) if fields else "", created_at, _json(proof) if proof else "", locale or ""]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
