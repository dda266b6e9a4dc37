"""Triggers, sequences with their steps, and each person's run through a sequence."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import ARRAY, Index, String, UniqueConstraint, Uuid, select, text
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Created, TenantRow, Timestamps, choice, link, linkable, organization_index
from app.models.person import Export, PersonalData


class Start(StrEnum):
    SIGNUP_CONFIRMED = "signup_confirmed"
    SUBSCRIBER_ADDED = "subscriber_added"
    TAG_ADDED = "tag_added"
    CUSTOM_EVENT = "custom_event"


class StepKind(StrEnum):
    SEND = "send"
    WAIT = "wait"
    ADD_TAG = "add_tag"
    REMOVE_TAG = "remove_tag"
    STOP_IF_TAGGED = "stop_if_tagged"
    STOP_UNLESS_TAGGED = "stop_unless_tagged"
    STOP_IF_IN_SEGMENT = "stop_if_in_segment"
    STOP_UNLESS_IN_SEGMENT = "stop_unless_in_segment"


class RunStatus(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    STOPPED = "stopped"
    LEFT = "left"


class Trigger(Timestamps, TenantRow):
    __tablename__ = "email_triggers"
    __table_args__ = (linkable(), link("template_id", "email_templates"), link("tag_id", "tags"))

    name: Mapped[str] = mapped_column(String(200))
    description: Mapped[str] = mapped_column(String(1000))
    event_type: Mapped[str] = mapped_column(String(64))
    template_id: Mapped[UUID] = mapped_column(index=True)
    tag_id: Mapped[UUID | None] = mapped_column(index=True)
    is_active: Mapped[bool]

    @property
    def label(self) -> str:
        return self.name or self.description or self.event_type


class Sequence(Timestamps, TenantRow):
    __tablename__ = "sequences"
    __table_args__ = (linkable(), link("tag_id", "tags"))

    name: Mapped[str] = mapped_column(String(200))
    start: Mapped[Start] = mapped_column(choice(Start, "start"))
    tag_id: Mapped[UUID | None] = mapped_column(index=True)
    event_name: Mapped[str] = mapped_column(String(100))
    is_active: Mapped[bool]
    revision: Mapped[int] = mapped_column(default=0)


class Step(TenantRow):
    __tablename__ = "sequence_steps"
    __table_args__ = (
        linkable(),
        link("sequence_id", "sequences"),
        link("template_id", "email_templates"),
        link("tag_id", "tags"),
        link("segment_id", "segments"),
    )

    sequence_id: Mapped[UUID] = mapped_column(index=True)
    position: Mapped[int]
    kind: Mapped[StepKind] = mapped_column(choice(StepKind, "kind"))
    minutes: Mapped[int]
    template_id: Mapped[UUID | None] = mapped_column(index=True)
    tag_id: Mapped[UUID | None] = mapped_column(index=True)
    segment_id: Mapped[UUID | None] = mapped_column(index=True)
    passed_count: Mapped[int] = mapped_column(default=0)


class Run(Created, TenantRow):
    """One person's way through a sequence. It stays when it has ended, so that nobody goes through twice."""

    __tablename__ = "sequence_runs"
    __table_args__ = (
        link("sequence_id", "sequences"),
        link("subscriber_id", "subscribers"),
        UniqueConstraint("subscriber_id", "sequence_id"),
        Index("ix_sequence_runs_due", "step_id", "due_at", postgresql_where=text("status = 'running'")),
        Index("ix_sequence_runs_newest", "sequence_id", "status", "created_at", "id"),
        organization_index("subscriber_id"),
    )

    sequence_id: Mapped[UUID]
    subscriber_id: Mapped[UUID]
    status: Mapped[RunStatus] = mapped_column(choice(RunStatus, "status"))
    # No foreign key: whoever is at a step that is deleted is moved on in the same transaction.
    step_id: Mapped[UUID | None]
    # The steps that have counted this person in their `passed_count`. An edit can make them pass one again.
    passed: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid))
    # One entry for each mail so far, so that no edit makes a mail go twice.
    sent_template_ids: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid), server_default="{}")
    last_mail_id: Mapped[UUID | None]
    arrived_at: Mapped[datetime]
    due_at: Mapped[datetime]
    # The subscriber's `status_changed_at` at the start. Any other means that they have left since.
    active_since: Mapped[datetime]
    # What its mails can read as `event`.
    event: Mapped[dict[str, Any] | None]
    # Set if the team stopped it, and not one of its steps.
    taken_out_at: Mapped[datetime | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        runs = select(Sequence.name, cls.status, cls.event, cls.created_at, cls.taken_out_at).join_from(cls, Sequence)
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("sequences", runs.order_by(cls.created_at)),
            erase=person.CASCADE,
        )
