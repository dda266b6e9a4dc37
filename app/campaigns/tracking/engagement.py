"""From hits to who did what, the campaigns' tallies, and events. Each person counts once for each mail."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from typing import Any
from uuid import UUID

import msgspec
from sqlalchemy import Row, select, text

from app import events
from app.campaigns.tracking import bot_detection
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.events import EventType
from app.models.accounts import Organization
from app.models.activity import EngagementType, Hit
from app.models.handles import Actor, Platform, Source, Tenant, across_tenants

BY_MACHINE = {
    EngagementType.OPENED: EngagementType.MACHINE_OPENED,
    EngagementType.CLICKED: EngagementType.MACHINE_CLICKED,
}

_TIMEOUT_SECONDS = 3  # Seconds, after which they are sent on uncounted.
_ACTOR = Actor(Source.FEEDBACK)
_VIEW = "view in browser"  # The label of such an open. The picture's opens have none.
_NOT_FROM_TRACKING = (EngagementType.DELIVERED, EngagementType.UNSUBSCRIBED)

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
_OPENS, _CLICKS = (
    f"(SELECT * FROM fresh WHERE deed = '{deed}' AND '{kind}' = ANY(CAST(:awaited AS text[]))) awaited"
    for deed, kind in (
        (EngagementType.OPENED, EventType.EMAIL_OPENED),
        (EngagementType.FOLLOWED, EventType.EMAIL_CLICKED),
    )
)
_SAID = {"email": "email", "campaign_id": "campaign_id", "email_id": "send_id", "occurred_at": "at"}
_COUNT = f"""
    WITH given AS (
        SELECT DISTINCT ON (send_id, deed, link) * FROM jsonb_to_recordset(CAST(:deeds AS jsonb)) AS (
            send_id uuid, campaign_id uuid, subscriber_id uuid, test_group smallint, deed text, link text, url text,
            at timestamptz
        )
        ORDER BY send_id, deed, link, at
    ),
    allowed AS (
        SELECT g.*, s.email FROM given g, LATERAL (
            SELECT email, is_untracked FROM subscribers WHERE organization_id = :org AND id = g.subscriber_id
            FOR KEY SHARE SKIP LOCKED
        ) s
        WHERE g.deed = 'unsubscribed' OR (g.deed <> 'delivered' AND NOT s.is_untracked)
    ),
    added AS (
        INSERT INTO mail_activity (organization_id, subscriber_id, campaign_id, deed, link, created_at)
        SELECT :org, subscriber_id, campaign_id, deed, link, at FROM allowed
        ON CONFLICT DO NOTHING
        RETURNING subscriber_id, campaign_id, deed, link
    ),
    fresh AS (SELECT allowed.* FROM allowed JOIN added USING (subscriber_id, campaign_id, deed, link)),
    opens AS ({events.emit_each_sql(EventType.EMAIL_OPENED, _OPENS, "subscriber_id", **_SAID)}),
    clicks AS ({events.emit_each_sql(EventType.EMAIL_CLICKED, _CLICKS, "subscriber_id", url="url", **_SAID)})
    INSERT INTO campaign_tallies AS t (organization_id, campaign_id, deed, link, test_group, hour, people)
    SELECT :org, campaign_id, deed, link, test_group,
           CASE WHEN deed <> 'followed' THEN greatest(0, floor(extract(epoch FROM at - c.started_at) / 3600)) END,
           count(*)
    FROM (
        SELECT campaign_id, deed, link, test_group, at FROM fresh
        UNION ALL
        SELECT campaign_id, deed, link, test_group, at FROM given WHERE deed = 'delivered'
    ) counted JOIN campaigns c ON c.id = campaign_id
    GROUP BY 2, 3, 4, 5, 6
    ON CONFLICT (campaign_id, deed, link, test_group, hour) DO UPDATE SET people = t.people + excluded.people
"""


async def record_hit(database: Database, send_id: UUID, deed: EngagementType, url: str = "", label: str = "") -> None:
    await database.one_statement(
        "INSERT INTO tracking_hits (email_send_id, deed, url, label, created_at) VALUES (:send, :deed, :url, "
        ":label, :now)",
        _TIMEOUT_SECONDS,
        send=send_id,
        deed=deed,
        url=url,
        label=label,
        now=clock.now(),
    )


def record_web_view(tenant: Tenant, send_id: UUID, *, is_machine: bool) -> None:
    """Reading a mail in the browser is an open. It comes by a link, so it is checked for a scanner like a click."""
    deed = EngagementType.MACHINE_OPENED if is_machine else EngagementType.OPENED
    tenant.db.add(Hit(email_send_id=send_id, deed=deed, label=_VIEW, created_at=clock.now()))


async def enqueue_due(platform: Platform) -> None:
    if await _has_due_hits(platform):
        platform.transaction.enqueue(Job.COUNT_HITS)


async def run(database: Database) -> None:
    while True:
        async with across_tenants(database, _ACTOR) as platform:
            is_alone = await platform.db.scalar(text("SELECT pg_try_advisory_xact_lock(hashtext('count hits'))"))
            if not is_alone or not await _has_due_hits(platform):
                return
            hits = await platform.db.execute(_TAKE_HITS, {"settled": clock.now() - bot_detection.CLICK_WAIT})
            for organization_id, theirs in groupby(hits.all(), lambda hit: hit.organization_id):
                await _count(
                    await platform.tenant(await platform.db.get_one(Organization, organization_id)), list(theirs)
                )


async def _has_due_hits(platform: Platform) -> bool:
    due = select(Hit.id).where(Hit.created_at <= clock.now() - bot_detection.CLICK_WAIT)
    return await platform.db.scalar(due.order_by(Hit.id).limit(1)) is not None


async def _count(tenant: Tenant, hits: list[Row[Any]]) -> None:
    organization = tenant.organization
    # Past the retention, who did what is forgotten, so a repeat would count as new.
    oldest = clock.now() - timedelta(days=organization.tracking_days or 36_500)
    wanted = [hit for hit in hits if hit.deed in _NOT_FROM_TRACKING or organization.tracking]
    recent = [hit for hit in wanted if not hit.sent_at or hit.sent_at > oldest]
    deeds = [deed for _, of_mail in groupby(recent, lambda hit: hit.send_id) for deed in _classify(list(of_mail))]
    await tenant.sql(_COUNT, deeds=msgspec.json.encode(deeds, enc_hook=str).decode(), **events.parameters(tenant))


def _classify(hits: list[Row[Any]]) -> Iterator[dict[str, Any]]:
    clicks = [
        (hit.at, hit.label) for hit in hits if hit.deed in (EngagementType.CLICKED, EngagementType.MACHINE_CLICKED)
    ]
    scanned = bot_detection.find_scanner_clicks(hits[0].sent_at, clicks)
    # A view among quick clicks is a scanner's, but it makes no click one.
    views = {(hit.at, hit.label) for hit in hits if hit.label == _VIEW}
    if views:
        scanned |= views & bot_detection.find_scanner_clicks(hits[0].sent_at, [*clicks, *views])
    for hit in hits:
        deed = {**hit._mapping, "link": ""}
        if (hit.at, hit.label) in scanned:
            yield deed | {"deed": BY_MACHINE.get(hit.deed, hit.deed)}
        elif hit.deed == EngagementType.CLICKED:
            # Whoever clicks has opened the mail, even with its pictures blocked.
            yield from (
                deed | {"deed": EngagementType.OPENED},
                deed,
                deed | {"deed": EngagementType.FOLLOWED, "link": hit.label},
            )
        else:
            yield deed
