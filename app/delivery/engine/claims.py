"""The SQL with which the engine finds and claims mail. `$1` is the worker, and `$2` a number of rows or their ids."""

from app.delivery.engine import eligibility

LEASE_SECONDS = 15
SENDS, SYSTEM_MAILS = "email_sends", "system_mails"

# The recursion skips through the index from one source to the next, however much mail each has.
# A suspension holds all but the notices to the owners, which tell them of it.
_SINGLE = "SELECT organization_id, origin FROM email_sends e WHERE status = 'queued' AND campaign_id IS NULL"
SOURCES = f"""
    WITH RECURSIVE single AS (
        ({_SINGLE} ORDER BY 1, 2 LIMIT 1)
        UNION ALL
        SELECT next.* FROM single, LATERAL (
            {_SINGLE} AND (e.organization_id, e.origin) > (single.organization_id, single.origin) ORDER BY 1, 2 LIMIT 1
        ) next
    ),
    found AS (
        SELECT organization_id, origin, NULL::uuid AS campaign_id, false AS is_cancelled FROM single
        UNION ALL
        SELECT organization_id, 'campaign', id, status = 'cancelled' FROM campaigns
        WHERE started_at IS NOT NULL AND sent_at IS NULL AND status IN ('sending', 'cancelled')
    )
    SELECT found.*, o.sending_revision, o.sending_trouble IS NOT NULL AS had_error
    FROM found JOIN organizations o ON o.id = found.organization_id
    WHERE o.suspension IS NULL OR is_cancelled OR origin = 'notice'
"""
# A sequence's mail waits until the person's previous one has an outcome, whichever that is.
_IS_IN_TURN = """(follows_id IS NULL OR NOT EXISTS (
    SELECT FROM email_sends previous WHERE previous.id = email_sends.follows_id AND previous.status = 'queued' OFFSET 0
))"""


def system_mail(*, by_id: bool) -> str:
    return f"""
        {_claim(SYSTEM_MAILS, "true", "", by_id)}
        RETURNING id, attempts, to_address AS email, name, sealed_variables,
                  CASE WHEN expires_at < now() THEN 'It expired before it could be sent.' END AS skip
    """


def single_mail(*, to_subscriber: bool, by_id: bool) -> str:
    """Claims mail that is no campaign's. `$3` is the organization and `$4` the origin."""
    condition = "campaign_id IS NULL AND organization_id = $3 AND origin = $4"
    if to_subscriber and not by_id:
        condition += f" AND {_IS_IN_TURN}"
    more = ", e.content_id, e.variables, e.is_transactional"
    skip = eligibility.FOR_AUTOMATED_MAIL if to_subscriber else eligibility.FOR_SINGLE_MAIL
    return _sends(condition, skip, more, to_subscriber, by_id)


def campaign_mail(audience_sql: str, *, by_id: bool) -> str:
    """Claims mail of the campaign `$3`."""
    more = ", s.is_untracked, coalesce(e.test_group, (SELECT winner FROM campaigns WHERE id = $3), 0) AS version"
    return _sends("campaign_id = $3", eligibility.for_campaign("$3", audience_sql), more, True, by_id)


def _sends(condition: str, skip: str, more: str, to_subscriber: bool, by_id: bool) -> str:
    """Claims mail, and checks consent as it stands now. Mail to a subscriber follows them to a new address."""
    current = ", to_address = coalesce((SELECT email FROM subscribers WHERE id = subscriber_id), to_address)"
    holder = "id = e.subscriber_id" if to_subscriber else "organization_id = e.organization_id AND email = e.to_address"
    return f"""
        WITH e AS ({_claim(SENDS, condition, current if to_subscriber and not by_id else "", by_id)} RETURNING *)
        SELECT e.id, s.id AS subscriber_id, e.attempts, e.to_address AS email, s.first_name, s.last_name, s.metadata,
               s.locale, {skip} AS skip {more}
        FROM e LEFT JOIN LATERAL (SELECT * FROM subscribers WHERE {holder} LIMIT 1) s ON true
    """


def _claim(table: str, condition: str, also: str, by_id: bool) -> str:
    """Leases due rows. `by_id` is for the members of a stored batch, which belong to whoever holds the batch."""
    next_due = f"""id = ANY(ARRAY(
        SELECT id FROM {table}
        WHERE {condition} AND status = 'queued' AND due_at <= now() AND batch_id IS NULL
          AND coalesce(leased_until < now(), true)
        ORDER BY due_at LIMIT $2 FOR UPDATE SKIP LOCKED
    ))"""
    which = f"id = ANY($2::uuid[]) AND {condition} AND status = 'queued'" if by_id else next_due
    return (
        f"UPDATE {table} SET leased_by = $1, leased_until = now() + interval '{LEASE_SECONDS} s' {also} WHERE {which}"
    )
