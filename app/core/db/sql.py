"""Small helpers for writing Postgres's idioms as SQLAlchemy expressions."""

from collections.abc import Iterable
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Exists,
    FromClause,
    Integer,
    Select,
    SQLColumnExpression,
    Text,
    Uuid,
    any_,
    cast,
    func,
    literal,
    literal_column,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import ARRAY, Insert, array, insert

Expression = SQLColumnExpression[Any]
Columns = dict[str, ColumnElement[Any]]
Query = Select[*tuple[Any, ...]]

TEXT_ARRAY = ARRAY(Text)
ZERO, ONE, TRUE = literal_column("0", Integer), literal_column("1", Integer), true()


def constant(text: str) -> ColumnElement[str]:
    """A text that is written into the statement. A prepared plan cannot match a parameter to a partial index."""
    return literal_column("'" + text.replace("'", "''") + "'", Text)


def constants(texts: Iterable[str]) -> ColumnElement[Any]:
    return cast(array([constant(text) for text in texts], type_=Text), TEXT_ARRAY)


def subselect(source: FromClause, *columns: Expression) -> Query:
    """A SELECT from `source` alone. Any other table that it names belongs to an enclosing statement, at any depth."""
    return select(*columns or [ONE]).select_from(source).correlate_except(source)


def probe(query: Query) -> Exists:
    """EXISTS as one lookup for each outer row. OFFSET 0 keeps Postgres from making it a join or hashing a table."""
    return query.offset(ZERO).exists()


def array_of(query: Query | CompoundSelect[Any]) -> ColumnElement[Any]:
    """`ARRAY(SELECT ...)`, which is empty and not NULL when there are no rows."""
    return func.array(query.scalar_subquery(), type_=ARRAY(query.selected_columns[0].type))


def unnest(values: Expression) -> Any:
    """The array as a table with the one column `value`."""
    return func.unnest(values).table_valued("value", joins_implicitly=True).render_derived()


def is_among(column: Expression, ids: Iterable[UUID]) -> ColumnElement[bool]:
    """`= ANY` with one array parameter. Unlike `IN`, it is the same prepared statement for any number of ids."""
    return column == any_(literal(list(ids), ARRAY(Uuid)))


def insert_from(table: Any, rows: Query, /, **values: Any) -> Insert:
    """An INSERT into a table or a model for each of the rows. A value is an expression, or the same for all rows."""
    adding = insert(table)
    columns: list[Expression] = []
    for name, value in values.items():
        expression = value if isinstance(value, SQLColumnExpression) else literal(value, adding.table.c[name].type)
        columns.append(expression.label(name))
    source = rows.with_only_columns(*columns, maintain_column_froms=True)
    # Python's defaults would give every row the same id.
    return adding.from_select(list(values), source, include_defaults=False)
