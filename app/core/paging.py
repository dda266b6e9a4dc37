"""Keyset paging, newest first. The last page costs the same as the first."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Generic, TypeVar
from uuid import UUID

from sqlalchemy import Select, literal, tuple_
from sqlalchemy.ext.asyncio import AsyncSession

from app.core.errors import NotFound

T = TypeVar("T")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: list[T]
    newer: str | None
    older: str | None


async def page_of(db: AsyncSession, query: Select[T], cursor: str | None, size: int = 50) -> Page[T]:
    """One page of a query for a single model. `cursor` is the `newer` or `older` of another page."""
    model = query.column_descriptions[0]["entity"]
    key = tuple_(model.created_at, model.id)
    backwards = bool(cursor and cursor.startswith("n"))
    paged = query
    if cursor:
        edge = tuple_(*map(literal, _position(cursor)))
        paged = query.where(key > edge if backwards else key < edge)
    order = (model.created_at, model.id) if backwards else (model.created_at.desc(), model.id.desc())
    rows = list(await db.scalars(paged.order_by(*order).limit(size + 1)))

    more, rows = len(rows) > size, rows[:size]
    if cursor and (not rows or (backwards and not more)):
        return await page_of(db, query, None, size)
    if backwards:
        rows.reverse()
    return Page(
        rows,
        newer=_cursor("n", rows[0]) if cursor else None,
        older=_cursor("o", rows[-1]) if more else None,
    )


def _cursor(direction: str, row: Any) -> str:
    return f"{direction}{row.id.hex}{(row.created_at - _EPOCH) // _MICROSECOND}"


def _position(cursor: str) -> tuple[datetime, UUID]:
    try:
        return _EPOCH + int(cursor[33:]) * _MICROSECOND, UUID(cursor[1:33])
    except (ValueError, OverflowError):
        raise NotFound("This link to a page of the list is damaged. Open the list again.") from None
