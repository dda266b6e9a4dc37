"""What a tag is, as SQL expressions over the table of tags or an alias of it."""

from typing import Any

from sqlalchemy import ColumnElement, FromClause, func

from app.audience.tables import SUBSCRIBER_TAGS, TAGS
from app.core.db.sql import ONE, Expression, array_of, constant, subselect
from app.models.audience import Approval

DISPLAY_ORDER = (
    TAGS.c.sort_order,
    func.lower(func.coalesce(func.nullif(TAGS.c.display_name, constant("")), TAGS.c.name)),
)


def is_topic(tag: FromClause = TAGS) -> ColumnElement[bool]:
    return tag.c.is_public & tag.c.is_active & (tag.c.approval_status == constant(Approval.APPROVED))


def may_be_twin(tag: FromClause) -> ColumnElement[bool]:
    """Whether it is private and has no display name. See `twins.py`."""
    return ~tag.c.is_public & (tag.c.display_name == constant(""))


def all_names(tag: FromClause) -> ColumnElement[Any]:
    """Each name and display name that it has or had, as the SQL function `plain_name` gives them."""
    return tag.c.plain_names + tag.c.former_names


def held_names(subscriber_id: Expression) -> ColumnElement[Any]:
    """The names of a subscriber's tags, as a sorted array.

    It is no join, because after a list was emptied the statistics say that any order of a join is free, and
    the one chosen read everybody's tags for each tag of each person.
    """
    held, tag = SUBSCRIBER_TAGS.alias(), TAGS.alias()
    name = subselect(tag, tag.c.name).where(tag.c.id == held.c.tag_id).scalar_subquery()
    return array_of(subselect(held, name).where(held.c.subscriber_id == subscriber_id).order_by(ONE))
