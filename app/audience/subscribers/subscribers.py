"""Operations on one subscriber, each with its audit entry. The rules of consent are in `audience/consent`."""

from collections import defaultdict
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import any_, func, select

from app import events
from app.audience.consent import departures, new_subscribers, reactivation, statuses, tagging
from app.audience.fields import fields
from app.audience.tags import expressions, tags
from app.core.errors import Conflict, Duplicate, Invalid, NotFound
from app.core.inputs import Input, json_object, line
from app.core.text import addresses, languages
from app.events import EventType
from app.models.audience import FormerAddress, Status, Subscriber, SubscriberTag, Tag
from app.models.handles import Tenant

name_rule = line(100)
fields_rule = json_object(20_000)


class SubscriberDetails(Input):
    email: Annotated[str, addresses.normalise]
    first_name: Annotated[str, name_rule] = ""
    last_name: Annotated[str, name_rule] = ""
    locale: Annotated[str | None, languages.validate_locale] = None
    fields: Annotated[dict[str, Any], fields_rule]


async def find_by_email(tenant: Tenant, email: str) -> Subscriber | None:
    return await tenant.db.scalar(select(Subscriber).filter_by(email=email))


async def find_by_any_spelling(tenant: Tenant, email: str) -> Subscriber | None:
    """Finds them under an old spelling too, such as `strasse` for `straße`. Mail must go to the stored address."""
    spelt = select(Subscriber).where(Subscriber.email == any_(func.spellings_of(email)))
    return await tenant.db.scalar(spelt.order_by(Subscriber.email != email).limit(1))


async def list_by_emails(tenant: Tenant, emails: list[str]) -> dict[str, Subscriber]:
    return {row.email: row for row in await tenant.db.scalars(select(Subscriber).where(Subscriber.email.in_(emails)))}


async def list_tags(tenant: Tenant, subscribers: list[Subscriber]) -> defaultdict[UUID, list[Tag]]:
    query = (
        select(SubscriberTag.subscriber_id, Tag)
        .join(Tag, Tag.id == SubscriberTag.tag_id)
        .where(SubscriberTag.subscriber_id.in_([subscriber.id for subscriber in subscribers]))
        .order_by(*expressions.DISPLAY_ORDER)
    )
    found = defaultdict(list)
    for subscriber_id, tag in await tenant.db.execute(query):
        found[subscriber_id].append(tag)
    return found


async def create(
    tenant: Tenant, details: SubscriberDetails, tag_ids: list[UUID], status: Status = Status.ACTIVE
) -> Subscriber:
    chosen = await tags.get_many(tenant, tag_ids, field="tags")
    await _validate_fields(tenant, details, {})
    if not (subscriber := await new_subscribers.create(tenant, status=status, **vars(details))):
        raise _duplicate_error(details.email)
    await tagging.add_to_many(tenant, [subscriber.id], chosen)  # Nobody else sees them yet, so they need no lock.
    events.audit(tenant, "subscriber.created", subscriber)
    return subscriber


async def update(tenant: Tenant, subscriber: Subscriber, details: SubscriberDetails) -> None:
    await _validate_fields(tenant, details, subscriber.fields)
    if details.email == subscriber.meant_email:  # Validation has respelt a duplicate's own address, which is no move.
        details.email = subscriber.email
    is_moving = details.email != subscriber.email
    if is_moving:
        if await find_by_email(tenant, details.email):
            raise _duplicate_error(details.email)
        await departures.release_address(tenant, subscriber)
        tenant.db.add(FormerAddress(subscriber_id=subscriber.id, email=subscriber.email))
        subscriber.meant_email = None
    if not (changes := details.apply_to(subscriber)):
        return
    if is_moving:
        await departures.take_address(tenant, subscriber)
        await departures.settle_duplicates(tenant)
    changes = {"metadata" if name == "fields" else name: change for name, change in changes.items()}
    events.emit(tenant, EventType.SUBSCRIBER_UPDATED, subscriber.id, changes=changes)
    events.audit(tenant, "subscriber.updated", subscriber, fields=list(changes))


async def patch(tenant: Tenant, subscriber: Subscriber, **changes: Any) -> None:
    """Updates only the details that are named."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    await update(tenant, subscriber, SubscriberDetails.from_row(subscriber, **changes))


async def tag(tenant: Tenant, subscriber: Subscriber, added: Tag) -> None:
    """Gives them a tag. That is a deliberate act on one person, so it may put back a topic that they left."""
    await tagging.join(tenant, subscriber, [added])
    events.audit(tenant, "subscriber.tagged", subscriber, tag=added.name)


async def untag(tenant: Tenant, subscriber: Subscriber, removed: Tag) -> None:
    await tagging.remove(tenant, subscriber, [removed])
    events.audit(tenant, "subscriber.untagged", subscriber, tag=removed.name)


async def unsubscribe(tenant: Tenant, subscriber: Subscriber) -> None:
    await statuses.stop(tenant, subscriber)
    events.audit(tenant, "subscriber.unsubscribed", subscriber)


async def set_status(tenant: Tenant, subscriber: Subscriber, status: Status) -> None:
    """Sets a status for the API. It can undo an unsubscribe, but not a bounce or a complaint."""
    await tenant.get(Subscriber, subscriber.id, lock=True)
    was = subscriber.status
    if status.is_stopped:
        if await statuses.stop(tenant, subscriber, status):
            events.audit(tenant, "subscriber.unsubscribed", subscriber, status=[was, status])
    elif status is Status.PENDING and was is not Status.PENDING:
        raise Invalid(status="Only a new subscriber can be pending.")
    elif was in (Status.BOUNCED, Status.COMPLAINED):
        raise Conflict(f"This subscriber's status is {was}. Only a member can reactivate them, in the dashboard.")
    elif status is Status.ACTIVE:
        await reactivation.reactivate(tenant, subscriber, subscriber.reasons, "Set to active through the API.")


async def delete(tenant: Tenant, subscriber: Subscriber) -> None:
    if not await departures.delete_many(tenant, [subscriber.id]):
        raise NotFound
    events.audit(tenant, "subscriber.deleted", subscriber)
    tenant.db.expunge(subscriber)


async def _validate_fields(tenant: Tenant, details: SubscriberDetails, stored: dict[str, Any]) -> None:
    if details.fields:
        details.fields = fields.validate_values(await fields.list_by_key(tenant), details.fields, stored)


def _duplicate_error(email: str) -> Duplicate:
    return Duplicate(email=f"{email} is already on your list.")
