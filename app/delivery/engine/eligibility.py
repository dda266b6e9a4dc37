"""Why a mail must not go, as SQL. The engine asks when it claims a mail, however recently anyone else did."""

from sqlalchemy import Text, Uuid, literal_column

from app.audience.consent import carry_over, left_topics, suppressions
from app.audience.segments import embedding
from app.models.audience import Subscriber
from app.models.handles import Tenant

# Each is about the mail `e` and the subscriber `s` who has its address, if there is one.
_ADDRESS = literal_column("e.to_address", Text), literal_column("e.organization_id", Uuid)
# A subscriber's status already holds what stood against other spellings of their address.
_SUPPRESSED = embedding.render(suppressions.strictest_reason(*_ADDRESS, any_spelling=Subscriber.id.is_(None)))
_IS_ADDRESS_PAUSED = embedding.render(carry_over.is_paused(*_ADDRESS))
_HAS_LEFT_TOPIC = embedding.render(left_topics.has_left(Subscriber.id, literal_column("e.tag_id")))
_LISTED = "'The address is on the suppression list.'"
_PAUSED = "'They have paused their mail.'"
_STATUS = """
    WHEN s.status = 'bounced' THEN 'The address bounced.'
    WHEN s.status = 'complained' THEN 'They marked a mail as spam.'
"""
_MARKETING = f"""
    WHEN s.status = 'unsubscribed' THEN 'Unsubscribed before it was sent.'
    WHEN s.status = 'pending' AND e.origin <> 'test' THEN 'They have not confirmed their address.'
    WHEN s.paused_until > now() AND e.origin <> 'test' THEN {_PAUSED}
    WHEN {_SUPPRESSED} IS NOT NULL THEN {_LISTED}
"""
_DELETED = "'Deleted before it was sent.'"
TAKEN_OUT = "They were taken out of the sequence."
SEQUENCE_DELETED, TRIGGER_DELETED = "The sequence was deleted.", "The trigger was deleted."

FOR_SINGLE_MAIL = f"""CASE
    WHEN e.origin IN ('notice', 'reader') THEN NULL
    WHEN e.origin IN ('trigger', 'sequence') AND s.id IS NULL THEN {_DELETED}
    {_STATUS}
    WHEN e.is_transactional THEN CASE WHEN {_SUPPRESSED} <> 'unsubscribed' THEN {_LISTED} END
    {_MARKETING}
    WHEN s.id IS NULL AND e.origin <> 'test' AND {_IS_ADDRESS_PAUSED} THEN {_PAUSED}
END"""


def _is_gone_from(table: str) -> str:
    return f"e.automation_id IS NOT NULL AND NOT EXISTS (SELECT FROM {table} WHERE id = e.automation_id OFFSET 0)"


# Once the tag is deleted, only the history still knows who left it.
FOR_AUTOMATED_MAIL = f"""coalesce({FOR_SINGLE_MAIL}, CASE
    WHEN e.origin = 'sequence' AND (
        SELECT taken_out_at IS NOT NULL FROM sequence_runs WHERE subscriber_id = s.id AND sequence_id = e.automation_id
    ) THEN '{TAKEN_OUT}'
    WHEN e.origin = 'sequence' AND {_is_gone_from("sequences")} THEN '{SEQUENCE_DELETED}'
    WHEN e.origin = 'trigger' AND {_is_gone_from("email_triggers")} THEN '{TRIGGER_DELETED}'
    WHEN e.tag_id IS NULL THEN NULL
    WHEN {_HAS_LEFT_TOPIC} OR NOT EXISTS (SELECT FROM tags WHERE id = e.tag_id) AND (
        SELECT action = 'unsubscribe' FROM subscription_history WHERE subscriber_id = s.id AND tag_id = e.tag_id
        ORDER BY changed_at DESC LIMIT 1
    ) THEN 'They left the topic before it was sent.'
END)"""


def for_campaign(campaign_id: str, audience_sql: str) -> str:
    return f"""CASE
        WHEN (SELECT status FROM campaigns WHERE id = {campaign_id}) = 'cancelled' THEN 'The campaign was cancelled.'
        WHEN s.id IS NULL THEN {_DELETED}
        {_STATUS}
        {_MARKETING}
        WHEN NOT ({audience_sql}) THEN 'No longer in the audience.'
    END"""


async def find_skip_reason(tenant: Tenant, to: str, *, is_transactional: bool) -> str | None:
    """Why a mail from the API would be skipped, so that its caller can be told at once."""
    found = await tenant.sql(
        f"""
        SELECT {FOR_SINGLE_MAIL}
        FROM (VALUES (CAST(:org AS uuid), CAST(:to AS text), 'api', CAST(:is_transactional AS boolean)))
            AS e (organization_id, to_address, origin, is_transactional)
        LEFT JOIN subscribers s ON s.organization_id = e.organization_id AND s.email = e.to_address
        """,
        to=to,
        is_transactional=is_transactional,
    )
    reason: str | None = found.scalar()
    return reason
