"""Stopping mail: adds a reason such as an unsubscribe or a bounce. `reactivation.py` is the only way back."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import CTE, ColumnElement, FromClause, Insert, Row, case, func, null, or_, select, type_coerce, update
from sqlalchemy.orm.attributes import set_committed_value

from app import events
from app.audience.consent import history, reasons, statements, suppressions
from app.audience.consent.statements import NOW
from app.audience.subscribers import duplicates, old_domains
from app.audience.tables import SUBSCRIBERS
from app.core.db.sql import TEXT_ARRAY, Columns, Expression, Query, constant, constants
from app.core.errors import NotFound
from app.events import EventType
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

_FEEDBACK_EVENTS = {Status.BOUNCED: EventType.EMAIL_BOUNCED, Status.COMPLAINED: EventType.EMAIL_COMPLAINED}
_STATUS_COLUMNS = ("status", "reasons_beneath", "status_changed_at", "updated_at")


@dataclass(frozen=True)
class StatusUpdate:
    """The parts of a statement that adds reasons to subscribers."""

    people: CTE  # All who were selected, with the `reasons` that each has now, and `is_changed`.
    changed: CTE  # The UPDATE. It also returns the status that each `was` in, and the reasons that each `had`.

    def build_records(self, **event_options: Any) -> list[Insert]:
        """The history of each reason gained, and the event for those who had not been stopped until now."""
        row = self.changed.c
        is_newly_stopped = reasons.is_stopped(row.status) & ~reasons.is_stopped(row.was)
        return [
            history.build_for_reasons(self.changed, had=row.had),
            self.build_event(EventType.SUBSCRIBER_UNSUBSCRIBED, is_newly_stopped, **event_options),
        ]

    def build_event(self, kind: EventType, *where: ColumnElement[bool], **options: Any) -> Insert:
        row = self.changed.c
        return events.insert_each(kind, select(row.organization_id, row.id, row.email).where(*where), **options)


async def stop(tenant: Tenant, subscriber: Subscriber, reason: Status = Status.UNSUBSCRIBED) -> bool:
    """Adds a reason for getting no mail, beneath the status if that is stricter. Returns whether it is new."""
    if not (found := await _stop(tenant, [subscriber.id], reason)):
        raise NotFound
    return bool(found[0].is_changed)


async def stop_many(tenant: Tenant, ids: Collection[UUID], reason: Status = Status.UNSUBSCRIBED) -> int:
    """Returns for how many of them the reason is new."""
    return sum(row.is_changed for row in await _stop(tenant, ids, reason))


async def suppress(tenant: Tenant, email: str, reason: Status, evidence: str, also: UUID | None = None) -> None:
    """Stops the address and whoever has it. `also` is a subscriber who has moved to another address since."""
    # Everywhere, a subscriber is locked before their suppression.
    holding = select(Subscriber.id).where(or_(Subscriber.email == email, Subscriber.id == also))
    holders = list(await tenant.db.scalars(holding.order_by(Subscriber.id).with_for_update(key_share=True)))
    await stop_exact_spellings(tenant, email, reason)
    await suppressions.add(tenant, email, reason, evidence)
    await stop_many(tenant, holders, reason)


async def stop_exact_spellings(tenant: Tenant, email: str, reason: Status) -> None:
    """Call before suppressing an address: an opt-out at `strasse` holds for a subscriber at `straße`."""
    if reason.is_opt_out:
        exact = await old_domains.list_ids_at_exact_spellings(tenant, email)
        await stop_many(history.as_carried_over(tenant), exact, reason)


def build_stop(reason: Status, *where: ColumnElement[bool]) -> StatusUpdate:
    """Adds the reason to the rows of `SUBSCRIBERS` that match."""
    locked = select(SUBSCRIBERS).where(*where).order_by(SUBSCRIBERS.c.id).with_for_update(key_share=True)
    return build_update(locked, SUBSCRIBERS, constants([reason]), {})


def build_update(locked: Query, subscriber: FromClause, added: Expression, details: Columns) -> StatusUpdate:
    """Adds an array of reasons to each `subscriber` that the query locks, and sets other columns to `details`.

    All is worked out from the locked rows. The UPDATE's own view of a row may be from before another's change.
    """
    had = reasons.from_row(subscriber)
    people = locked.with_only_columns(
        *subscriber.c["id", "organization_id", "email", "meant_email", "status_changed_at", "updated_at"],
        subscriber.c.status.label("was"),
        had.label("had"),
        reasons.union(had, added).label("reasons"),
        would_change(subscriber, added, details).label("is_changed"),
        *(value.label(name) for name, value in details.items()),
        maintain_column_froms=True,
    )
    person = people.cte().prefix_with("MATERIALIZED")
    updating = (
        update(SUBSCRIBERS)
        .where(SUBSCRIBERS.c.id == person.c.id, person.c.is_changed)
        .values(_status_columns(person) | {name: person.c[name] for name in details})
        .returning(
            *SUBSCRIBERS.c["id", "organization_id", "email", "status", "reasons_beneath"], *person.c["was", "had"]
        )
    )
    return StatusUpdate(person, updating.cte())


def would_change(subscriber: FromClause, added: Expression, details: Columns) -> ColumnElement[bool]:
    had = func.array_append(reasons.from_row(subscriber), constant(Status.ACTIVE), type_=TEXT_ARRAY)
    return or_(~had.contains(added), *(subscriber.c[name].is_distinct_from(new) for name, new in details.items()))


def _status_columns(person: CTE) -> Columns:
    """The values that a row of `StatusUpdate.people` ends up with."""
    row = person.c
    columns = reasons.to_columns(row.reasons)
    return columns | {
        "status_changed_at": case((columns["status"] == row.was, row.status_changed_at), else_=NOW),
        "updated_at": case((row.is_changed, NOW), else_=row.updated_at),
    }


async def _stop(tenant: Tenant, ids: Collection[UUID], reason: Status) -> Sequence[Row[*tuple[Any, ...]]]:
    """Adds the reason, and passes an opt-out on to the same people's other records."""
    rows = await _add_reason(tenant, ids, reason)
    others = {other for row in rows for other in row.sharing_ids or ()}.difference(ids)
    await _add_reason(history.as_carried_over(tenant), others, reason)
    return rows


async def _add_reason(tenant: Tenant, ids: Collection[UUID], reason: Status) -> Sequence[Row[*tuple[Any, ...]]]:
    if not ids:
        return []
    rows = (await statements.execute(tenant, _stop_statement(reason, len(ids) == 1), ids=list(ids))).all()
    for row in rows:  # The session may hold some of them, and its callers go on to show them.
        if loaded := tenant.db.identity_map.get(tenant.db.identity_key(Subscriber, row.id)):
            for name in _STATUS_COLUMNS:
                set_committed_value(loaded, name, getattr(row, name))
    return rows


@cache
def _stop_statement(reason: Status, is_single: bool) -> Query:
    change = build_stop(reason, statements.is_chosen(SUBSCRIBERS, is_single))
    writes, row = change.build_records(), change.people.c
    if kind := _FEEDBACK_EVENTS.get(reason):
        writes.append(change.build_event(kind, change.changed.c.status != change.changed.c.was))
    sharing = duplicates.sharing_ids(row.email, row.meant_email) if reason.is_opt_out else null()
    stored = (
        type_coerce(value, SUBSCRIBERS.c[name].type).label(name)
        for name, value in _status_columns(change.people).items()
    )
    return statements.combine(select(row.id, row.is_changed, sharing.label("sharing_ids"), *stored), *writes)
