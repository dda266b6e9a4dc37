"""Records each open and click as a hit. A job then tells people's hits from machines', and counts them."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from typing import Any
from uuid import UUID

from sqlalchemy import Row, select, text

from app.campaigns.tracking import bot_detection, tallies
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.models.activity import EngagementType, Hit
from app.models.handles import Actor, Platform, Source, Tenant, across_tenants

BY_MACHINE = {
    EngagementType.OPENED: EngagementType.MACHINE_OPENED,
    EngagementType.CLICKED: EngagementType.MACHINE_CLICKED,
}

_TIMEOUT_SECONDS = 3  # If the database takes longer, the reader is sent on and the hit is not counted.
_ACTOR = Actor(Source.FEEDBACK)
_VIEW = "view in browser"  # The label of a hit from the web view. Hits from the pixel have none.
_CLICKS = (EngagementType.CLICKED, EngagementType.MACHINE_CLICKED)
_NOT_FROM_TRACKING = (EngagementType.DELIVERED, EngagementType.UNSUBSCRIBED)

_ADD_HIT = """
    INSERT INTO tracking_hits (email_send_id, deed, url, label, created_at) VALUES (:send, :deed, :url, :label, :now)
"""
# All of a mail's hits are taken together, and its repeats within a second count as one.
_TAKE_HITS = text("""
    WITH taken AS (
        DELETE FROM tracking_hits WHERE email_send_id = ANY(ARRAY(
            SELECT email_send_id FROM tracking_hits WHERE created_at <= :settled ORDER BY id LIMIT 2000
        ))
        RETURNING *
    )
    SELECT e.organization_id, e.id AS send_id, e.campaign_id, e.subscriber_id, e.test_group, e.sent_at,
           h.deed, h.url, h.label, h.at
    FROM (
        SELECT email_send_id, deed, url, label, min(created_at) AS at FROM taken
        GROUP BY 1, 2, 3, 4, date_trunc('second', created_at)
    ) h
    CROSS JOIN LATERAL (SELECT * FROM email_sends WHERE id = h.email_send_id AND campaign_id IS NOT NULL LIMIT 1) e
    ORDER BY 1, 2, h.at
""")


async def record_hit(database: Database, send_id: UUID, kind: EngagementType, url: str = "", label: str = "") -> None:
    hit = {"send": send_id, "deed": kind, "url": url, "label": label, "now": clock.now()}
    await database.one_statement(_ADD_HIT, _TIMEOUT_SECONDS, **hit)


def record_web_view(tenant: Tenant, send_id: UUID, *, is_machine: bool) -> None:
    """Reading a mail in the browser is an open. It comes by a link, so it is checked for a scanner like a click."""
    kind = EngagementType.MACHINE_OPENED if is_machine else EngagementType.OPENED
    tenant.db.add(Hit(email_send_id=send_id, deed=kind, label=_VIEW, created_at=clock.now()))


async def enqueue_due(platform: Platform) -> None:
    if await _has_due_hits(platform):
        platform.transaction.enqueue(Job.COUNT_HITS)


async def run(database: Database) -> None:
    while True:
        async with across_tenants(database, _ACTOR) as platform:
            if not await platform.try_lock("count hits") or not await _has_due_hits(platform):
                return
            hits = await platform.db.execute(_TAKE_HITS, {"settled": clock.now() - bot_detection.CLICK_WAIT})
            for organization_id, own_hits in groupby(hits.all(), lambda hit: hit.organization_id):
                tenant = await platform.get_tenant(organization_id)
                await _count(tenant, list(own_hits))


async def _has_due_hits(platform: Platform) -> bool:
    due = select(Hit.id).where(Hit.created_at <= clock.now() - bot_detection.CLICK_WAIT)
    return await platform.db.scalar(due.order_by(Hit.id).limit(1)) is not None


async def _count(tenant: Tenant, hits: list[Row[Any]]) -> None:
    organization = tenant.organization
    # Activity past the retention period is purged, so a repeat on such an old mail would count as new.
    oldest = clock.now() - timedelta(days=organization.tracking_days or 36_500)
    wanted = [hit for hit in hits if hit.deed in _NOT_FROM_TRACKING or organization.tracking]
    recent = [hit for hit in wanted if not hit.sent_at or hit.sent_at > oldest]
    by_mail = groupby(recent, lambda hit: hit.send_id)
    await tallies.add(tenant, [row for _, mail_hits in by_mail for row in _classify(list(mail_hits))])


def _classify(hits: list[Row[Any]]) -> Iterator[dict[str, Any]]:
    """Turns one mail's hits into rows for `tallies`, and marks those that came from a scanner as a machine's."""
    clicks = [(hit.at, hit.label) for hit in hits if hit.deed in _CLICKS]
    by_scanner = bot_detection.find_scanner_clicks(hits[0].sent_at, clicks)
    # A web view among quick clicks is a scanner's. But it does not make the clicks around it suspect.
    views = {(hit.at, hit.label) for hit in hits if hit.label == _VIEW}
    if views:
        by_scanner |= views & bot_detection.find_scanner_clicks(hits[0].sent_at, [*clicks, *views])
    for hit in hits:
        row = {**hit._mapping, "link": ""}
        if (hit.at, hit.label) in by_scanner:
            yield row | {"deed": BY_MACHINE.get(hit.deed, hit.deed)}
            continue
        yield row
        if hit.deed == EngagementType.CLICKED:
            # Whoever clicks has opened the mail, even with its pictures blocked.
            yield row | {"deed": EngagementType.OPENED}
            yield row | {"deed": EngagementType.FOLLOWED, "link": hit.label}
