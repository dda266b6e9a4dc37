"""Stopping mail: adds a reason such as an unsubscribe or a bounce. `reactivation.py` is the only way back."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import CTE, ColumnElement, FromClause, Insert, Row, case, null, or_, select, tuple_, type_coerce, update
from sqlalchemy.orm.attributes import set_committed_value

from app import events
from app.audience.consent import history, reasons, statements, suppressions
from app.audience.consent.statements import NOW
from app.audience.subscribers import duplicates, old_domains
from app.audience.tables import SUBSCRIBERS
from app.core.db.sql import Expression, Query, constants
from app.core.errors import NotFound
from app.events import EventType
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant

_FEEDBACK_EVENTS = {Status.BOUNCED: EventType.EMAIL_BOUNCED, Status.COMPLAINED: EventType.EMAIL_COMPLAINED}
_STATUS_COLUMNS = ("status", "reasons_beneath", "status_changed_at", "updated_at")


@dataclass(frozen=True)
class StatusUpdate:
    """The parts of a statement that adds reasons to subscribers."""

    people: CTE  # All who were selected, with their new values and `is_changed`.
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
    return build_update(locked, SUBSCRIBERS, with_reasons(SUBSCRIBERS, constants([reason])))


def with_reasons(subscriber: FromClause, added: Expression) -> dict[str, ColumnElement[Any]]:
    """The subscriber's columns once these reasons are added. None is ever lost."""
    return reasons.to_columns(reasons.union(reasons.from_row(subscriber), added))


def would_change(subscriber: FromClause, values: dict[str, ColumnElement[Any]]) -> ColumnElement[bool]:
    return tuple_(*(subscriber.c[name] for name in values)).is_distinct_from(tuple_(*values.values()))


def build_update(locked: Query, subscriber: FromClause, values: dict[str, ColumnElement[Any]]) -> StatusUpdate:
    """Gives new values, those of `with_reasons` among them, to each `subscriber` that the query locks.

    All is worked out from the locked rows. The UPDATE's own view of a row may be from before another's change.
    """
    old, is_changed = subscriber.c, would_change(subscriber, values)
    values = values | {"status_changed_at": case((values["status"] == old.status, old.status_changed_at), else_=NOW)}
    people = locked.with_only_columns(
        *(old.id, old.organization_id, old.email, old.meant_email, old.updated_at),
        old.status.label("was"),
        reasons.from_row(subscriber).label("had"),
        is_changed.label("is_changed"),
        *(value.label(name) for name, value in values.items()),
        maintain_column_froms=True,
    )
    new = people.cte().prefix_with("MATERIALIZED")
    row = SUBSCRIBERS
    updating = (
        update(row)
        .where(row.c.id == new.c.id, new.c.is_changed)
        .values({"updated_at": NOW, **{name: new.c[name] for name in values}})
        .returning(*row.c["id", "organization_id", "email", "status", "reasons_beneath"], new.c.was, new.c.had)
    )
    return StatusUpdate(new, updating.cte())


async def _stop(tenant: Tenant, ids: Collection[UUID], reason: Status) -> Sequence[Row[*tuple[Any, ...]]]:
    """Also passes an opt-out on to the same people's other records."""
    rows = await _add_reason(tenant, ids, reason)
    others = {other for row in rows for other in row.sharing_ids or ()}.difference(ids)
    await _add_reason(history.as_carried_over(tenant), others, reason)
    return rows


async def _add_reason(tenant: Tenant, ids: Collection[UUID], reason: Status) -> Sequence[Row[*tuple[Any, ...]]]:
    if not ids:
        return []
    rows = (await statements.execute(tenant, _stop_statement(reason), ids=list(ids))).all()
    for row in rows:  # The session may hold some of them, and its callers go on to show them.
        if loaded := tenant.db.identity_map.get(tenant.db.identity_key(Subscriber, row.id)):
            for name in _STATUS_COLUMNS:
                set_committed_value(loaded, name, getattr(row, name))
    return rows


@cache
def _stop_statement(reason: Status) -> Query:
    change = build_stop(reason, statements.is_chosen(SUBSCRIBERS))
    writes, row = change.build_records(), change.people.c
    if kind := _FEEDBACK_EVENTS.get(reason):
        writes.append(change.build_event(kind, change.changed.c.status != change.changed.c.was))
    sharing = duplicates.sharing_ids(row.email, row.meant_email) if reason.is_opt_out else null()
    result = select(
        *row["id", "is_changed", "status_changed_at"],
        *(type_coerce(row[name], SUBSCRIBERS.c[name].type) for name in ("status", "reasons_beneath")),
        case((row.is_changed, NOW), else_=row.updated_at).label("updated_at"),
        sharing.label("sharing_ids"),
    )
    return statements.combine(result, *writes)
