"""Stores what readers did: each person's first open or click, its event, and the campaign's hourly tallies."""

from functools import cache
from typing import Any

import msgspec
from sqlalchemy import (
    CTE,
    DateTime,
    Insert,
    SmallInteger,
    Text,
    Uuid,
    bindparam,
    case,
    cast,
    column,
    func,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import JSONB, distinct_on, insert

from app import events
from app.events import EventType
from app.models.activity import Activity, EngagementType, Tally
from app.models.audience import Subscriber
from app.models.handles import ORGANIZATION_ID, Tenant
from app.models.mail import Campaign

_ACTIVITY_KEY = ("subscriber_id", "campaign_id", "deed", "link")
_TALLY_KEY = ("campaign_id", "deed", "link", "test_group", "hour")
_ROW = (
    *(column(name, Uuid) for name in ("send_id", "campaign_id", "subscriber_id")),
    *(column(name, Text) for name in ("deed", "link", "url")),
    column("test_group", SmallInteger),
    column("at", DateTime(timezone=True)),
)


async def add(tenant: Tenant, rows: list[dict[str, Any]]) -> None:
    """Counts each row, which has the keys of `_ROW`, unless that person has done the same with that mail before."""
    encoded = msgspec.json.encode(rows, enc_hook=str).decode()
    await tenant.execute(_statement(), rows=encoded, **events.insert_parameters(tenant))


@cache
def _statement() -> Insert:
    records = func.jsonb_to_recordset(cast(bindparam("rows", type_=Text), JSONB))
    rows = records.table_valued(*_ROW).render_derived(with_types=True)
    same = (rows.c.send_id, rows.c.deed, rows.c.link)
    given = select(rows).ext(distinct_on(*same)).order_by(*same, rows.c.at).cte("given")
    first_times = _insert_activity(given)

    names = ("campaign_id", "deed", "link", "test_group", "at")
    delivered = select(*given.c[names]).where(given.c.deed == EngagementType.DELIVERED)
    counted = select(*first_times.c[names]).union_all(delivered).subquery()
    hours = func.greatest(0, func.floor(func.extract("epoch", counted.c.at - Campaign.started_at) / 3600))
    key = (*counted.c[names[:-1]], case((counted.c.deed != EngagementType.FOLLOWED, hours)).label("hour"))
    totals = select(ORGANIZATION_ID, *key, func.count()).join_from(counted, Campaign, Campaign.id == key[0])
    totals = totals.where(Campaign.organization_id == ORGANIZATION_ID).group_by(*key)

    adding = insert(Tally).from_select(["organization_id", *_TALLY_KEY, "people"], totals, include_defaults=False)
    return adding.on_conflict_do_update(
        index_elements=_TALLY_KEY,
        set_={"people": Tally.people + adding.excluded.people},
        where=Tally.organization_id == ORGANIZATION_ID,
    ).add_cte(
        _insert_events(first_times, EngagementType.OPENED, EventType.EMAIL_OPENED),
        _insert_events(first_times, EngagementType.FOLLOWED, EventType.EMAIL_CLICKED, "url"),
    )


def _insert_activity(given: CTE) -> CTE:
    """Records what each person did, if they allow tracking, and selects the rows that were not recorded before."""
    reader = (
        select(Subscriber.organization_id, Subscriber.email, Subscriber.is_untracked)
        .where(Subscriber.organization_id == ORGANIZATION_ID, Subscriber.id == given.c.subscriber_id)
        .with_for_update(read=True, key_share=True, skip_locked=True)
        .lateral()
    )
    is_tracked = (given.c.deed != EngagementType.DELIVERED) & ~reader.c.is_untracked
    allowed = (
        select(given, reader.c.email)
        .join(reader, true())
        .where((given.c.deed == EngagementType.UNSUBSCRIBED) | is_tracked)
        .cte("allowed")
    )
    new_rows = select(ORGANIZATION_ID, *allowed.c[_ACTIVITY_KEY], allowed.c.at)
    added = (
        insert(Activity)
        .from_select(["organization_id", *_ACTIVITY_KEY, "created_at"], new_rows, include_defaults=False)
        .on_conflict_do_nothing()
        .returning(*Activity.__table__.c[_ACTIVITY_KEY])
        .cte("added")
    )
    return select(allowed).where(*(allowed.c[name] == added.c[name] for name in _ACTIVITY_KEY)).cte("first_times")


def _insert_events(first_times: CTE, engagement: EngagementType, kind: EventType, *more: str) -> CTE:
    """Opens and clicks are many, so their events are written only if a webhook or a trigger waits for them."""
    row = first_times.c
    payload = (*row["email", "campaign_id", *more], row.send_id.label("email_id"), row.at.label("occurred_at"))
    rows = select(ORGANIZATION_ID, row.subscriber_id, *payload).where(row.deed == engagement, events.is_awaited(kind))
    return events.insert_each(kind, rows).cte()
