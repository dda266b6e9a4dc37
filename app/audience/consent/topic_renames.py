"""Keeps the opt-outs from a topic in force when tags are renamed, made or deleted."""

from sqlalchemy import ColumnElement, all_, delete, func, select, update
from sqlalchemy.dialects.postgresql import array

from app.audience.consent import left_topics
from app.audience.consent.statements import is_own
from app.audience.tables import SUBSCRIBER_TAGS, TAGS
from app.audience.tables import TOPIC_OPT_OUTS as OPT_OUTS
from app.audience.tags import expressions
from app.core.db.sql import TEXT_ARRAY, array_of, subselect, unnest
from app.models.audience import Tag
from app.models.handles import Tenant


async def follow(tenant: Tenant, tag: Tag, old_name: str, old_display_name: str) -> None:
    """Call after a tag got another name or display name. Its members stay, whichever topic had that name before."""
    both = array([func.plain_name(old_name), func.plain_name(old_display_name)])
    old_names = func.array_remove(both, "", type_=TEXT_ARRAY)
    former = unnest(TAGS.c.former_names + old_names)
    remembering = update(TAGS).values(former_names=array_of(subselect(former, former.c.value).distinct()))
    # The loaded tag has its new `updated_at` already, and must not fall behind its row.
    await tenant.execute(remembering.values(updated_at=TAGS.c.updated_at).where(is_own(TAGS), TAGS.c.id == tag.id))
    is_of_another_topic = ~OPT_OUTS.c.plain_names.overlap(old_names)
    await tenant.execute(
        left_topics.build_spare(tag).where(is_of_another_topic, ~expressions.may_be_twin(TAGS), _is_by_member(tag))
    )
    await _move_opt_outs(tenant, tag, old_name)
    await learn_names(tenant, tag)


async def learn_names(tenant: Tenant, tag: Tag) -> None:
    """Gives the opt-outs under this tag's name those of its names that they lack."""
    names, known = expressions.all_names(TAGS), OPT_OUTS.c.plain_names
    name = unnest(names)
    new = array_of(subselect(name, name.c.value).where(name.c.value != all_(known)).distinct())
    learning = update(OPT_OUTS).values(
        plain_names=func.array_cat(known, new),
        spared_tag_ids=func.array_cat(OPT_OUTS.c.spared_tag_ids, left_topics.namesake_ids(new, TAGS.c.id)),
    )
    is_under_its_name = is_own(TAGS) & (TAGS.c.id == tag.id) & (OPT_OUTS.c.tag_name == func.lower(TAGS.c.name))
    await tenant.execute(learning.where(is_own(OPT_OUTS), is_under_its_name, ~known.contains(names)))


async def _move_opt_outs(tenant: Tenant, tag: Tag, old_name: str) -> None:
    """Opt-outs from a deleted tag that had the new name stay, except for those who are in this one."""
    old, new = func.lower(old_name), func.lower(tag.name)
    deleting = delete(OPT_OUTS).where(is_own(OPT_OUTS), old != new)
    await tenant.execute(deleting.where(OPT_OUTS.c.tag_name == new, _is_by_member(tag)))
    moved = deleting.where(OPT_OUTS.c.tag_name == old).returning(OPT_OUTS).cte()
    kept = moved.c["subscriber_id", "email_hash", "plain_names", "spared_tag_ids", "created_at"]
    await tenant.execute(left_topics.build_upsert(select(moved), always=True, tag_name=new, **dict(kept.items())))


def _is_by_member(tag: Tag) -> ColumnElement[bool]:
    """Whether the opt-out's subscriber has the tag."""
    held = SUBSCRIBER_TAGS.alias()
    return subselect(held).where(held.c.subscriber_id == OPT_OUTS.c.subscriber_id, held.c.tag_id == tag.id).exists()
