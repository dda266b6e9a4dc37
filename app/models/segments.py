"""Custom fields' definitions, and segments."""

from enum import StrEnum
from typing import Any

from sqlalchemy import Index, String, UniqueConstraint, text, update
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import EMPTY_OBJECT, TenantRow, Timestamps, choice, linkable
from app.models.person import PersonalData


class FieldType(StrEnum):
    TEXT = "text"
    NUMBER = "number"
    DATE = "date"
    YES_NO = "yes_no"
    CHOICE = "choice"


class ReaderAccess(StrEnum):
    HIDDEN = "hidden"
    VISIBLE = "visible"
    EDITABLE = "editable"


class FieldDefinition(Timestamps, TenantRow):
    """Gives a type to one key of subscribers' `metadata`, where the values are."""

    __tablename__ = "custom_field_definitions"
    __table_args__ = (UniqueConstraint("organization_id", "key"),)

    key: Mapped[str] = mapped_column(String(100))
    label: Mapped[str] = mapped_column(String(200))
    type: Mapped[FieldType] = mapped_column(choice(FieldType, "type"))
    options: Mapped[list[str]]
    # The option for each name that one used to have, case folded.
    former_options: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default=EMPTY_OBJECT)
    is_required: Mapped[bool]
    reader_access: Mapped[ReaderAccess] = mapped_column(choice(ReaderAccess, "reader_access"))
    sort_order: Mapped[int]


class Segment(Timestamps, TenantRow):
    __tablename__ = "segments"
    __table_args__ = (linkable(), Index("uq_segments_name", "organization_id", text("lower(name::text)"), unique=True))

    name: Mapped[str] = mapped_column(String(100))
    rules: Mapped[dict[str, Any]]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.is_mentioned(cls.rules),
            export="A condition can name an address, but is not about its reader.",
            erase=update(cls).values(rules=person.redact(cls.rules)),
        )
