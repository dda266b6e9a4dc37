"""The history of consent: one row for each reason that is added or lifted, and each tag that is joined or left."""

from collections.abc import Mapping
from dataclasses import replace

from sqlalchemy import CTE, ColumnElement, all_, any_, case, cast, null, select
from sqlalchemy.dialects.postgresql import INET, Insert

from app.audience.consent import reasons
from app.audience.consent.statements import ACTOR
from app.audience.tables import HISTORY
from app.core.db.sql import ZERO, Expression, Query, constant, constants, insert_from, unnest
from app.models.audience import Status, Subscriber
from app.models.consent import Action, ConsentRecord, HistoryEntry
from app.models.handles import Actor, Source, Tenant

# The actor of an opt-out that was inherited, so that history does not blame it on whoever added the address.
CARRIED_OVER = "Carried over from an earlier record of this address"

ActorColumns = Mapping[str, Expression]


def as_carried_over(tenant: Tenant, source: Source = Source.SYSTEM) -> Tenant:
    """A handle whose changes are recorded as inherited, and fire no triggers."""
    return replace(tenant, actor=Actor(source, CARRIED_OVER, fires_triggers=False))


def carried_over_columns(source: Source = Source.SYSTEM) -> ActorColumns:
    """`as_carried_over` for some of a statement's rows."""
    nowhere = cast(null(), INET)
    return {"source": constant(source), "actor": constant(CARRIED_OVER), "ip_address": nowhere, "user_agent": null()}


def build_insert(rows: Query, action: Expression, actor: ActorColumns = ACTOR, **details: Expression) -> Insert:
    """An entry for each row, whose first two columns are the ids of the organization and the subscriber."""
    organization_id, subscriber_id, *_ = rows.selected_columns
    return insert_from(
        HISTORY, rows, organization_id=organization_id, subscriber_id=subscriber_id, action=action, **actor, **details
    )


def build_for_reasons(people: CTE, had: Expression | None = None, inherited: Expression | None = None) -> Insert:
    """An entry for each of the people's reasons, the strictest last, except for those in the array `had`.

    Those in the array `inherited` are recorded as carried over.
    """
    each = unnest(constants(Status))
    reason = each.c.value
    gained = select(people.c.organization_id, people.c.id, reason)
    gained = gained.join_from(people, each, reason == any_(reasons.from_row(people)))
    if had is not None:
        gained = gained.where(reason != all_(had))
    if inherited is None:
        return build_insert(gained, _action_for(reason), status=reason)
    # Most people are active, and are spared the lookup. OFFSET 0 keeps it from being made once for each column.
    is_inherited = (reason != constant(Status.ACTIVE)) & (reason == any_(inherited))
    rows = gained.add_columns(is_inherited.label("is_inherited")).offset(ZERO).subquery()
    carried = carried_over_columns()
    actor = {name: case((rows.c.is_inherited, carried[name]), else_=own) for name, own in ACTOR.items()}
    return build_insert(select(rows), _action_for(rows.c.value), actor, status=rows.c.value)


async def list_entries(tenant: Tenant, subscriber: Subscriber, limit: int = 200) -> list[HistoryEntry]:
    query = select(HistoryEntry).filter_by(subscriber_id=subscriber.id)
    return list(await tenant.db.scalars(query.order_by(HistoryEntry.changed_at.desc()).limit(limit)))


async def list_proof(tenant: Tenant, subscriber: Subscriber) -> list[ConsentRecord]:
    return await tenant.list_rows(ConsentRecord, subscriber_id=subscriber.id, order_by=ConsentRecord.id.desc())


def _action_for(reason: Expression) -> ColumnElement[str]:
    return case((reasons.is_stopped(reason), constant(Action.UNSUBSCRIBE)), else_=constant(Action.SUBSCRIBE))
