"""Adds or updates many people within the organization's limits, for imports and the API's bulk call."""

from dataclasses import dataclass
from uuid import UUID

from app.accounts import entitlements
from app.audience.consent import merging, new_subscribers
from app.audience.subscribers.people import Person, Topic
from app.audience.tags import tag_references, tags
from app.models.audience import Status
from app.models.handles import Tenant


@dataclass(frozen=True)
class UpsertResult:
    created: set[UUID]
    updated: set[UUID]
    refusals: dict[int, str]  # By position.


async def upsert(tenant: Tenant, people: list[Person]) -> UpsertResult:
    """Creates or updates each. Rows with one address are merged, and every reason for getting no mail is kept."""
    await tags.lock_names(tenant)  # Always before the organization is locked, or two callers could deadlock.
    too_many = await _list_over_limit(tenant, people)
    refusals = {
        position: entitlements.subscriber_limit_message(tenant)
        for position, person in enumerate(people)
        if person.email in too_many
    }
    admitted = [person for person in people if person.email not in too_many]
    unusable = await tag_references.create_missing(tenant, *tags_named_by(admitted))
    distinct: dict[str, Person] = {}
    for position, person in enumerate(people):
        if refusal := tag_refusal(person, unusable):
            refusals[position] = refusal
        if position not in refusals and distinct.setdefault(person.email, person) is not person:
            distinct[person.email].absorb(person)
    merged = await merging.merge(tenant, list(distinct.values()))
    return UpsertResult(merged.created, merged.updated, refusals)


def tags_named_by(people: list[Person]) -> tuple[list[str], list[Topic]]:
    """What `tag_references.NewTags` needs to plan for these people."""
    names = [name for person in people for name in person.tags]
    return names, [topic for person in people for topic in person.topics]


def tag_refusal(person: Person, unusable: dict[str, str]) -> str | None:
    """Why the person is refused, given the names that cannot be used. An opt-out is recorded even without its tags."""
    lacking = unusable.keys() & person.tags
    return unusable[min(lacking)] if lacking and not person.status.is_stopped else None


async def _list_over_limit(tenant: Tenant, people: list[Person]) -> set[str]:
    if (room := await entitlements.room_for_subscribers(tenant)) is None:
        return set()
    stopped = {person.email for person in people if person.status is not Status.ACTIVE}
    active = dict.fromkeys(person.email for person in people if person.email not in stopped)
    return set((await new_subscribers.list_needing_room(tenant, list(active)))[room:])
