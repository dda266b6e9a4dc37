"""The reasons why someone gets no mail, as SQL. Several can stand at once, and each is lifted by itself.

A subscriber and a suppression both store the strictest reason in one column, and the others in `reasons_beneath`.
`Status.stack` is the same rule in Python. All arguments here are SQL.
"""

from collections.abc import Iterable

from app.models.audience import Status


def _array(statuses: Iterable[Status]) -> str:
    return f"ARRAY[{', '.join(repr(status.value) for status in statuses)}]"


_WEAKEST_FIRST = _array(Status)
_STRICTEST_FIRST = _array(status for status in reversed(Status) if status is not Status.ACTIVE)


def all_sql(row: str, column: str = "status") -> str:
    """An array of the row's status and the reasons beneath it."""
    return f"({row}.reasons_beneath || {row}.{column}::text)"


def strictest_sql(reasons: str) -> str:
    return f"coalesce({_sorted(reasons)}[1], 'active')"


def rank_sql(reason: str) -> str:
    """For an ORDER BY clause that puts the strictest first."""
    return f"array_position({_STRICTEST_FIRST}, {reason})"


def columns_sql(reasons: str) -> str:
    """Two values from an array of reasons: the status, and `reasons_beneath`."""
    return f"{strictest_sql(reasons)}, {_sorted(reasons)}[2:]"


def add_sql(row: str, reason: Status) -> str:
    """For an UPDATE's SET clause: gives the subscriber `row` one more reason."""
    reasons = f"{all_sql(row)} || {_array([reason])}"
    return f"(status, reasons_beneath) = ({columns_sql(reasons)})"


def each_sql(rows: str, reasons: str) -> str:
    """For a FROM clause: each of `rows` once for each of its `reasons`, as `reason`. The strictest comes last."""
    return f"{rows} JOIN unnest({_WEAKEST_FIRST}) AS reason ON reason = ANY({reasons})"


def _sorted(reasons: str) -> str:
    """Most people have no reason, and an import is spared the subquery for them."""
    in_order = f"ARRAY(SELECT known FROM unnest({_STRICTEST_FIRST}) AS known WHERE known = ANY({reasons}))"
    return f"(CASE WHEN 'active' = ALL({reasons}) THEN ARRAY[]::text[] ELSE {in_order} END)"
