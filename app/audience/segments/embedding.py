"""Renders an expression about `Subscriber` as SQL with no parameters, for the engine's and other raw statements.

Tenants' text is part of it, and it passes through Postgres, SQLAlchemy's `text` and asyncpg. So strings are written
with an allow-list, and not by doubling quotes.
"""

from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

from sqlalchemy import Boolean, Column, ColumnElement, literal_column
from sqlalchemy.dialects.postgresql.base import PGCompiler, PGDialect
from sqlalchemy.sql.visitors import replacement_traverse

from app.models.audience import Subscriber

_DIALECT = PGDialect(paramstyle="named")  # type: ignore[no-untyped-call]


def render(expression: ColumnElement[Any], subscriber: str = "s") -> str:
    """`subscriber` is the name that the surrounding statement has for its row of `subscribers`."""

    def to_outer_row(element: Any, **_: Any) -> Any:
        # Such a column belongs to no table, so a subquery does not add `subscribers` to its own FROM.
        if isinstance(element, Column) and element.table == Subscriber.__table__:
            return literal_column(f"{subscriber}.{element.name}", element.type)
        return None

    adapted = replacement_traverse(expression, {}, to_outer_row)
    return f"({_Compiler(_DIALECT, adapted, compile_kwargs={'literal_binds': True})})"


def inline(expression: ColumnElement[bool]) -> ColumnElement[bool]:
    """The same SQL for a query of `Subscriber`. With the values written out, Postgres plans for them each time."""
    return literal_column(render(expression, "subscribers"), Boolean)


def quote(text: str) -> str:
    """Escapes all but letters, digits and hyphens, so that no quote, colon, percent or dollar sign means anything."""
    return "E'{}'".format("".join(c if c.isascii() and (c.isalnum() or c == "-") else f"\\U{ord(c):08x}" for c in text))


class _Compiler(PGCompiler):
    def render_literal_value(self, value: Any, type_: Any) -> str:
        if isinstance(value, str | UUID | date):
            return quote(str(value))
        if value is None or isinstance(value, int | float | Decimal):
            return "NULL" if value is None else f"({value})"
        # SQLAlchemy's own quoting of the strings in a list or a dict would leave their colons bare.
        raise TypeError(f"A condition cannot hold a value of type {type(value).__name__}.")
