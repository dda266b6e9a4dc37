"""Writing the rows that the engine will send, and reading what became of them."""

import hashlib
import json
from dataclasses import asdict
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert

from app.audience import subscribers
from app.audience.selection import Audience
from app.core.queue import Job
from app.mail.rendering import Content
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign, EmailSend, MailContent, Origin


async def queue_campaign(tenant: Tenant, campaign: Campaign, audience: Audience) -> int:
    """One row for each recipient. The lock keeps a subscriber who is being deleted from failing them all."""
    result = await tenant.sql(
        f"""
        WITH queued AS (
            INSERT INTO email_sends (organization_id, campaign_id, subscriber_id, to_address)
            SELECT s.organization_id, :campaign, s.id, s.email FROM subscribers s
            WHERE s.organization_id = :org AND {audience.condition_sql(campaign.frozen_segments)}
            FOR KEY SHARE OF s
            RETURNING 1
        )
        SELECT count(*) FROM queued
        """,
        campaign=campaign.id,
    )
    tenant.transaction.wake(Job.DELIVER)
    number: int = result.scalar_one()
    return number


async def queue_one(tenant: Tenant, to: str, content: Content, origin: Origin, **more: Any) -> EmailSend:
    subscriber = await subscribers.by_email(tenant, to)
    tenant.transaction.wake(Job.DELIVER)
    send = EmailSend(to_address=to, origin=origin, content_id=await content_id(tenant, content), **more)
    send.subscriber_id = subscriber.id if subscriber else None
    return await tenant.add(send)


async def content_id(tenant: Tenant, content: Content) -> UUID:
    fingerprint = hashlib.sha256(json.dumps(asdict(content)).encode()).hexdigest()
    finding = select(MailContent.id).filter_by(fingerprint=fingerprint)
    if found := await tenant.db.scalar(finding):
        return found
    row = {"organization_id": tenant.organization.id, "fingerprint": fingerprint, **asdict(content)}
    await tenant.db.execute(insert(MailContent).values(row).on_conflict_do_nothing())
    return (await tenant.db.scalars(finding)).one()


async def received_by(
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
