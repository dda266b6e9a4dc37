"""The list as CSV or JSON Lines, streamed in flat memory from one snapshot."""

import json
from collections.abc import AsyncIterator
from enum import StrEnum
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by

from app import events
from app.audience.subscribers import Filter
from app.core import spreadsheets
from app.models.audience import Subscriber, SubscriberTag, Tag
from app.models.handles import Tenant

COLUMNS = ("email", "first_name", "last_name", "status", "tags", "metadata", "created_at")


class ExportFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def record(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> None:
    events.audit(tenant, "organization.exported", tenant.organization, format=export_format, filter=vars(wanted))


async def stream(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> AsyncIterator[bytes]:
    tag_names = (
        select(func.array_agg(aggregate_order_by(Tag.name, Tag.name)))
        .join(SubscriberTag, Tag.id == SubscriberTag.tag_id)
        .where(SubscriberTag.subscriber_id == Subscriber.id)
        .scalar_subquery()
    )
    person = (Subscriber.email, Subscriber.first_name, Subscriber.last_name, Subscriber.status)
    query = select(*person, tag_names, Subscriber.fields, Subscriber.created_at).where(*wanted.conditions())
    result = await tenant.db.stream(query.order_by(Subscriber.created_at, Subscriber.id))
    if export_format is ExportFormat.CSV:
        yield spreadsheets.as_csv([COLUMNS])
    async for rows in result.partitions(1_000):
        people = [(*row[:4], row[4] or [], row[5], row[6].isoformat()) for row in rows]
        if export_format is ExportFormat.CSV:
            yield spreadsheets.as_csv(map(_cells, people))
        else:
            yield "".join(_json(dict(zip(COLUMNS, one, strict=True))) + "\n" for one in people).encode()


def _cells(person: tuple[Any, ...]) -> list[str]:
    *plain, names, fields, created_at = person
    needs_json = any(mark in name for name in names for mark in ',;|"[:*')
    return [
        *plain,
        _json(names) if needs_json else ", ".join(names),
        _json(fields) if fields else "",
        created_at,
    ]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
