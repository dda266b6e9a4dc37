"""The reasons why someone gets no mail, as SQL arrays of text. Several can stand at once, and each is lifted alone.

A subscriber and a suppression both store the strictest reason in one column, and the others in `reasons_beneath`.
`Status.stack` is the same rule in Python.
"""

from typing import Any

from sqlalchemy import ColumnElement, FromClause, Text, any_, case, cast, func, null
from sqlalchemy.dialects.postgresql import array

from app.core.db.sql import TEXT_ARRAY, Columns, Expression, constant, constants
from app.models.audience import Status

_STRICTEST_FIRST = [status for status in reversed(Status) if status is not Status.ACTIVE]


def from_row(row: FromClause, column: str = "status") -> ColumnElement[Any]:
    """The row's status and the reasons beneath it."""
    return func.array_append(row.c.reasons_beneath, cast(row.c[column], Text), type_=TEXT_ARRAY)


def union(first: Expression, second: Expression) -> ColumnElement[Any]:
    """The reasons of both arrays, either of which may be NULL."""
    return func.array_cat(first, second, type_=TEXT_ARRAY)


def only_opt_outs(reasons: ColumnElement[Any]) -> ColumnElement[Any]:
    for status in Status:
        if not status.is_opt_out:
            reasons = func.array_remove(reasons, constant(status), type_=TEXT_ARRAY)
    return reasons


def strictest(reasons: Expression) -> ColumnElement[str]:
    whens = [(constant(status) == any_(reasons), constant(status)) for status in _STRICTEST_FIRST]
    return case(*whens, else_=constant(Status.ACTIVE))


def to_columns(reasons: Expression, column: str = "status") -> Columns:
    """The values that store these reasons in a row."""

    def if_beneath(status: Status) -> ColumnElement[Any]:
        stricter = constants(each for each in Status if each.strictness > status.strictness)
        return case(((constant(status) == any_(reasons)) & stricter.overlap(reasons), constant(status)))

    beneath = func.array_remove(array([if_beneath(each) for each in _STRICTEST_FIRST[1:]]), null(), type_=TEXT_ARRAY)
    return {column: strictest(reasons), "reasons_beneath": beneath}


def strictness(reason: Expression) -> ColumnElement[int]:
    return func.array_position(constants(Status), reason)


def is_stopped(status: Expression) -> ColumnElement[bool]:
    return status == any_(constants(each for each in Status if each.is_stopped))
