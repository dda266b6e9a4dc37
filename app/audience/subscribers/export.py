"""The list as CSV or JSON Lines, streamed in flat memory. Importing either gives the same list again."""

import json
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

import msgspec
from sqlalchemy import Select, func, select
from sqlalchemy.dialects.postgresql import JSONB, aggregate_order_by

from app import events
from app.audience.subscribers import listing
from app.audience.subscribers.listing import Filter
from app.audience.subscribers.people import Proof, ReaderChoices, Topic
from app.audience.tables import TOPIC_OPT_OUTS
from app.audience.tags import expressions
from app.core import clock
from app.core.db.sql import ONE, array_of, constant, subselect
from app.core.text import spreadsheets
from app.models.audience import Status, Subscriber, Tag
from app.models.consent import ConsentRecord
from app.models.handles import Tenant

COLUMNS = (
    *("email", "first_name", "last_name", "status", "tags", "metadata", "created_at", "consent_records", "locale"),
    "reader_choices",
)


class ExportFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def audit(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> None:
    events.audit(tenant, "organization.exported", tenant.organization, format=export_format, filter=wanted.for_audit())


async def stream(tenant: Tenant, wanted: Filter, export_format: ExportFormat) -> AsyncIterator[bytes]:
    """The whole export in chunks, read from one snapshot."""
    topics = await _topics_by_name(tenant)
    result = await tenant.db.stream(_select_rows((await listing.build_query(tenant, wanted)).query))
    yield render_header(export_format)
    async for rows in result.partitions(1_000):
        yield _render_rows(rows, topics, export_format)


def render_header(export_format: ExportFormat) -> bytes:
    return spreadsheets.render_csv([COLUMNS]) if export_format is ExportFormat.CSV else b""


async def render_batch(tenant: Tenant, people: Select[Subscriber], export_format: ExportFormat) -> tuple[bytes, int]:
    """Returns the lines of a few people, and how many they are."""
    rows = (await tenant.db.execute(_select_rows(people))).all()
    return _render_rows(rows, await _topics_by_name(tenant), export_format), len(rows)


async def _topics_by_name(tenant: Tenant) -> dict[str, Topic]:
    """The public tags, each under its name, and under that in lower case, as an opt-out has it."""
    found = {}
    for tag, lowered in await tenant.db.execute(select(Tag, func.lower(Tag.name)).where(Tag.is_public)):
        found[tag.name] = found[lowered] = Topic(tag.name, tag.display_name, tag.is_active)
    return found


def _select_rows(people: Select[Subscriber]) -> Select[*tuple[Any, ...]]:
    pairs = (part for name in Proof.__struct_fields__ for part in (constant(name), getattr(ConsentRecord, name)))
    one_proof = func.jsonb_strip_nulls(func.jsonb_build_object(*pairs))
    tag_names, opt_out = expressions.held_names(Subscriber.id), TOPIC_OPT_OUTS
    proof = (
        select(func.jsonb_agg(aggregate_order_by(one_proof, ConsentRecord.consented_at), type_=JSONB))
        .select_from(ConsentRecord)
        .where(ConsentRecord.subscriber_id == Subscriber.id)
    )
    person = (Subscriber.email, Subscriber.first_name, Subscriber.last_name, Subscriber.status)
    more = (tag_names, Subscriber.fields, Subscriber.created_at, proof.scalar_subquery(), Subscriber.locale)
    left = array_of(
        subselect(opt_out, opt_out.c.tag_name).where(opt_out.c.subscriber_id == Subscriber.id).order_by(ONE)
    )
    choices = (left, Subscriber.paused_until, Subscriber.is_untracked, Subscriber.reasons_beneath)
    return people.with_only_columns(*person, *more, *choices).order_by(Subscriber.created_at, Subscriber.id)


def _render_rows(rows: Sequence[Any], topics: dict[str, Topic], export_format: ExportFormat) -> bytes:
    people = [(*row[:6], row[6].isoformat(), *row[7:9], _reader_choices(topics, row[4], *row[9:])) for row in rows]
    if export_format is ExportFormat.CSV:
        return spreadsheets.render_csv(map(_to_cells, people))
    lines = ({name: value for name, value in zip(COLUMNS, one, strict=True) if value is not None} for one in people)
    return "".join(_json(line) + "\n" for line in lines).encode()


def _reader_choices(
    topics: dict[str, Topic],
    held: list[str],
    left: list[str],
    paused_until: datetime | None,
    is_untracked: bool,
    reasons_beneath: list[Status],
) -> Any:
    """The JSON of `reader_choices`, or None if there is nothing to say."""
    theirs = [topics[name] for name in (*held, *left) if name in topics]
    until = paused_until if paused_until and paused_until > clock.now() else None
    return msgspec.to_builtins(ReaderChoices(theirs, left, until, is_untracked, reasons_beneath)) or None


def _to_cells(person: tuple[Any, ...]) -> list[str]:
    *plain, names, fields, created_at, proof, locale, choices = person
    needs_json = any(mark in name for name in names for mark in ',;|"[:*')
    held = _json(names) if needs_json else ", ".join(names)
    fields, proof = _json(fields) if fields else "", _json(proof) if proof else ""
    choices = msgspec.json.encode(choices).decode() if choices else ""
    return [*plain, held, fields, created_at, proof, locale or "", choices]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
