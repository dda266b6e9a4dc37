from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import Index, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Created, TenantRow, choice, link, linkable


class ImportStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    COMPLETED = "completed"
    FAILED = "failed"


class ImportJob(Created, TenantRow):
    __tablename__ = "import_jobs"
    __table_args__ = (linkable(),)

    filename: Mapped[str] = mapped_column(String(255))
    tag_name: Mapped[str] = mapped_column(String(100))
    fires_triggers: Mapped[bool] = mapped_column(server_default="false")
    started_by: Mapped[dict[str, Any]]
    status: Mapped[ImportStatus] = mapped_column(choice(ImportStatus, "status"), default=ImportStatus.QUEUED)
    leased_until: Mapped[datetime | None]
    mapping: Mapped[dict[str, Any]] = mapped_column(default=dict)
    notices: Mapped[list[str]] = mapped_column(default=list)
    failure: Mapped[str | None]
    total_count: Mapped[int | None]
    created_count: Mapped[int] = mapped_column(default=0)
    updated_count: Mapped[int] = mapped_column(default=0)
    skipped_count: Mapped[int] = mapped_column(default=0)
    error_count: Mapped[int] = mapped_column(default=0)
    completed_at: Mapped[datetime | None]

    @property
    def rows_done(self) -> int:
        return self.created_count + self.updated_count + self.skipped_count + self.error_count

    @property
    def is_over(self) -> bool:
        return self.status in (ImportStatus.COMPLETED, ImportStatus.FAILED)


class ImportChunk(TenantRow):
    """A piece of the uploaded file, kept until the import is over so that any worker can run it."""

    __tablename__ = "import_chunks"
    __table_args__ = (link("import_job_id", "import_jobs"), UniqueConstraint("import_job_id", "position"))

    import_job_id: Mapped[UUID]
    position: Mapped[int]
    content: Mapped[bytes]


class RefusedRow(TenantRow):
    __tablename__ = "import_errors"
    __table_args__ = (
        link("import_job_id", "import_jobs"),
        Index("ix_import_errors_line", "import_job_id", "line"),
    )

    import_job_id: Mapped[UUID]
    line: Mapped[int]
    reason: Mapped[str]
    content: Mapped[str]
