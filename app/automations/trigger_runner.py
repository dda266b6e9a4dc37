"""From events to the rows of triggered mail. Whether each may go is the engine's question, as for all mail."""

from uuid import UUID

from sqlalchemy import select

from app.accounts import entitlements
from app.automations import obstacles
from app.automations.starting_events import MISSED_SQL, STARTING_SQL
from app.campaigns.templates import templates
from app.core.db.queue import Job
from app.delivery import sends
from app.delivery.engine import eligibility
from app.models.automations import Trigger
from app.models.handles import Tenant
from app.models.mail import Category, Origin, Template

# For a tag's event, the trigger's tag is the one joined or left. For the others, it is one that they have.
# Who joins a tag again while its marketing mail still waits gets that one alone.
_REPEATED = "'The same mail was waiting already.'"

# A missed event is made up for unless the trigger has mailed them, as a transactional one does while they are pending.
# If the log may have forgotten that, it is taken to be so.
_MISSED = f"""
    SELECT v.* FROM ({MISSED_SQL}) v JOIN subscribers s ON s.id = v.subject JOIN organizations o ON o.id = :org
    WHERE NOT EXISTS (
        SELECT FROM email_sends
        WHERE subscriber_id = v.subject AND automation_id = :trigger AND status IN ('queued', 'sent')
          AND coalesce(tag_id = CAST(v.payload ->> 'tag_id' AS uuid), true)
        OFFSET 0
    ) AND (:is_transactional AND s.created_at < now() - o.mail_log_days * interval '1 day') IS NOT true
"""
_QUEUE = f"""
    fired AS (
        SELECT v.id AS event_id, s.id, s.email, v.payload, CASE
            WHEN CAST(:obstacle AS text) IS NOT NULL THEN :obstacle
            WHEN v.type = 'tag.subscribed' AND NOT e.is_transactional AND NOT EXISTS (
                SELECT FROM subscriber_tags WHERE subscriber_id = s.id AND tag_id = CAST(v.payload ->> 'tag_id' AS uuid)
            ) THEN 'They left the tag again.'
            ELSE {eligibility.FOR_SINGLE_MAIL}
        END AS obstacle, v.type = 'tag.subscribed' AND NOT e.is_transactional AS is_welcome
        FROM starting v JOIN subscribers s ON s.id = v.subject AND s.organization_id = :org,
        LATERAL (VALUES (s.organization_id, s.email, 'trigger', CAST(:is_transactional AS boolean)))
            AS e (organization_id, to_address, origin, is_transactional)
        WHERE v.type = :type AND CASE
            WHEN CAST(:tag AS uuid) IS NULL THEN true
            WHEN v.type LIKE 'tag.%' THEN CAST(v.payload ->> 'tag_id' AS uuid) = :tag
            ELSE EXISTS (SELECT FROM subscriber_tags WHERE subscriber_id = s.id AND tag_id = :tag)
        END
        FOR KEY SHARE OF s
    ),
    due AS (
        SELECT *, coalesce(obstacle, CASE WHEN is_welcome AND (
            row_number() OVER (PARTITION BY id, payload ->> 'tag_id' ORDER BY event_id) > 1 OR EXISTS (
                SELECT FROM email_sends
                WHERE subscriber_id = fired.id AND tag_id = CAST(fired.payload ->> 'tag_id' AS uuid)
                  AND status = 'queued' AND leased_by IS NULL AND automation_id = :trigger
                OFFSET 0
            )
        ) THEN {_REPEATED} END) AS skip
        FROM fired
    ),
    placed AS (
        SELECT *, count(*) FILTER (WHERE skip IS NULL) OVER (ORDER BY event_id) > CAST(:room AS bigint) AS is_over
        FROM due
    ),
    queued AS (
        INSERT INTO email_sends (
            organization_id, subscriber_id, to_address, origin, is_transactional, content_id, template_slug,
            subject, automation_id, once_key, tag_id, variables, status, reason
        )
        SELECT :org, id, email, 'trigger', :is_transactional, :content, :slug, :subject, CAST(:trigger AS uuid),
            concat_ws(' ', 'trigger', CAST(:trigger AS uuid), event_id, payload ->> 'tag_id'),
            CASE WHEN NOT :is_transactional AND CAST(:type AS text) <> 'tag.unsubscribed'
                THEN coalesce(:tag, CAST(payload ->> 'tag_id' AS uuid))
            END,
            CASE WHEN skip IS NULL AND is_over IS NOT true THEN jsonb_build_object(
                'event', jsonb_build_object('type', CAST(:type AS text), 'tag_name', payload -> 'tag_name')
            ) END,
            CASE WHEN skip IS NOT NULL THEN 'skipped' WHEN is_over THEN 'failed' ELSE 'queued' END,
            coalesce(skip, CASE WHEN is_over THEN :used_up END)
        FROM placed
        ON CONFLICT DO NOTHING
        RETURNING status
    )
    SELECT count(*) FROM queued WHERE status = 'queued'
"""


async def handle_events(tenant: Tenant, event_ids: list[UUID]) -> None:
    """A listener of the dispatcher. Missed events come second, so that they see what the others have queued."""
    await _fire(tenant, event_ids, STARTING_SQL, STARTING_SQL)
    await _fire(tenant, event_ids, MISSED_SQL, _MISSED)


async def _fire(tenant: Tenant, event_ids: list[UUID], offered: str, starting: str) -> None:
    """`offered` is SQL for the events, and `starting` for those of them that count for one trigger."""
    kinds = list((await tenant.sql(f"SELECT DISTINCT type FROM ({offered}) v", events=event_ids)).scalars())
    waiting = (
        select(Trigger, Template)
        .join(Template, Template.id == Trigger.template_id)
        .where(Trigger.is_active, Trigger.event_type.in_(kinds))
    )
    for trigger, template in await tenant.db.execute(waiting.order_by(Trigger.id)):
        result = await tenant.sql(
            f"WITH starting AS ({starting}), {_QUEUE}",
            events=event_ids,
            type=trigger.event_type,
            tag=trigger.tag_id,
            trigger=trigger.id,
            content=await sends.store_content(tenant, await templates.get_content(tenant, template)),
            slug=template.slug,
            subject=template.subject,
            obstacle=obstacles.find_for_template(template, trigger.event_type),
            is_transactional=template.category is Category.TRANSACTIONAL,
            used_up=entitlements.mails_used_up_message(tenant),
            room=await entitlements.room_for_mails(tenant),
        )
        if queued := result.scalar_one():
            await entitlements.reserve_mails(tenant, queued, Origin.TRIGGER)
            tenant.transaction.enqueue(Job.DELIVER)
