"""The parameters that the statements of consent share, and how those statements are put together and run."""

from typing import Any

from sqlalchemy import ColumnElement, DateTime, FromClause, Grouping, Result, Text, UpdateBase, Uuid, any_, bindparam
from sqlalchemy.dialects.postgresql import ARRAY, INET

from app import events
from app.core import clock
from app.core.db.sql import ONE, Query
from app.models.handles import ORGANIZATION_ID, Actor, Tenant

# No parameter is named like a column: SQLAlchemy would SET that column in an UPDATE of the same statement.
IDS = bindparam("ids", type_=ARRAY(Uuid))
TAG_IDS = bindparam("tag_ids", type_=ARRAY(Uuid))
ADDRESS = bindparam("address", type_=Text)
NOW = bindparam("now", type_=DateTime(timezone=True))
# By the history's column for each.
ACTOR = {
    "source": bindparam("actor_source", type_=Text),
    "actor": bindparam("actor_name", type_=Text),
    "ip_address": bindparam("actor_ip_address", type_=INET),
    "user_agent": bindparam("actor_user_agent", type_=Text),
}


def is_own(row: FromClause) -> ColumnElement[bool]:
    return row.c.organization_id == ORGANIZATION_ID


def is_chosen(subscriber: FromClause, is_single: bool = False) -> ColumnElement[bool]:
    """Whether it is among the parameter `ids`.

    Postgres plans anew for each array, which takes longer than changing one person. Told of a single id, it does not.
    """
    return is_own(subscriber) & (subscriber.c.id == (Grouping(IDS)[ONE] if is_single else any_(IDS)))


def combine(result: Query, *writes: UpdateBase) -> Query:
    """One statement that makes all the writes and returns `result`, so that a change takes one round trip."""
    kinds = {write.get_execution_options().get("event_type") for write in writes} - {None}
    # Postgres runs the CTEs that nothing reads from the last to the first, and events are shown in the order written.
    return result.add_cte(*(write.cte() for write in reversed(writes))).execution_options(event_types=kinds)


def common_parameters(actor: Actor) -> dict[str, Any]:
    values = actor.source, actor.name, actor.ip_address, actor.user_agent
    named = {parameter.key: value for parameter, value in zip(ACTOR.values(), values, strict=True)}
    return {NOW.key: clock.now(), **named, **events.actor_parameters(actor)}


async def execute(tenant: Tenant, statement: Query, **parameters: Any) -> Result[*tuple[Any, ...]]:
    """Runs a statement from `combine`, in the name of the tenant's actor."""
    for_events = events.insert_parameters(tenant, statement.get_execution_options()["event_types"])
    return await tenant.execute(statement, **common_parameters(tenant.actor) | for_events, **parameters)
