"""Keyset paging: `fetch_page` for screens and `fetch_slice` for programs. Every page costs the same."""

import base64
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Generic, TypeVar
from uuid import UUID

import msgspec
from sqlalchemy import Select, func, literal, select, tuple_
from sqlalchemy.ext.asyncio import AsyncSession

from app.core.errors import Invalid, NotFound

T = TypeVar("T")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Page(Generic[T]):
    rows: list[T]
    newer: str | None
    older: str | None


@dataclass(frozen=True)
class Window:
    """Which part of a list a program wants. `by` is `created_at` or a text column."""

    cursor: str | None = None
    limit: int = 50
    by: str = "created_at"
    descending: bool = True
    skip: int = 0


@dataclass(frozen=True)
class Slice(Generic[T]):
    rows: list[T]
    total: int
    cursor: str | None


async def fetch_slice(db: AsyncSession, query: Select[T], window: Window) -> Slice[T]:
    model = query.column_descriptions[0]["entity"]
    columns = (getattr(model, window.by), model.id)
    counting = select(func.count()).select_from(query.with_only_columns(model.id).subquery())
    total = (await db.scalars(counting)).one()
    if window.cursor:
        edge = tuple_(*map(literal, _parse_slice_cursor(window.cursor, window.by)))
        query = query.where(tuple_(*columns) < edge if window.descending else tuple_(*columns) > edge)
    query = query.order_by(*(column.desc() if window.descending else column for column in columns))
    rows: list[Any] = list(await db.scalars(query.offset(window.skip).limit(window.limit + 1)))
    if len(rows) <= window.limit:
        return Slice(rows, total, None)
    last = rows[window.limit - 1]
    position = msgspec.json.encode([window.by, getattr(last, window.by), str(last.id)])
    return Slice(rows[:-1], total, base64.urlsafe_b64encode(position).decode().rstrip("="))


def _parse_slice_cursor(cursor: str, by: str) -> tuple[datetime | str, UUID]:
    try:
        position = base64.urlsafe_b64decode(cursor + "==")
        made_by, value, row_id = msgspec.json.decode(position, type=tuple[str, str, UUID])
        if made_by == by and "\x00" not in value:
            return datetime.fromisoformat(value).astimezone(UTC) if by == "created_at" else value, row_id
    except (ValueError, OverflowError, msgspec.DecodeError):
        pass
    raise Invalid(cursor="This is not a cursor that this list gave out.")


async def fetch_page(
    db: AsyncSession, query: Select[T], cursor: str | None, size: int = 50, by: tuple[Any, Any] | None = None
) -> Page[T]:
    """One page of a query for a single model, newest first. `cursor` is the `newer` or `older` of another page.

    `by` has the values of the model's `created_at` and `id`, in a form that leads Postgres to another index.
    """
    model = query.column_descriptions[0]["entity"]
    by = by or (model.created_at, model.id)
    key = tuple_(*by)
    backwards = bool(cursor and cursor.startswith("n"))
    paged = query
    if cursor:
        edge = tuple_(*map(literal, _parse_page_cursor(cursor)))
        paged = query.where(key > edge if backwards else key < edge)
    order = [column if backwards else column.desc() for column in by]
    rows = list(await db.scalars(paged.order_by(*order).limit(size + 1)))

    more, rows = len(rows) > size, rows[:size]
    if cursor and (not rows or (backwards and not more)):
        return await fetch_page(db, query, None, size, by)
    if backwards:
        rows.reverse()
    return Page(
        rows,
        newer=_page_cursor("n", rows[0]) if cursor else None,
        older=_page_cursor("o", rows[-1]) if more else None,
    )


def _page_cursor(direction: str, row: Any) -> str:
    return f"{direction}{row.id.hex}{(row.created_at - _EPOCH) // _MICROSECOND}"


def _parse_page_cursor(cursor: str) -> tuple[datetime, UUID]:
    try:
        return _EPOCH + int(cursor[33:]) * _MICROSECOND, UUID(cursor[1:33])
    except (ValueError, OverflowError):
        raise NotFound("This link to a page of the list is damaged. Open the list again.") from None
