"""Queues mail as rows of `email_sends`, and reads what became of it."""

import hashlib
import json
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.audience.segments.selection import Audience
from app.audience.subscribers import subscribers
from app.core.db.queue import Job
from app.delivery import holds
from app.mail.rendering.content import Content
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign, MailContent
from app.models.outgoing import EmailSend, Origin, SendStatus

# When the mails that wait for an A/B test's winner are due.
HELD_UNTIL = datetime(9000, 1, 1, tzinfo=UTC)
HELD = f"timestamptz '{HELD_UNTIL}'"


async def queue_campaign(tenant: Tenant, campaign: Campaign, audience: Audience) -> tuple[int, int]:
    """One row for each recipient. Returns their number, and how many of them are in the A/B test."""
    holds.expect_provider(tenant)
    # The lock keeps a subscriber who is being deleted from failing them all.
    chosen = f"""
        SELECT s.id, s.email FROM subscribers s
        WHERE s.organization_id = :org AND {audience.condition_sql(campaign.frozen_segments)} FOR KEY SHARE OF s
    """
    rows = f"SELECT id, email, NULL::smallint AS test_group, now() AS due_at FROM ({chosen}) s"
    if campaign.test:
        rows = f"""
            SELECT id, email, CASE WHEN place < size THEN place % 2 END AS test_group,
                   CASE WHEN place < size THEN now() ELSE {HELD} END AS due_at
            FROM (
                SELECT *, row_number() OVER (ORDER BY random()) - 1 AS place,
                       2 * ceil(count(*) OVER () * {int(campaign.test["share"])} / 200.0) AS size
                FROM ({chosen}) s
            ) drawn
        """
    result = await tenant.sql(
        f"""
        WITH queued AS (
            INSERT INTO email_sends (organization_id, campaign_id, subscriber_id, to_address, test_group, due_at)
            SELECT :org, :campaign, id, email, test_group, due_at FROM ({rows}) r
            RETURNING test_group
        )
        SELECT count(*), count(test_group) FROM queued
        """,
        campaign=campaign.id,
    )
    tenant.transaction.enqueue(Job.DELIVER)
    recipients, tested = result.one()
    return recipients, tested


async def release_held(tenant: Tenant, campaign: Campaign) -> None:
    """Makes the mails due that waited for an A/B test's winner."""
    held = update(EmailSend).filter_by(campaign_id=campaign.id, status=SendStatus.QUEUED, due_at=HELD_UNTIL)
    await tenant.db.execute(held.values(due_at=func.now()), execution_options={"synchronize_session": False})
    tenant.transaction.enqueue(Job.DELIVER)


async def count_sent_by_version(tenant: Tenant, campaign: Campaign) -> list[int]:
    """How many of an A/B test's mails have left, of version A and of version B."""
    counts = (func.count().filter(EmailSend.test_group == group) for group in (0, 1))
    counting = select(*counts).select_from(EmailSend).filter_by(campaign_id=campaign.id, status=SendStatus.SENT)
    return list((await tenant.db.execute(counting.where(EmailSend.test_group.is_not(None)))).one())


async def queue_one(
    tenant: Tenant, to: str, content: Content, origin: Origin, *, utm: dict[str, str] | None = None, **more: Any
) -> EmailSend:
    subscriber = await subscribers.find_by_email(tenant, to)
    tenant.transaction.enqueue(Job.DELIVER)
    send = EmailSend(to_address=to, origin=origin, content_id=await store_content(tenant, content, utm), **more)
    send.subscriber_id = subscriber.id if subscriber else None
    return await tenant.add(send)


async def store_content(tenant: Tenant, content: Content, utm: dict[str, str] | None = None) -> UUID:
    """Stores the content of single mails that are about to be queued."""
    holds.expect_provider(tenant)
    stored = content.to_json() | ({"utm": utm} if utm else {})
    fingerprint = hashlib.sha256(json.dumps(stored).encode()).hexdigest()
    # The lock keeps the row from being purged before a mail refers to it.
    finding = select(MailContent.id).filter_by(fingerprint=fingerprint).with_for_update(read=True, key_share=True)
    if found := await tenant.db.scalar(finding):
        return found
    row = {"organization_id": tenant.organization.id, "fingerprint": fingerprint, **stored}
    await tenant.db.execute(insert(MailContent).values(row).on_conflict_do_nothing())
    return (await tenant.db.scalars(finding)).one()


async def list_for_subscriber(
    tenant: Tenant, subscriber: Subscriber, limit: int | None = 50
) -> list[tuple[EmailSend, str | None]]:
    """The newest mails, each with its campaign's name."""
    query = (
        select(EmailSend, Campaign.name)
        .outerjoin(Campaign, Campaign.id == EmailSend.campaign_id)
        .where(EmailSend.subscriber_id == subscriber.id)
        .order_by(EmailSend.created_at.desc())
    )
    return [(send, name) for send, name in await tenant.db.execute(query.limit(limit))]
