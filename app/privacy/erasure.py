"""Erasing a person. A keyed hash of the address stays, so that an old list cannot bring them back."""

from dataclasses import replace

from app import events
from app.audience import consent, suppressions
from app.events import EventType
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

_THEIR_MAILS = """
    SELECT id FROM email_sends WHERE organization_id = :org AND subscriber_id = :id
    UNION SELECT id FROM email_sends WHERE organization_id = :org AND campaign_id IS NULL AND to_address = :email
"""
# Their mails' rows stay, so that campaigns' totals do.
_SCRUB = f"""
    WITH mailbox AS (DELETE FROM mailbox_messages WHERE id IN ({_THEIR_MAILS})),
    mails AS (
        UPDATE email_sends SET to_address = '', subject = NULL, variables = NULL, leased_by = NULL,
            status = CASE WHEN status = 'queued' THEN 'skipped' ELSE status END,
            reason = CASE WHEN status <> 'sent' THEN 'The recipient was erased.' END
        WHERE id IN ({_THEIR_MAILS})
    ),
    reports AS (
        UPDATE mail_feedback SET email = '', summary = '', evidence = ''
        WHERE organization_id = :org AND (email = :email OR email_send_id IN ({_THEIR_MAILS}))
    ),
    emptied AS (UPDATE events SET payload = '{{}}' WHERE organization_id = :org AND subject = :id RETURNING id),
    answers AS (UPDATE webhook_deliveries SET response_body = NULL WHERE event_id IN (SELECT id FROM emptied)),
    exports AS (UPDATE bulk_batches SET content = NULL WHERE organization_id = :org AND :id = ANY(subscriber_ids)),
    refused_rows AS (
        UPDATE import_errors SET content = '', reason = 'The person in this row was erased.'
        WHERE organization_id = :org AND strpos(lower(content), :email) > 0
    )
    UPDATE audit_logs SET changes = '{{}}', ip_address = CASE WHEN actor <> 'preference_center' THEN ip_address END
    WHERE organization_id = :org AND (entity_id = :id OR changes ->> 'to' = :email)
"""


async def erase(tenant: Tenant, subscriber: Subscriber) -> None:
    await tenant.get(Subscriber, subscriber.id, lock=True)
    reason = subscriber.status if subscriber.status.is_stopped else Status.UNSUBSCRIBED
    await suppressions.add(tenant, subscriber.email, reason, "Erased.")
    await suppressions.hide_address(tenant, subscriber.email)
    consent.forget_contact(tenant, subscriber)
    await tenant.sql(_SCRUB, id=subscriber.id, email=subscriber.email)
    events.emit(tenant, EventType.SUBSCRIBER_DELETED, subscriber.id)
    events.audit(replace(tenant, actor=replace(tenant.actor, ip_address=None)), "subscriber.erased", subscriber)
    await tenant.db.delete(subscriber)
