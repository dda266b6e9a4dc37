"""The suppression list as the team sees and edits it."""

from datetime import timedelta
from typing import Annotated

from sqlalchemy import Text, literal, or_, select

from app import events
from app.audience.consent import reactivation, statuses, suppressions, undoing
from app.audience.subscribers import subscribers
from app.core import clock
from app.core.db import search
from app.core.db.paging import Page, fetch_page
from app.core.errors import Conflict
from app.core.inputs import BadValue, Input, line, one_of
from app.core.text import addresses
from app.models.audience import Status
from app.models.consent import Suppression
from app.models.events import AuditEntry
from app.models.handles import Tenant


def _validate_reason(value: str) -> Status:
    status = one_of(Status)(value)
    if not status or not status.is_stopped:
        raise BadValue("Choose one of the options.")
    return status


class Search(Input):
    q: Annotated[str, search.query] = ""


class NewSuppression(Input):
    email: Annotated[str, addresses.normalise]
    status: Annotated[Status, _validate_reason] = Status.UNSUBSCRIBED
    note: Annotated[str, line(300)] = ""


class LiftRequest(Input):
    """Asks to lift one reason. `status` is the one that the page offered, so a second click cannot lift the next."""

    status: Annotated[Status | None, one_of(Status, required=False)] = None
    reason: Annotated[str, line(500, required=True)]


async def list_page(tenant: Tenant, wanted: Search, cursor: str | None) -> Page[Suppression]:
    query = select(Suppression)
    if wanted.q:
        by_hash = suppressions.is_for(literal(addresses.as_stored(wanted.q), Text))
        query = query.where(or_(search.contains(wanted.q, Suppression.email), by_hash))
    return await fetch_page(tenant.db, query, cursor)


async def list_recent_removals(tenant: Tenant) -> list[AuditEntry]:
    removals = select(AuditEntry).filter_by(action="suppression.removed").order_by(AuditEntry.created_at.desc())
    return list(
        await tenant.db.scalars(removals.where(AuditEntry.created_at > clock.now() - timedelta(days=90)).limit(10))
    )


async def add(tenant: Tenant, details: NewSuppression) -> None:
    evidence = f"Added by {tenant.actor.name}. {details.note}".strip()
    await statuses.suppress(tenant, details.email, details.status, evidence)
    events.audit(tenant, "suppression.added", tenant.organization, to=details.email, status=details.status)


async def remove(tenant: Tenant, entry: Suppression, lifting: LiftRequest) -> Status:
    """Lifts the entry's reason, from its subscriber too. Returns the status that the other reasons leave."""
    if not entry.email:
        raise Conflict("This person was erased, so the entry cannot be removed here.")
    lifted = lifting.status or entry.reason
    if lifted not in entry.reasons:
        raise Conflict("That reason has been lifted already. Reload the page to see what still stands.")
    events.audit(tenant, "suppression.removed", entry, to=entry.email, was=lifted, reason=lifting.reason)
    if subscriber := await subscribers.find_by_email(tenant, entry.email):
        await reactivation.reactivate(tenant, subscriber, [lifted], lifting.reason)
        return subscriber.status
    if lifted.is_opt_out:
        await undoing.authorize(tenant)
    await suppressions.lift(tenant, entry.email, [lifted])
    return await suppressions.find_reason(tenant, entry.email) or Status.ACTIVE
