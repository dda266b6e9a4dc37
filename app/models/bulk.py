"""Jobs that act on many subscribers, and their batches."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import Index, UniqueConstraint, Uuid, update
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Created, TenantRow, choice, link, linkable, organization_index
from app.models.person import PersonalData


class BulkAction(StrEnum):
    TAG = "tag"
    UNTAG = "untag"
    UNSUBSCRIBE = "unsubscribe"
    EXPORT = "export"
    DELETE = "delete"
    CONVERT = "convert"  # A field's stored values, to its new type.


class BulkStatus(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    CANCELLED = "cancelled"
    FAILED = "failed"


class BulkJob(Created, TenantRow):
    __tablename__ = "bulk_jobs"
    __table_args__ = (linkable(), Index("ix_bulk_jobs_newest", "organization_id", "created_at", "id"))

    action: Mapped[BulkAction] = mapped_column(choice(BulkAction, "action"))
    # The tag or the field, and what it was called. No foreign key: the job outlives it.
    subject_id: Mapped[UUID | None]
    subject_name: Mapped[str]
    export_format: Mapped[str | None]
    # How a conversion reads dates and numbers.
    notation: Mapped[dict[str, Any] | None]
    started_by: Mapped[dict[str, Any]]
    status: Mapped[BulkStatus] = mapped_column(choice(BulkStatus, "status"), index=True)
    leased_until: Mapped[datetime | None]
    failure: Mapped[str | None]
    total_count: Mapped[int] = mapped_column(default=0)
    done_count: Mapped[int] = mapped_column(default=0)
    changed_count: Mapped[int] = mapped_column(default=0)
    misfit_count: Mapped[int] = mapped_column(default=0)
    completed_at: Mapped[datetime | None]

    @property
    def is_over(self) -> bool:
        return self.status is not BulkStatus.RUNNING


class BulkBatch(TenantRow):
    """Some of the people whom a job was started on."""

    __tablename__ = "bulk_batches"
    __table_args__ = (
        link("bulk_job_id", "bulk_jobs"),
        UniqueConstraint("bulk_job_id", "position"),
        organization_index("bulk_job_id"),
    )

    bulk_job_id: Mapped[UUID]
    # How many people come before these.
    position: Mapped[int]
    subscriber_ids: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid))
    # Their part of an export. Erasing one of them empties it, and a download then writes it anew.
    content: Mapped[bytes | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=cls.subscriber_ids.overlap(person.IDS),
            export="It is a copy of what other tables hold.",
            erase=update(cls).values(content=None),
        )
