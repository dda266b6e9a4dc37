"""A twin is a private tag with no display name, whose name is or was a topic's name or display name."""

from dataclasses import replace
from uuid import UUID

from sqlalchemy import select, update

from app import events
from app.audience import uses
from app.audience.consent import consent_in_bulk, left_topics
from app.audience.tags import tags
from app.core.errors import Conflict
from app.core.text.words import quoted
from app.models.audience import SubscriberTag, Tag
from app.models.handles import Tenant
from app.models.mail import EmailSend

_TOPICS = f"""
    SELECT twin.id, array_agg(topic.id) FROM tags twin JOIN tags topic ON topic.organization_id = :org
        AND topic.is_public AND twin.plain_names && {left_topics.every_name_sql("topic")}
    WHERE twin.organization_id = :org AND twin.approval_status = 'approved' AND {left_topics.may_be_a_twin_sql("twin")}
    GROUP BY 1
"""


async def list_twins(tenant: Tenant) -> dict[UUID, list[UUID]]:
    """Each twin's topics. There are several only where topics have shared a name."""
    return {row[0]: row[1] for row in await tenant.sql(_TOPICS)}


async def merge(tenant: Tenant, twin: Tag) -> Tag:
    """Gives the topic to those who have the twin and did not leave it, deletes the twin, and returns the topic.

    What names the twin is not pointed at the topic, as it would then reach more people than it was made for.
    """
    await tags.lock_names(tenant)
    await tenant.db.refresh(twin, with_for_update=True)
    if len(topic_ids := (await list_twins(tenant)).get(twin.id, [])) != 1:
        raise Conflict(f"{quoted(twin.label)} is the twin of {'several topics' if topic_ids else 'no topic'}.")
    uses.refuse_if_any(await uses.list_uses(tenant, twin), "tag")
    [topic] = await tags.get_many(tenant, topic_ids, field="tag")
    holders = list(await tenant.db.scalars(select(SubscriberTag.subscriber_id).filter_by(tag_id=twin.id)))
    quiet = replace(tenant, actor=replace(tenant.actor, fires_triggers=False))
    added = await consent_in_bulk.add_tag(quiet, holders, topic)
    # So that leaving the topic still stops the mail that waits.
    await tenant.db.execute(
        update(EmailSend).filter_by(status="queued", campaign_id=None, tag_id=twin.id).values(tag_id=topic.id)
    )
    events.audit(tenant, "tag.merged", topic, twin=twin.name, added=added)
    await tags.delete(tenant, twin)
    return topic
