"""Where an organization's tables can hold one person. Export and erasure both start from here."""

from dataclasses import dataclass
from uuid import UUID

from app.audience import subscribers
from app.models.audience import Subscriber
from app.models.handles import Tenant

# These take `:ids` and `:addresses`.
MAILS = """
    SELECT id FROM email_sends WHERE organization_id = :org AND subscriber_id = ANY(CAST(:ids AS uuid[]))
    UNION
    SELECT id FROM email_sends
    WHERE organization_id = :org AND to_address = ANY(CAST(:addresses AS text[]))
      AND (subscriber_id IS NULL OR campaign_id IS NULL)
"""

# An address that they once had, unless it is now someone else's. Anyone's address can be asked for, so those are out.
_EARLIER = """
    SELECT address FROM (
        SELECT to_address FROM email_sends WHERE organization_id = :org AND subscriber_id = :id AND origin <> 'reader'
        UNION
        SELECT unnest(ARRAY[payload ->> 'email', payload #>> '{changes,email,0}']) FROM events
        WHERE organization_id = :org AND subject = :id
    ) AS known (address)
    WHERE address <> '' AND NOT EXISTS (SELECT FROM subscribers WHERE organization_id = :org AND email = address)
"""
_DELETED_RECORDS = """
    SELECT DISTINCT subject FROM events
    WHERE organization_id = :org AND type = 'subscriber.deleted'
      AND payload ->> 'email' = ANY(CAST(:addresses AS text[]))
"""


@dataclass(frozen=True)
class Traces:
    subscriber: Subscriber | None
    addresses: list[str]  # The present one first.
    ids: list[UUID]  # Their subscriber's, and those of deleted subscribers with one of these addresses.


async def of(tenant: Tenant, email: str) -> Traces:
    subscriber = await subscribers.by_email(tenant, email)
    addresses = [email, *((await tenant.sql(_EARLIER, id=subscriber.id)).scalars() if subscriber else ())]
    deleted = (await tenant.sql(_DELETED_RECORDS, addresses=addresses)).scalars()
    return Traces(subscriber, addresses, [*([subscriber.id] if subscriber else []), *deleted])
