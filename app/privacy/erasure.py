"""Erasing a person. Their opt-outs stay under a keyed hash of the address, so that no old list undoes them."""

import re
from dataclasses import replace
from typing import Any

from app import events
from app.accounts import idempotency
from app.audience.consent import carry_over, consent, suppressions
from app.events import EventType
from app.imports.jobs import erasure
from app.models.audience import Eraser, Status, Subscriber
from app.models.handles import Tenant
from app.privacy import people
from app.privacy.people import IDS

_THEIR_NOTES = f"SELECT id FROM subscriber_notes WHERE organization_id = :org AND subscriber_id = {IDS}"
_GONE = "erased@example.invalid"


def _mentions_sql(content: str, at: str) -> str:
    """Whether text from that time names one of their addresses. After a move it still does, until that is passed on."""
    return f"""{content} ~* :any_mention AND EXISTS (
        SELECT FROM unnest(CAST(:mentions AS text[]), CAST(:since AS timestamptz[]), CAST(:passed_on AS timestamptz[]))
            AS period (mention, since, until)
        WHERE tstzrange(since, until, '(]') @> {at} AND {content} ~* mention
    )"""


# Their mails' rows stay, so that campaigns' totals do. `:mention` is a pattern for the addresses that are still theirs.
_SCRUB = f"""
    WITH theirs AS MATERIALIZED ({people.MAILS}),
    mailbox AS (DELETE FROM mailbox_messages WHERE id IN (SELECT id FROM theirs)),
    hits AS (DELETE FROM tracking_hits WHERE email_send_id IN (SELECT id FROM theirs) AND url <> ''),
    mails AS (
        UPDATE email_sends SET to_address = '', subject = NULL, variables = NULL, leased_by = NULL,
            provider_message_id = NULL, request_fingerprint = NULL,
            status = CASE WHEN status = 'queued' AND campaign_id IS NULL THEN 'skipped' ELSE status END,
            reason = CASE WHEN status <> 'sent' THEN 'The recipient was erased.' END
        WHERE id IN (SELECT id FROM theirs)
    ),
    reports AS (
        UPDATE mail_feedback SET email = '', summary = '', evidence = ''
        WHERE id IN ({people.REPORTS})
    ),
    emptied AS (UPDATE events SET payload = '{{}}' WHERE organization_id = :org AND subject = {IDS} RETURNING id),
    answers AS (UPDATE webhook_deliveries SET response_body = NULL WHERE event_id IN (SELECT id FROM emptied)),
    exports AS (
        UPDATE bulk_batches SET content = NULL WHERE organization_id = :org AND subscriber_ids && CAST(:ids AS uuid[])
    ),
    waiting AS (DELETE FROM signups WHERE id IN ({people.SIGNUPS})),
    moves AS (DELETE FROM former_addresses WHERE organization_id = :org AND subscriber_id = {IDS}),
    left_behind AS (
        UPDATE email_suppressions SET evidence = '{carry_over.LEFT_EARLIER}'
        WHERE organization_id = :org AND {people.while_theirs_sql("email", "created_at")}
    ),
    refused_rows AS (
        UPDATE import_errors SET content = '', reason = 'The person in this row was erased.'
        WHERE organization_id = :org
          AND {_mentions_sql("content", "(SELECT created_at FROM import_jobs WHERE id = import_job_id)")}
    ),
    conditions AS (
        UPDATE segments SET rules = regexp_replace(rules::text, :mention, '{_GONE}', 'gi')::jsonb
        WHERE organization_id = :org AND rules::text ~* :mention
    ),
    campaign_texts AS (
        UPDATE campaigns SET waiting_reason = regexp_replace(waiting_reason, :mention, '{_GONE}', 'gi'),
            frozen_segments = regexp_replace(frozen_segments::text, :mention, '{_GONE}', 'gi')::jsonb
        WHERE organization_id = :org AND concat(waiting_reason, ' ', frozen_segments) ~* :mention
    ),
    trouble AS (UPDATE organizations SET sending_trouble = NULL WHERE id = :org AND sending_trouble ~* :mention)
    UPDATE audit_logs SET changes = '{{}}',
        ip_address = CASE WHEN actor NOT IN ('form', 'preference_center') THEN ip_address END
    WHERE organization_id = :org AND (
        entity_id = {IDS} OR entity_id IN ({_THEIR_NOTES})
        OR changes ->> 'subscriber_id' = ANY(CAST(:ids AS uuid[])::text[])
        OR {_mentions_sql("changes::text", "created_at")}
    )
"""
_DROP_PROPOSALS = f"""
    DELETE FROM tags t WHERE organization_id = :org AND created_by_subscriber_id = {IDS}
      AND approval_status = 'pending' AND NOT EXISTS (SELECT FROM subscriber_tags WHERE tag_id = t.id)
"""


async def erase(tenant: Tenant, email: str) -> None:
    """Erases whoever has the address now. They need not be a subscriber."""
    found = await people.find_person(tenant, email)
    patterns = _patterns(found)
    # Imports first: a running one locks its job and then its subscribers.
    await erasure.erase(tenant, found.addresses, re.compile(patterns["mention"], re.IGNORECASE))
    records = [await tenant.get(Subscriber, each.id, lock=True) for each in found.subscribers]
    for subscriber in records:
        await consent.leave_address(tenant, subscriber)
    for address in found.addresses:
        await consent.stop_exact_spellings(tenant, address, Status.UNSUBSCRIBED)
        await suppressions.mark_erased(
            tenant, address, Eraser.READER if tenant.actor.source.is_readers else Eraser.TEAM
        )
    await tenant.sql(_SCRUB, **found.parameters, **patterns)
    await tenant.sql(_DROP_PROPOSALS, ids=found.ids)
    await idempotency.purge_mentions(tenant, [*found.addresses, *map(str, found.ids)])
    unplaced = replace(tenant, actor=replace(tenant.actor, ip_address=None))
    events.audit(unplaced, "subscriber.erased", records[0] if records else tenant.organization)
    for subscriber in records:
        events.emit_bare(tenant, EventType.SUBSCRIBER_DELETED, subscriber.id)
        await tenant.db.delete(subscriber)


def _patterns(found: people.Traces) -> dict[str, Any]:
    """The parameters with which `_SCRUB` finds their addresses in free text."""
    return {
        "mention": _mention_of([period.email for period in found.periods if not period.is_passed_on]),
        "any_mention": _mention_of([period.email for period in found.periods]),
        "mentions": [_mention_of([period.email]) for period in found.periods],
        "passed_on": [period.until if period.is_passed_on else None for period in found.periods],
    }


def _mention_of(addresses: list[str]) -> str:
    """For Python and for Postgres. It does not find "ann@" in "joann@"."""
    return rf"(?<![\w.+-])(?:{'|'.join(map(re.escape, addresses))})(?![\w-]|\.\w)"
