"""Listing and exporting the audit log."""

import json
from collections.abc import AsyncIterator
from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from sqlalchemy import Select, select

from app.core.db import search
from app.core.db.paging import Page, fetch_page
from app.core.inputs import Input, line, optional_day
from app.core.text import spreadsheets
from app.models.events import AuditEntry
from app.models.handles import Tenant

_COLUMNS = ("created_at", "actor", "ip_address", "action", "entity_type", "entity_id", "changes", "actor_email")


class Filter(Input):
    actor: Annotated[str, search.query] = ""
    kind: Annotated[str, line(64)] = ""
    since: Annotated[date | None, optional_day] = None
    until: Annotated[date | None, optional_day] = None


async def list_page(tenant: Tenant, wanted: Filter, cursor: str | None) -> Page[AuditEntry]:
    return await fetch_page(tenant.db, _build_query(tenant, wanted), cursor)


async def export(tenant: Tenant, wanted: Filter) -> AsyncIterator[bytes]:
    yield spreadsheets.render_csv([_COLUMNS])
    query = _build_query(tenant, wanted).order_by(AuditEntry.created_at, AuditEntry.id)
    async for part in (await tenant.db.stream_scalars(query)).partitions(1_000):
        yield spreadsheets.render_csv(map(_cells, part))


def _cells(entry: AuditEntry) -> list[str]:
    formatted = {"created_at": entry.created_at.isoformat(), "changes": json.dumps(entry.changes, ensure_ascii=False)}
    return [formatted.get(name) or str(getattr(entry, name) or "") for name in _COLUMNS]


def _build_query(tenant: Tenant, wanted: Filter) -> Select[AuditEntry]:
    query, zone = select(AuditEntry), ZoneInfo(tenant.organization.time_zone)
    if wanted.actor:
        query = query.where(search.contains(wanted.actor, AuditEntry.actor, AuditEntry.actor_email))
    if wanted.kind:
        query = query.filter_by(entity_type=wanted.kind)
    if wanted.since:
        query = query.where(AuditEntry.created_at >= datetime.combine(wanted.since, time(), zone))
    if wanted.until:
        query = query.where(AuditEntry.created_at < datetime.combine(wanted.until + timedelta(days=1), time(), zone))
    return query
