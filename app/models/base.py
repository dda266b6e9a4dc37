"""What every table shares."""

from datetime import datetime
from enum import StrEnum
from typing import Any, ClassVar, cast
from uuid import UUID

from advanced_alchemy.base import convention
from advanced_alchemy.types import DateTimeUTC
from sqlalchemy import Enum, ForeignKey, ForeignKeyConstraint, Index, MetaData, Text, UniqueConstraint, func, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import DeclarativeBase, Mapped, MappedColumn, mapped_column
from uuid_utils.compat import uuid7

from app.core import clock
from app.models.person import PersonalData

EMPTY_OBJECT = text("'{}'::jsonb")


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={**cast(dict[str, str], convention), "uq": "uq_%(table_name)s_%(column_0_N_name)s"}
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        datetime: DateTimeUTC,
        dict[str, Any]: JSONB(none_as_null=True),
        list[str]: JSONB,
    }

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid7, server_default=text("uuid_v7()"), sort_order=-2)

    @classmethod
    def personal_data(cls) -> PersonalData | None:
        """How a person's rows are found, exported and erased. A test demands it of each table that can hold one."""
        return None


class Created:
    created_at: Mapped[datetime] = mapped_column(default=clock.now, server_default=func.now(), sort_order=1)


def _as_created(insert: DefaultExecutionContext) -> datetime:
    """The default of `updated_at`, so that it differs from `created_at` only once a row has been changed."""
    return insert.get_current_parameters().get("created_at") or clock.now()  # type: ignore[no-untyped-call]


class Timestamps(Created):
    updated_at: Mapped[datetime] = mapped_column(
        default=_as_created, onupdate=clock.now, server_default=func.now(), sort_order=2
    )


class TenantRow(Base):
    """A row that belongs to one organization. A `Tenant` sees only its own."""

    __abstract__ = True

    organization_id: Mapped[UUID] = mapped_column(ForeignKey("organizations.id", ondelete="CASCADE"), sort_order=-1)


def linkable() -> UniqueConstraint:
    """Lets other tenant tables point at this one with `link`."""
    return UniqueConstraint("organization_id", "id")


def link(column: str, table: str, *, outlives: bool = False) -> ForeignKeyConstraint:
    """A foreign key that includes the organization, so that the database refuses a link across tenants.

    The row is deleted with the one that it points at, unless it `outlives` that.
    """
    return ForeignKeyConstraint(
        [column, "organization_id"],
        [f"{table}.id", f"{table}.organization_id"],
        ondelete=f"SET NULL ({column})" if outlives else "CASCADE",
    )


def organization_index(*columns: str) -> Index:
    """Finds an organization's rows, to export or delete them, in a table with no other index that starts with it.

    In a large table, name the column by which rows are usually looked up too. Nearly every query names the
    organization, so Postgres may choose this index for such a lookup, and would then read all of its rows.
    """
    return Index(None, "organization_id", *columns)


def sealed() -> MappedColumn[Any]:
    """A column that is encrypted under the secret key, marked so that a rotation finds it."""
    return mapped_column(info={"is_sealed": True})


def choice(kind: type[StrEnum], name: str) -> Enum:
    """Text under a check constraint, which a migration can change more easily than a Postgres enum."""
    return Enum(
        kind,
        name=name,
        native_enum=False,
        create_constraint=True,
        length=32,
        values_callable=lambda members: [member.value for member in members],
    )
