from uuid import UUID

from sqlalchemy import String
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import TenantRow, Timestamps, link, linkable


class Trigger(Timestamps, TenantRow):
    __tablename__ = "email_triggers"
    __table_args__ = (linkable(), link("template_id", "email_templates"), link("tag_id", "tags"))

    name: Mapped[str] = mapped_column(String(200))
    description: Mapped[str] = mapped_column(String(1000))
    event_type: Mapped[str] = mapped_column(String(64))
    template_id: Mapped[UUID]
    tag_id: Mapped[UUID | None]
    is_active: Mapped[bool]

    @property
    def label(self) -> str:
        return self.name or self.description or self.event_type
