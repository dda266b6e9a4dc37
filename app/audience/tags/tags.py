"""Tags. A public one is a topic, which readers choose for themselves."""

from collections import Counter
from collections.abc import Collection
from typing import Annotated
from uuid import UUID

from sqlalchemy import func, select

from app import events
from app.audience import uses
from app.audience.consent import topic_renames
from app.audience.tags.expressions import DISPLAY_ORDER, is_topic
from app.core.db.paging import Slice, Window, fetch_slice
from app.core.errors import Duplicate, Invalid
from app.core.inputs import Input, line, text, whole_number
from app.core.text.words import quoted
from app.models.audience import Approval, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Tenant

MAX_TAGS = 2_000

name_rule = line(100, required=True)
display_name_rule = line(200)


class TagDetails(Input):
    name: Annotated[str, name_rule]
    display_name: Annotated[str, display_name_rule] = ""
    description: Annotated[str, text(1_000)] = ""
    category: Annotated[str, line(100)] = ""
    sort_order: Annotated[int, whole_number(-9_999, 9_999)] = 0
    is_active: bool = True
    is_public: bool = False


async def list_tags(tenant: Tenant) -> list[Tag]:
    """All tags, except those that readers have proposed and nobody has approved."""
    return await tenant.list_rows(Tag, approval_status=Approval.APPROVED, order_by=DISPLAY_ORDER)


def distinct_labels(tags: Collection[Tag]) -> dict[UUID, str]:
    """Labels by which the team can tell tags apart: where two look alike, each adds its name or "private"."""
    shown = {tag.id: " ".join(tag.label.casefold().split()) for tag in tags}
    counts = Counter(shown.values())

    def label(tag: Tag) -> str:
        mark = tag.name if tag.name != tag.label else "" if tag.is_public else "private"
        return f"{tag.label} ({mark})" if mark and counts[shown[tag.id]] > 1 else tag.label

    return {tag.id: label(tag) for tag in tags}


async def list_slice(tenant: Tenant, window: Window) -> Slice[Tag]:
    return await fetch_slice(tenant.db, select(Tag), window)


async def list_topics(tenant: Tenant) -> list[Tag]:
    return await tenant.list_rows(Tag, is_topic(), order_by=DISPLAY_ORDER)


async def get_many(tenant: Tenant, ids: Collection[UUID], field: str) -> list[Tag]:
    """Gets the tags, and keeps them from being deleted until the transaction ends. `field` takes the error."""
    query = select(Tag).where(Tag.id.in_(ids)).order_by(*DISPLAY_ORDER).with_for_update(read=True, key_share=True)
    found = list(await tenant.db.scalars(query)) if ids else []
    if len(found) < len(set(ids)):
        raise Invalid(**{field: "One of these tags no longer exists. Choose again."})
    return found


async def count_active_subscribers(tenant: Tenant, tags: Collection[Tag]) -> dict[UUID, int]:
    held = select(SubscriberTag.tag_id, func.count()).join(Subscriber, Subscriber.id == SubscriberTag.subscriber_id)
    active = held.where(SubscriberTag.tag_id.in_([tag.id for tag in tags]), Subscriber.status == Status.ACTIVE)
    rows = await tenant.db.execute(active.group_by(SubscriberTag.tag_id))
    return {row[0]: row[1] for row in rows}


async def create(tenant: Tenant, details: TagDetails) -> Tag:
    await _refuse_duplicate(tenant, details.name)
    if await tenant.count(Tag) >= MAX_TAGS:
        raise Invalid(name=f"An organization can have {MAX_TAGS:,} tags. Delete one first.")
    tag = await tenant.add(Tag(**vars(details)))
    await topic_renames.learn_names(tenant, tag)
    events.audit(tenant, "tag.created", tag, name=tag.name)
    return tag


def limit_message(name: str) -> str:
    return f"The tag {quoted(name)} would pass the limit of {MAX_TAGS:,} tags."


async def update(tenant: Tenant, tag: Tag, details: TagDetails) -> None:
    await _refuse_duplicate(tenant, details.name, other_than=tag)
    await tenant.get(Tag, tag.id, lock=True)
    old_names = tag.name, tag.display_name
    if changes := details.apply_to(tag):
        events.audit(tenant, "tag.updated", tag, **changes)
    if (tag.name, tag.display_name) != old_names:
        await topic_renames.follow(tenant, tag, *old_names)


async def delete(tenant: Tenant, tag: Tag) -> None:
    await tenant.db.refresh(tag, with_for_update=True)
    await uses.refuse_if_blocked(tenant, tag, "tag")
    await topic_renames.learn_names(tenant, tag)
    events.audit(tenant, "tag.deleted", tag, name=tag.name)
    await tenant.db.delete(tag)


async def lock_names(tenant: Tenant) -> None:
    """Takes the organization's lock for creating tags and for bulk changes, so that only one runs at a time."""
    await tenant.lock(f"tag names {tenant.organization.id}")


async def _refuse_duplicate(tenant: Tenant, name: str, other_than: Tag | None = None) -> None:
    await lock_names(tenant)
    same = await tenant.find(Tag, func.lower(Tag.name) == func.lower(name))
    if same and same is not other_than:
        kind = "tag" if same.approval_status is Approval.APPROVED else "proposed topic"
        raise Duplicate(name=f"There is already a {kind} named {quoted(same.name)}.")
