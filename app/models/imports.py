"""Import jobs, their uploads and batches, and the rows that they refused."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, Index, String, UniqueConstraint, select, update
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import EMPTY_OBJECT, Created, TenantRow, choice, link, linkable, organization_index
from app.models.person import PersonalData

_UPLOADED_DATA = PersonalData(
    export="It is the team's file, which names others too.",
    erase="`imports.jobs.erasure` takes them out, or deletes the upload, as SQL cannot read it.",
)


class ImportStatus(StrEnum):
    READING = "reading"
    PREVIEW = "preview"
    RUNNING = "running"
    COMPLETED = "completed"
    CANCELLED = "cancelled"
    FAILED = "failed"


class ImportJob(Created, TenantRow):
    __tablename__ = "import_jobs"
    __table_args__ = (linkable(),)

    filename: Mapped[str] = mapped_column(String(255))
    options: Mapped[dict[str, Any]] = mapped_column(server_default=EMPTY_OBJECT)
    started_by: Mapped[dict[str, Any]]
    # Whether it has no file, and looks for consent among the subscribers' own fields.
    reads_stored_fields: Mapped[bool] = mapped_column(default=False, server_default="false")
    status: Mapped[ImportStatus] = mapped_column(choice(ImportStatus, "status"), default=ImportStatus.READING)
    # Goes up each time a reading of the file begins or is called off, which ends any earlier one.
    revision: Mapped[int] = mapped_column(default=0, server_default="0")
    # The first revision whose preview still holds, while only the tag and the triggers' switch have changed since.
    previewed_revision: Mapped[int | None]
    leased_until: Mapped[datetime | None]
    mapping: Mapped[dict[str, Any]] = mapped_column(default=dict)
    # Quotes the file, and so is emptied when the import starts. JSONB would reorder a question's choices.
    preview: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    notices: Mapped[list[str]] = mapped_column(default=list)
    failure: Mapped[str | None]
    total_count: Mapped[int | None]
    read_count: Mapped[int] = mapped_column(default=0, server_default="0")
    valid_count: Mapped[int] = mapped_column(default=0, server_default="0")
    error_count: Mapped[int] = mapped_column(default=0)
    # How many rows were `created`, `updated` and `skipped` so far.
    result: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default=EMPTY_OBJECT)
    confirmed_at: Mapped[datetime | None]
    completed_at: Mapped[datetime | None]

    @property
    def counts(self) -> dict[str, int]:
        return {"created": 0, "updated": 0, "skipped": 0} | self.result | {"refused": self.error_count}

    @property
    def rows_done(self) -> int:
        return sum(self.counts.values())

    @property
    def is_busy(self) -> bool:
        return self.status in (ImportStatus.READING, ImportStatus.RUNNING)

    @property
    def is_over(self) -> bool:
        return not self.is_busy and self.status is not ImportStatus.PREVIEW

    @classmethod
    def personal_data(cls) -> PersonalData:
        return _UPLOADED_DATA


class ImportChunk(TenantRow):
    """A piece of the uploaded file, kept until the import starts so that any worker can read it."""

    __tablename__ = "import_chunks"
    __table_args__ = (
        link("import_job_id", "import_jobs"),
        UniqueConstraint("import_job_id", "position"),
        organization_index("import_job_id"),
    )

    import_job_id: Mapped[UUID]
    position: Mapped[int]
    content: Mapped[bytes]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return _UPLOADED_DATA


class ImportBatch(TenantRow):
    """People who were read from the file, each address once in the whole job. It is deleted as it is merged."""

    __tablename__ = "import_batches"
    __table_args__ = (
        link("import_job_id", "import_jobs"),
        UniqueConstraint("import_job_id", "position"),
        organization_index("import_job_id"),
    )

    import_job_id: Mapped[UUID]
    position: Mapped[int]
    content: Mapped[bytes]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return _UPLOADED_DATA


class RefusedRow(TenantRow):
    """A row that was not imported, or with `is_skipped`, one that names a second person on an address."""

    __tablename__ = "import_errors"
    __table_args__ = (
        link("import_job_id", "import_jobs"),
        Index("ix_import_errors_place", "import_job_id", "part", "line"),
        organization_index("import_job_id"),
    )

    import_job_id: Mapped[UUID]
    # The sheet, or the file in an archive, if there are several.
    part: Mapped[str] = mapped_column(server_default="")
    line: Mapped[int]
    reason: Mapped[str]
    content: Mapped[str]
    is_skipped: Mapped[bool] = mapped_column(server_default="false")

    @classmethod
    def personal_data(cls) -> PersonalData:
        imported_at = select(ImportJob.created_at).where(ImportJob.id == cls.import_job_id).correlate(cls)
        return PersonalData(
            rows=person.was_mentioned(cls.content, imported_at.scalar_subquery()),
            export="It is a line of the team's file, which may name others too.",
            erase=update(cls).values(content="", reason="The person in this row was erased."),
        )


class RememberedAnswers(Created, TenantRow):
    """What a team answered about the consent columns of a file, for the next file with the same headings."""

    __tablename__ = "import_answers"
    __table_args__ = (UniqueConstraint("organization_id", "fingerprint"),)

    fingerprint: Mapped[str] = mapped_column(String(64))
    content: Mapped[dict[str, Any]]
