"""Saved segments. They hold rules and no members, so they are always up to date."""

from collections.abc import Collection
from typing import Annotated
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, func, select

from app import events
from app.audience import uses
from app.audience.segments import rules
from app.audience.segments.rules import Rules
from app.core import clock
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Duplicate, Invalid, NotFound
from app.core.inputs import Change, Input, line
from app.core.text.words import quoted
from app.models.handles import Tenant
from app.models.segments import Segment

MAX_SEGMENTS = 500


class SegmentName(Input):
    name: Annotated[str, line(100, required=True)]


async def list_segments(tenant: Tenant) -> list[Segment]:
    return await tenant.list_rows(Segment, order_by=func.lower(Segment.name))


async def list_slice(tenant: Tenant, window: Window) -> Slice[Segment]:
    return await fetch_slice(tenant.db, select(Segment), window)


async def get_by_name(tenant: Tenant, name: str) -> Segment:
    for segment in await list_segments(tenant):
        if segment.name.casefold() == name.strip().casefold():
            return segment
    raise NotFound(f"There is no segment named {quoted(name)}.")


async def get_many(tenant: Tenant, ids: Collection[UUID], field: str) -> list[Segment]:
    """Returns the segments, or raises for `field`. They cannot be deleted until the transaction ends."""
    query = select(Segment).where(Segment.id.in_(ids)).with_for_update(read=True, key_share=True)
    found = list(await tenant.db.scalars(query)) if ids else []
    if len(found) < len(set(ids)):
        raise Invalid(**{field: "This segment no longer exists. Choose again."})
    return found


def build_condition(tenant: Tenant, valid: Rules) -> ColumnElement[bool]:
    """Builds the SQL about `Subscriber` that matches those who fit the rules today."""
    return valid.build(clock.now().astimezone(ZoneInfo(tenant.organization.time_zone)))


async def create(tenant: Tenant, details: SegmentName, given: Rules) -> Segment:
    stored = (await rules.validate(tenant, given)).to_json()
    await _refuse_duplicate(tenant, details.name)
    if await tenant.count(Segment) >= MAX_SEGMENTS:
        raise Invalid(name=f"An organization can have {MAX_SEGMENTS} segments. Delete one first.")
    segment = await tenant.add(Segment(name=details.name, rules=stored))
    events.audit(tenant, "segment.created", segment, name=segment.name)
    return segment


async def update(tenant: Tenant, segment: Segment, details: SegmentName, given: Rules) -> None:
    stored = (await rules.validate(tenant, given)).to_json()
    await _refuse_duplicate(tenant, details.name, other_than=segment)
    if (details.name, stored) != (segment.name, segment.rules):
        changes = {"name": Change(segment.name, details.name), "rules": Change(segment.rules, stored)}
        events.audit(tenant, "segment.updated", segment, **changes)
        segment.name, segment.rules = details.name, stored
        await tenant.db.flush()


async def delete(tenant: Tenant, segment: Segment) -> None:
    await tenant.db.refresh(segment, with_for_update=True)
    await uses.refuse_if_blocked(tenant, segment, "segment")
    events.audit(tenant, "segment.deleted", segment, name=segment.name)
    await tenant.db.delete(segment)


async def _refuse_duplicate(tenant: Tenant, name: str, other_than: Segment | None = None) -> None:
    await tenant.lock(f"segment names {tenant.organization.id}")
    same = await tenant.find(Segment, func.lower(Segment.name) == func.lower(name))
    if same and same is not other_than:
        raise Duplicate(name=f"There is already a segment named {quoted(same.name)}.")
