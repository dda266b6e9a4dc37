"""Subscribers who are on a list twice, because an earlier version stored their address in two spellings.

The duplicate keeps the wrong spelling, and has the right one in `meant_email`. Another subscriber always has the right
one, so a lookup by address need not know of duplicates. An opt-out of either holds for both.

The functions that pass an opt-out on also reach the subscribers whom `old_domains` names.
"""

from collections.abc import Collection
from uuid import UUID

from sqlalchemy import or_, select
from sqlalchemy.orm import aliased

from app.audience.subscribers import old_domains
from app.audience.subscribers.people import Person
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

SHARES_WITH_NONE_SQL = f"""s.meant_email IS NULL AND NOT EXISTS (
    SELECT FROM subscribers d WHERE d.organization_id = s.organization_id AND d.meant_email = s.email
) AND NOT EXISTS (SELECT FROM {old_domains.at_exact_spellings_sql("ARRAY[s.email]", "s.organization_id")})"""
_CHOSEN_EMAILS = """ARRAY(
    SELECT coalesce(meant_email, email) FROM subscribers WHERE organization_id = :org AND id = ANY(CAST(:ids AS uuid[]))
)"""


async def list_duplicates(tenant: Tenant, subscriber: Subscriber) -> list[Subscriber]:
    """The other subscribers who are the same person."""
    email = subscriber.meant_email or subscriber.email
    same = select(Subscriber).where(or_(Subscriber.email == email, Subscriber.meant_email == email))
    return list(await tenant.db.scalars(same.where(Subscriber.id != subscriber.id).order_by(Subscriber.id)))


async def sharing_opt_outs(tenant: Tenant, subscriber: Subscriber) -> list[Subscriber]:
    """The other subscribers for whom an opt-out of this one holds."""
    exact = await old_domains.at_exact_spellings(tenant, subscriber.meant_email or subscriber.email)
    return [*await list_duplicates(tenant, subscriber), *exact]


async def ids_sharing_opt_outs(tenant: Tenant, ids: Collection[UUID]) -> list[UUID]:
    """The set-based form of `sharing_opt_outs`."""
    found = await tenant.sql(
        f"""
        SELECT unnest(array_agg(d.id) || main.id) FROM subscribers d
        JOIN subscribers main ON main.organization_id = :org AND main.email = d.meant_email
        WHERE d.organization_id = :org AND d.meant_email IS NOT NULL
        GROUP BY main.id HAVING (array_agg(d.id) || main.id) && CAST(:ids AS uuid[])
        UNION ALL
        SELECT exact.id FROM {old_domains.at_exact_spellings_sql(_CHOSEN_EMAILS)}
        """,
        ids=list(ids),
    )
    return list(set(found.scalars()) - set(ids))


async def opt_outs_of(tenant: Tenant, people: list[Person]) -> list[Person]:
    """For a merge: those who share these people's opt-outs, each with that person's opt-outs and nothing else."""
    by_email, found = {person.email: person for person in people}, []
    every = f"""
        SELECT email, meant_email FROM subscribers WHERE organization_id = :org AND meant_email IS NOT NULL
        UNION ALL
        SELECT email, with_old_domain(email) FROM subscribers
        WHERE organization_id = :org AND {old_domains.affects_sql("email")}
    """
    for email, source in await tenant.sql(every):
        if person := by_email.get(source):
            duplicate = Person(email)
            duplicate.choose(person)
            reasons = (person.status, *person.reasons_beneath)
            duplicate.status, duplicate.reasons_beneath = Status.stack(each for each in reasons if each.is_opt_out)
            found.append(duplicate)
    return found


async def left_alone(tenant: Tenant) -> list[Subscriber]:
    """One duplicate for each right spelling that no subscriber has any more."""
    main = aliased(Subscriber)
    is_held = select(main.id).where(main.email == Subscriber.meant_email).exists()
    alone = await tenant.db.scalars(select(Subscriber).where(Subscriber.meant_email.is_not(None), ~is_held))
    return list({each.meant_email: each for each in alone}.values())
