"""Saved segments. They hold rules and no members, so they are always up to date."""

from collections.abc import Collection
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from app import events
from app.audience import uses
from app.audience.segments import rules
from app.audience.segments.rules import Rules, Subject
from app.audience.segments.rules_sql import Compiler
from app.core import clock
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Duplicate, Invalid, NotFound
from app.core.inputs import Change, Input, line
from app.core.text.words import quoted
from app.models.audience import Tag
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.models.segments import Segment

MAX_SEGMENTS = 500


class SegmentName(Input):
    name: Annotated[str, line(100, required=True)]


async def list_segments(tenant: Tenant) -> list[Segment]:
    return list(await tenant.db.scalars(select(Segment).order_by(func.lower(Segment.name))))


async def list_slice(tenant: Tenant, window: Window) -> Slice[Segment]:
    return await fetch_slice(tenant.db, select(Segment), window)


async def get_by_name(tenant: Tenant, name: str) -> Segment:
    for segment in await list_segments(tenant):
        if segment.name.casefold() == name.strip().casefold():
            return segment
    raise NotFound(f"There is no segment named {quoted(name)}.")


async def get_by_ids(tenant: Tenant, ids: Collection[UUID], field: str) -> list[Segment]:
    """Holds the segments until the transaction ends, so none is deleted while it is being used."""
    query = select(Segment).where(Segment.id.in_(ids)).with_for_update(read=True, key_share=True)
    found = list(await tenant.db.scalars(query)) if ids else []
    if len(found) < len(set(ids)):
        raise Invalid(**{field: "This segment no longer exists. Choose again."})
    return found


async def sent_campaigns(tenant: Tenant) -> list[Campaign]:
    """Those that a condition can name."""
    query = select(Campaign).where(Campaign.started_at.is_not(None)).order_by(Campaign.started_at.desc())
    return list(await tenant.db.scalars(query))


def compiler(tenant: Tenant, subscriber: str = "s") -> Compiler:
    return Compiler(clock.now().astimezone(ZoneInfo(tenant.organization.time_zone)), subscriber)


async def validate_rules(tenant: Tenant, given: Rules) -> Rules:
    """Also that each tag and campaign is this organization's. The tags are held until the transaction ends."""
    sound = rules.checked(given)
    queries: dict[Subject, Any] = {
        Subject.TAG: select(Tag.id).with_for_update(read=True, key_share=True),
        Subject.CAMPAIGN: select(Campaign.id).where(Campaign.started_at.is_not(None)),
    }
    for place, condition in sound.placed().items():
        query = queries.get(condition.subject)
        if query is not None and not await tenant.db.scalar(query.filter_by(id=UUID(str(condition.value)))):
            kind = "tag" if condition.subject is Subject.TAG else "sent campaign"
            raise Invalid(**{place: f"There is no such {kind}. Choose again."})
    return sound


async def create(tenant: Tenant, called: SegmentName, given: Rules) -> Segment:
    sound = await validate_rules(tenant, given)
    await _refuse_duplicate(tenant, called.name)
    if await tenant.repository(Segment).count() >= MAX_SEGMENTS:
        raise Invalid(name=f"An organization can have {MAX_SEGMENTS} segments. Delete one first.")
    segment = await tenant.add(Segment(name=called.name, rules=sound.to_json()))
    events.audit(tenant, "segment.created", segment, name=segment.name)
    return segment


async def update(tenant: Tenant, segment: Segment, called: SegmentName, given: Rules) -> None:
    stored = (await validate_rules(tenant, given)).to_json()
    await _refuse_duplicate(tenant, called.name, other_than=segment)
    if (called.name, stored) != (segment.name, segment.rules):
        events.audit(
            tenant,
            "segment.updated",
            segment,
            name=Change(segment.name, called.name),
            rules=Change(segment.rules, stored),
        )
        segment.name, segment.rules = called.name, stored
        await tenant.db.flush()


async def delete(tenant: Tenant, segment: Segment) -> None:
    await tenant.db.refresh(segment, with_for_update=True)
    await uses.refuse_if_blocked(tenant, segment, "segment")
    events.audit(tenant, "segment.deleted", segment, name=segment.name)
    await tenant.db.delete(segment)


async def _refuse_duplicate(tenant: Tenant, name: str, other_than: Segment | None = None) -> None:
    await tenant.sql("SELECT pg_advisory_xact_lock(hashtext('segment names ' || CAST(:org AS uuid)))")
    same = await tenant.db.scalar(select(Segment).where(func.lower(Segment.name) == func.lower(name)))
    if same and same is not other_than:
        raise Duplicate(name=f"There is already a segment named {quoted(same.name)}.")
