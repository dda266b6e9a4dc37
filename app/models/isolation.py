"""Refuses a tenant's statement that could reach another organization's rows.

Every tenant table in the statement must be limited by an equality that is ANDed into its WHERE or ON clause. That
compares its `organization_id` with the tenant's id, or joins it to a limited table, on `organization_id` or along a
`link`. An INSERT must set `organization_id`. The statement is read as it is compiled, so the filters that the ORM has
added count, and the verdict is kept for as long as SQLAlchemy keeps the compiled form.

SQL in text cannot be read in that way. It is only searched for one such filter, and not for one on each table.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from sqlalchemy import (
    Alias,
    BinaryExpression,
    BindParameter,
    BooleanClauseList,
    Cast,
    ClauseElement,
    ColumnClause,
    Engine,
    FromGrouping,
    Grouping,
    Join,
    Label,
    Lateral,
    TableClause,
    TableSample,
    TextClause,
    event,
)
from sqlalchemy.dialects.postgresql.asyncpg import PGCompiler_asyncpg
from sqlalchemy.sql import operators

from app.models.base import Base

CHECK_FOR = "check_for_organization"  # The execution option that turns the check on. Its value is the tenant's id.

_COMPILER: Any = PGCompiler_asyncpg
_ORGANIZATIONS = "organizations"
_TABLE_IN_TEXT = re.compile(r'\b(?:FROM|JOIN|UPDATE|USING|INTO)\s+(?:ONLY\s+)?(?:public\.)?"?(\w+)', re.IGNORECASE)
_FILTER_IN_TEXT = re.compile(r"(?s)\b(organization_)?id = (CAST\()?:org\b|:org\b.*= \w+\.organization_id\b")
_LINK_IN_TEXT = re.compile(r"\b(organization|subscriber)_id\b")  # Enough for a part, which hangs on the outer rows.
# For each compiled statement, the sets of parameters that were enough to limit it.
_passed: WeakKeyDictionary[Any, set[frozenset[str]]] = WeakKeyDictionary()


class UnscopedStatement(Exception):
    """A fault in the code, whose message says what to add to the statement."""


@event.listens_for(Engine, "before_cursor_execute")
def _check(_connection: Any, _cursor: Any, _sql: str, _parameters: Any, context: Any, _many: bool) -> None:
    organization_id = context and context.execution_options.get(CHECK_FOR)
    if not organization_id:
        return
    passed = _passed.setdefault(context.compiled, set())
    for parameters in context.compiled_parameters:
        own = frozenset(name for name, value in parameters.items() if value == organization_id)
        if own not in passed:
            _Checker(context.compiled, own).check()
            passed.add(own)


@cache
def _keys() -> dict[str, dict[str, str]]:
    """For each tenant table, the columns whose value fixes the organization, and the table whose id each holds."""
    keys = {_ORGANIZATIONS: {"id": _ORGANIZATIONS}}
    for table in Base.metadata.tables.values():
        if "organization_id" in table.c:
            links = [each for each in table.foreign_key_constraints if "organization_id" in each.column_keys]
            keys[table.name] = {"id": table.name, "organization_id": _ORGANIZATIONS}
            keys[table.name] |= {link.column_keys[0]: link.referred_table.name for link in links}
    return keys


@dataclass
class _Scope:
    """One SELECT, UPDATE or DELETE within a statement."""

    outer: "_Scope | None"
    sources: dict[str, Any] = field(default_factory=dict)  # What its FROM clause holds, by name.
    # Each has a column, what that equals, and the names of the sources whose rows the condition filters.
    equalities: list[tuple[Any, Any, set[str]]] = field(default_factory=list)
    limited: set[str] = field(default_factory=set)

    def add_source(self, source: Any) -> set[str]:
        if isinstance(source, FromGrouping):
            return self.add_source(source.element)
        if isinstance(source, TextClause):
            raise UnscopedStatement("Name the tables of a FROM clause by their models, and not in text.")
        if not isinstance(source, Join):
            self.sources[source.name] = source
            return {source.name}
        left, right = self.add_source(source.left), self.add_source(source.right)
        if not source.full:
            self.add_conditions([source.onclause], right if source.isouter else left | right)
        return left | right

    def add_conditions(self, conditions: Iterable[Any], filtered: set[str]) -> None:
        for condition in map(_unwrap, conditions):
            if isinstance(condition, BooleanClauseList) and condition.operator is operators.and_:
                self.add_conditions(condition.clauses, filtered)
            elif isinstance(condition, BinaryExpression) and condition.operator is operators.eq:
                left, right = _unwrap(condition.left), _unwrap(condition.right)
                self.equalities += [(left, right, filtered), (right, left, filtered)]

    def is_limited(self, name: str) -> bool:
        if name in self.sources:
            return name in self.limited
        return self.outer is not None and self.outer.is_limited(name)


class _Checker(PGCompiler_asyncpg):
    """Compiles a statement once more, noting its parts. `own` names the parameters that hold the tenant's id."""

    def __init__(self, compiled: Any, own: frozenset[str]) -> None:
        self.own = own
        self.scopes: list[_Scope] = []
        self.inserts: list[Any] = []
        self.texts: list[tuple[str, bool]] = []  # With whether it is a part of a larger statement.
        super().__init__(compiled.dialect, compiled.statement, column_keys=compiled.column_keys)

    def check(self) -> None:
        for scope in self.scopes:  # An outer one comes before those within it.
            self._check_scope(scope)
        for insert in self.inserts:
            self._check_insert(insert)
        for sql, is_part in self.texts:
            tables = _keys().keys() & _TABLE_IN_TEXT.findall(sql)
            is_limited = ("org" in self.own and _FILTER_IN_TEXT.search(sql)) or (is_part and _LINK_IN_TEXT.search(sql))
            if tables and not is_limited:
                raise UnscopedStatement(f"Plain SQL on {min(tables)} needs `organization_id = :org`:\n{sql}")

    def _check_scope(self, scope: _Scope) -> None:
        for _ in scope.sources:  # A chain of joins is limited by at least one more link in each round.
            for column, value, filtered in scope.equalities:
                key = _key_of(column)
                if key and column.table.name in filtered and self._is_own(value, key, scope):
                    scope.limited.add(column.table.name)
        for name, source in scope.sources.items():
            table = _table_name(source)
            if table in _keys() and name not in scope.limited:
                column = "id" if table == _ORGANIZATIONS else "organization_id"
                raise UnscopedStatement(
                    f"{table} is not limited to the tenant. Add `{table}.{column} == ORGANIZATION_ID` where it is read,"
                    f" or join it to a limited table on organization_id or along a link:\n{self.string}"
                )

    def _check_insert(self, insert: Any) -> None:
        table = insert.table.name
        if table == _ORGANIZATIONS or not all(self._sets_organization(insert)):
            raise UnscopedStatement(f"An INSERT into {table} must set `organization_id` to ORGANIZATION_ID.")
        conflict = insert._post_values_clause
        if hasattr(conflict, "update_values_to_set"):
            # The row that is in the way could be another organization's.
            targets = map(_column_name, conflict.inferred_target_elements or ())
            if "organization_id" not in targets:
                scope = _Scope(None)
                scope.add_conditions([conflict.update_whereclause], scope.add_source(insert.table))
                self._check_scope(scope)

    def _sets_organization(self, insert: Any) -> Iterator[bool]:
        """For each row of VALUES, or each branch of the SELECT, whether it belongs to the tenant."""
        rows: list[Any]
        if insert.select is not None:
            branches = getattr(insert.select, "selects", [insert.select])
            rows = [zip(insert._select_names, branch.selected_columns, strict=False) for branch in branches]
        else:
            rows = [row.items() for rows in insert._multi_values for row in rows] or [(insert._values or {}).items()]
        for number, row in enumerate(rows):
            value = next((value for column, value in row if _column_name(column) == "organization_id"), None)
            if isinstance(value, ClauseElement):
                yield self._is_own(_unwrap(value), _ORGANIZATIONS)
            else:
                yield (f"organization_id_m{number}" if insert._multi_values else "organization_id") in self.own

    def _is_own(self, value: Any, key: str, scope: _Scope | None = None) -> bool:
        """Whether the value is sure to be the id of one of the tenant's rows in the table `key`."""
        if isinstance(value, BindParameter):
            return key == _ORGANIZATIONS and _COMPILER._truncate_bindparam(self, value) in self.own
        if not isinstance(value, ColumnClause) or value.table is None or isinstance(value.table, Lateral):
            return False
        source: Any = value.table
        if _table_name(source):
            return _key_of(value) == key and (scope is None or scope.is_limited(source.name))
        # A column of a subquery or a CTE, whose own tables are checked in their scope.
        return all(_key_of(origin) == key for origin in value.base_columns)

    def _open_scope(self, statement: Any, sources: Iterable[Any]) -> None:
        stack: list[Any] = self.stack
        scope = _Scope(next((entry["scope"] for entry in reversed(stack) if "scope" in entry), None))
        for source in sources:
            scope.add_source(source)
        scope.add_conditions(statement._where_criteria, set(scope.sources))
        stack[-1]["scope"] = scope
        self.scopes.append(scope)

    # The compiler calls these, which SQLAlchemy leaves untyped.

    def _setup_select_stack(self, *arguments: Any, **options: Any) -> Any:
        sources = _COMPILER._setup_select_stack(self, *arguments, **options)
        self._open_scope(arguments[0], sources)
        return sources

    def update_tables_clause(self, update_stmt: Any, from_table: Any, extra_froms: Any, **options: Any) -> Any:
        columns = map(_column_name, update_stmt._values or self.column_keys or ())
        if from_table.name in _keys() and "organization_id" in columns:
            raise UnscopedStatement("A row cannot move to another organization.")
        self._open_scope(update_stmt, [from_table, *extra_froms])
        return _COMPILER.update_tables_clause(self, update_stmt, from_table, extra_froms, **options)

    def delete_table_clause(self, delete_stmt: Any, from_table: Any, extra_froms: Any, **options: Any) -> Any:
        self._open_scope(delete_stmt, [from_table, *extra_froms])
        return _COMPILER.delete_table_clause(self, delete_stmt, from_table, extra_froms, **options)

    def visit_insert(self, insert_stmt: Any, *arguments: Any, **options: Any) -> Any:
        if insert_stmt.table.name in _keys():
            self.inserts.append(insert_stmt)
        return _COMPILER.visit_insert(self, insert_stmt, *arguments, **options)

    def visit_textclause(self, textclause: Any, *arguments: Any, **options: Any) -> Any:
        self.texts.append((textclause.text, any("scope" in entry for entry in self.stack)))
        return _COMPILER.visit_textclause(self, textclause, *arguments, **options)

    def escape_literal_column(self, text: str) -> Any:
        self.texts.append((text, True))
        return _COMPILER.escape_literal_column(self, text)


def _unwrap(element: Any) -> Any:
    while isinstance(element, Grouping | Label | Cast):
        element = element.clause if isinstance(element, Cast) else element.element
    return element


def _table_name(source: Any) -> str | None:
    """The name of the table behind a table or its alias, and None for a subquery, a CTE or a function."""
    while isinstance(source, Alias | Lateral | TableSample):
        source = source.element
    return source.name if isinstance(source, TableClause) else None


def _column_name(column: Any) -> str | None:
    return column if isinstance(column, str) else getattr(column, "name", None)


def _key_of(column: Any) -> str | None:
    """The table whose id the column holds, if the column is one that fixes its row's organization."""
    if not isinstance(column, ColumnClause):
        return None
    return _keys().get(_table_name(column.table) or "", {}).get(column.name)
