"""A twin is a private tag with no display name, whose name is or was a topic's name or display name."""

from dataclasses import replace
from uuid import UUID

from sqlalchemy import func, select, update

from app import events
from app.audience import uses
from app.audience.consent import tagging
from app.audience.consent.statements import is_own
from app.audience.tables import TAGS
from app.audience.tags import expressions, tags
from app.core.errors import Conflict
from app.core.text.words import quoted
from app.models.audience import Approval, SubscriberTag, Tag
from app.models.handles import Tenant
from app.models.outgoing import EmailSend


async def list_twins(tenant: Tenant) -> dict[UUID, list[UUID]]:
    """Each twin's topics. There are several only where topics have shared a name."""
    twin, topic = TAGS.alias(), TAGS.alias()
    is_its_topic = is_own(topic) & topic.c.is_public & twin.c.plain_names.overlap(expressions.all_names(topic))
    pairs = select(twin.c.id, func.array_agg(topic.c.id)).join_from(twin, topic, is_its_topic).group_by(twin.c.id)
    twins = pairs.where(is_own(twin), twin.c.approval_status == Approval.APPROVED, expressions.may_be_twin(twin))
    return {row[0]: row[1] for row in await tenant.execute(twins)}


async def merge(tenant: Tenant, twin: Tag) -> Tag:
    """Gives the topic to those who have the twin and did not leave it, deletes the twin, and returns the topic.

    What names the twin is not pointed at the topic, as it would then reach more people than it was made for.
    """
    await tags.lock_names(tenant)
    await tenant.db.refresh(twin, with_for_update=True)
    topic_ids = (await list_twins(tenant)).get(twin.id, [])
    if len(topic_ids) != 1:
        raise Conflict(f"{quoted(twin.label)} is the twin of {'several topics' if topic_ids else 'no topic'}.")
    uses.refuse_if_any(await uses.list_uses(tenant, twin), "tag")
    [topic] = await tags.get_many(tenant, topic_ids, field="tag")
    holders = list(await tenant.db.scalars(select(SubscriberTag.subscriber_id).filter_by(tag_id=twin.id)))
    quiet = replace(tenant, actor=replace(tenant.actor, fires_triggers=False))
    added = await tagging.add_to_many(quiet, holders, [topic])
    # So that leaving the topic still stops the mail that waits.
    await tenant.db.execute(
        update(EmailSend).filter_by(status="queued", campaign_id=None, tag_id=twin.id).values(tag_id=topic.id)
    )
    events.audit(tenant, "tag.merged", topic, twin=twin.name, added=added)
    await tags.delete(tenant, twin)
    return topic
