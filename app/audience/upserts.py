"""Adds or updates many people within the organization's limits, for imports and the API's bulk call."""

from dataclasses import dataclass
from uuid import UUID

from app.accounts import entitlements
from app.audience import merging, suppressions, tags
from app.audience.people import Person
from app.models.audience import Status
from app.models.handles import Tenant


@dataclass(frozen=True)
class Upserted:
    created: set[UUID]
    updated: set[UUID]
    refusals: dict[int, str]  # By position.


async def upsert(tenant: Tenant, people: list[Person]) -> Upserted:
    """Rows with one address are merged, and the stricter status wins."""
    await tags.lock_names(tenant)  # Always before the organization is locked, or two callers could deadlock.
    too_many = await _over_subscriber_limit(tenant, people)
    refusals = {
        position: entitlements.subscriber_limit_message(tenant)
        for position, person in enumerate(people)
        if person.email in too_many
    }
    names = list(dict.fromkeys(name for person in people if person.email not in too_many for name in person.tags))
    no_room = await tags.create_missing(tenant, names) if names else set()
    distinct: dict[str, Person] = {}
    for position, person in enumerate(people):
        # An opt-out is recorded even without its tags.
        if (lacking := no_room.intersection(person.tags)) and not person.status.is_stopped:
            refusals[position] = tags.limit_message(min(lacking))
        if position not in refusals and distinct.setdefault(person.email, person) is not person:
            distinct[person.email].absorb(person)
    merged = await merging.merge(tenant, list(distinct.values()))
    return Upserted(merged.created, merged.updated, refusals)


async def _over_subscriber_limit(tenant: Tenant, people: list[Person]) -> set[str]:
    if (room := await entitlements.room_for_subscribers(tenant)) is None:
        return set()
    stopped = {person.email for person in people if person.status is not Status.ACTIVE}
    found = await tenant.sql(
        f"""
        SELECT i.email FROM unnest(CAST(:emails AS text[])) WITH ORDINALITY AS i (email, position)
        WHERE NOT EXISTS (SELECT FROM subscribers s WHERE s.organization_id = :org AND s.email = i.email)
          AND {suppressions.reason_sql("i.email")} IS NULL
        ORDER BY position OFFSET :room
        """,
        emails=list(dict.fromkeys(person.email for person in people if person.email not in stopped)),
        room=room,
    )
    return set(found.scalars())
