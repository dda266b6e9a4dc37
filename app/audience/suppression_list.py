"""The suppression list as a team works with it."""

from datetime import timedelta
from typing import Annotated

from sqlalchemy import or_, select, text

from app import events
from app.audience import consent, subscribers, suppressions
from app.core import addresses, clock
from app.core.errors import Conflict
from app.core.inputs import BadValue, Input, line, one_of
from app.core.paging import Page, page_of
from app.models.audience import Status, Suppression
from app.models.handles import Tenant
from app.models.journal import AuditEntry


def _stopped(value: str) -> Status:
    if not (status := one_of(Status)(value)) or not status.is_stopped:
        raise BadValue("Choose one of the options.")
    return status


class Search(Input):
    q: Annotated[str, line(300)] = ""


class NewSuppression(Input):
    email: Annotated[str, addresses.normalise]
    status: Annotated[Status, _stopped] = Status.UNSUBSCRIBED
    note: Annotated[str, line(300)] = ""


class Removal(Input):
    reason: Annotated[str, line(500, required=True)]


async def page(tenant: Tenant, wanted: Search, cursor: str | None) -> Page[Suppression]:
    query = select(Suppression)
    if words := wanted.q.lower():
        # A whole address also finds the entry of an erased person.
        by_hash = text(f"email_hash = {suppressions.hash_sql(':email')}").bindparams(
            email=words, org=tenant.organization.id
        )
        query = query.where(or_(Suppression.email.contains(words, autoescape=True), by_hash))
    return await page_of(tenant.db, query, cursor)


async def recent_removals(tenant: Tenant) -> list[AuditEntry]:
    removals = select(AuditEntry).filter_by(action="suppression.removed").order_by(AuditEntry.created_at.desc())
    return list(
        await tenant.db.scalars(removals.where(AuditEntry.created_at > clock.now() - timedelta(days=90)).limit(10))
    )


async def add(tenant: Tenant, details: NewSuppression) -> None:
    evidence = f"Added by {tenant.actor.name}. {details.note}".strip()
    await consent.suppress(tenant, details.email, details.status, evidence)
    events.audit(tenant, "suppression.added", tenant.organization, to=details.email, status=details.status)


async def remove(tenant: Tenant, entry: Suppression, removal: Removal) -> None:
    """A deliberate act on one person, which also makes their subscriber active again."""
    if not entry.email:
        raise Conflict("This person asked to be erased. Only they themselves can come back.")
    events.audit(tenant, "suppression.removed", entry, to=entry.email, was=entry.reason, reason=removal.reason)
    if subscriber := await subscribers.by_email(tenant, entry.email):
        await consent.reactivate(tenant, subscriber, removal.reason)
    await suppressions.lift(tenant, entry.email)
