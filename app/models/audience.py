"""Subscribers, their tags and their notes."""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import (
    Computed,
    Dialect,
    ForeignKey,
    Index,
    String,
    Text,
    TypeDecorator,
    UniqueConstraint,
    delete,
    exists,
    func,
    select,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, TSVECTOR
from sqlalchemy.orm import Mapped, mapped_column

from app.core import clock
from app.models import person
from app.models.base import EMPTY_OBJECT, Created, TenantRow, Timestamps, choice, link, linkable, organization_index
from app.models.person import Export, PersonalData


class Status(StrEnum):
    """A subscriber's status, from the least strict to the strictest. All but the first stop marketing mail."""

    ACTIVE = "active"
    PENDING = "pending"
    UNSUBSCRIBED = "unsubscribed"
    BOUNCED = "bounced"
    COMPLAINED = "complained"

    @property
    def strictness(self) -> int:
        return _STRICTNESS[self]

    @property
    def is_stopped(self) -> bool:
        return self not in (Status.ACTIVE, Status.PENDING)

    @property
    def is_opt_out(self) -> bool:
        return self in (Status.UNSUBSCRIBED, Status.COMPLAINED)

    @staticmethod
    def stack(reasons: Iterable["Status"]) -> tuple["Status", list["Status"]]:
        """Splits reasons into the strictest, which is the status, and the others, the strictest first."""
        standing = sorted(set(reasons) - {Status.ACTIVE}, key=_STRICTNESS.__getitem__, reverse=True)
        return (standing[0], standing[1:]) if standing else (Status.ACTIVE, [])


_STRICTNESS = {status: rank for rank, status in enumerate(Status)}


class StatusList(TypeDecorator[list[Status]]):
    impl = ARRAY(Text)
    cache_ok = True

    def process_result_value(self, value: list[str] | None, dialect: Dialect) -> list[Status]:
        return [Status(each) for each in value or ()]


class Approval(StrEnum):
    APPROVED = "approved"
    PENDING = "pending"


class NoteSource(StrEnum):
    ADMIN = "admin"
    API = "api"
    CONTACT_FORM = "contact_form"
    SYSTEM = "system"


class Subscriber(Timestamps, TenantRow):
    __tablename__ = "subscribers"
    __table_args__ = (
        linkable(),
        UniqueConstraint("organization_id", "email"),
        Index("ix_subscribers_newest", "organization_id", "created_at", "id"),
        Index("ix_subscribers_search", "search", postgresql_using="gin"),
        Index(
            "ix_subscribers_duplicates",
            *("organization_id", "meant_email"),
            postgresql_where=text("meant_email IS NOT NULL"),
        ),
        Index(
            "ix_subscribers_not_ascii", "organization_id", postgresql_where=text("octet_length(email) <> length(email)")
        ),
        Index(
            "ix_subscribers_not_active",
            *("organization_id", "status", "created_at", "id"),
            postgresql_where=text("status <> 'active'"),
        ),
    )

    email: Mapped[str] = mapped_column(String(255))
    meant_email: Mapped[str | None] = mapped_column(String(255))  # Only on a duplicate. See `duplicates.py`.
    first_name: Mapped[str] = mapped_column(String(100), server_default="")
    last_name: Mapped[str] = mapped_column(String(100), server_default="")
    status: Mapped[Status] = mapped_column(choice(Status, "status"))
    reasons_beneath: Mapped[list[Status]] = mapped_column(StatusList, server_default="{}")
    status_changed_at: Mapped[datetime] = mapped_column(server_default=func.now())
    source: Mapped[str] = mapped_column(String(32), server_default="system")
    locale: Mapped[str | None] = mapped_column(String(35))
    paused_until: Mapped[datetime | None]
    is_untracked: Mapped[bool] = mapped_column(server_default="false")
    tracked_since: Mapped[datetime | None]  # When they last allowed tracking again, after opting out of it.
    resend_contact_id: Mapped[str | None]
    # SQLAlchemy keeps the attribute `metadata` for itself.
    fields: Mapped[dict[str, Any]] = mapped_column("metadata", server_default=EMPTY_OBJECT)
    search: Mapped[str] = mapped_column(
        TSVECTOR,
        Computed("search_words(email || ' ' || first_name || ' ' || last_name)", persisted=True),
        deferred=True,
    )

    @property
    def name(self) -> str:
        return f"{self.first_name} {self.last_name}".strip()

    @property
    def reasons(self) -> list[Status]:
        """Why they get no marketing mail, the strictest first."""
        return [] if self.status is Status.ACTIVE else [self.status, *self.reasons_beneath]

    @property
    def is_paused(self) -> bool:
        return self.paused_until is not None and self.paused_until > clock.now()

    @classmethod
    def personal_data(cls) -> PersonalData:
        details = select(
            *(cls.id, cls.email, cls.first_name, cls.last_name, cls.status, cls.status_changed_at, cls.locale),
            *(cls.paused_until, cls.source, cls.fields.label("metadata"), cls.is_untracked, cls.tracked_since),
            *(cls.reasons_beneath, cls.resend_contact_id, cls.created_at, cls.updated_at),
        )
        return PersonalData(
            rows=person.has_id(cls.id),
            export=Export("subscriber", details.order_by(cls.meant_email.nulls_first())),
            erase="`privacy.erasure` deletes it last, once its opt-outs are stored under the address.",
        )


class FormerAddress(Created, TenantRow):
    """An address that a subscriber left at `created_at`. Later rows with that address are someone else's."""

    __tablename__ = "former_addresses"
    __table_args__ = (Index("ix_former_addresses_address", "organization_id", "email"),)

    subscriber_id: Mapped[UUID] = mapped_column(index=True)  # No foreign key: their mail outlives their deletion.
    email: Mapped[str] = mapped_column(String(255))

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("former_addresses", select(cls.email, cls.created_at.label("left_at")).order_by("left_at")),
            erase=delete(cls),
        )


class Tag(Timestamps, TenantRow):
    __tablename__ = "tags"
    __table_args__ = (
        linkable(),
        link("created_by_subscriber_id", "subscribers", outlives=True),
        Index(
            "ix_tags_proposer",
            "created_by_subscriber_id",
            postgresql_where=text("created_by_subscriber_id IS NOT NULL"),
        ),
        Index("uq_tags_name", "organization_id", text("lower(name::text)"), unique=True),
        Index("ix_tags_plain_names", "plain_names", postgresql_using="gin"),
    )

    name: Mapped[str] = mapped_column(String(100))
    display_name: Mapped[str] = mapped_column(String(200), server_default="")
    description: Mapped[str] = mapped_column(server_default="")
    category: Mapped[str] = mapped_column(String(100), server_default="")
    is_active: Mapped[bool] = mapped_column(server_default="true")
    is_public: Mapped[bool] = mapped_column(server_default="false")
    sort_order: Mapped[int] = mapped_column(server_default="0")
    approval_status: Mapped[Approval] = mapped_column(choice(Approval, "approval_status"), server_default="approved")
    created_by_subscriber_id: Mapped[UUID | None]
    # Its name and display name, now and earlier, as the SQL function `plain_name` gives them: in lower case, and with
    # single spaces.
    plain_names: Mapped[list[str]] = mapped_column(
        ARRAY(Text),
        Computed("array_remove(ARRAY[plain_name(name), plain_name(display_name)], '')", persisted=True),
        deferred=True,
    )
    former_names: Mapped[list[str]] = mapped_column(ARRAY(Text), server_default="{}", deferred=True)

    @property
    def label(self) -> str:
        return self.display_name or self.name

    @property
    def is_topic(self) -> bool:
        return self.is_public and self.is_active and self.approval_status is Approval.APPROVED

    @classmethod
    def personal_data(cls) -> PersonalData:
        is_unused = ~exists().where(SubscriberTag.tag_id == cls.id)
        return PersonalData(
            rows=person.has_id(cls.created_by_subscriber_id),
            export=Export("proposed_topics", select(cls.name, cls.description, cls.approval_status, cls.created_at)),
            erase=delete(cls).where(cls.approval_status == Approval.PENDING, is_unused),
        )


class SubscriberTag(TenantRow):
    __tablename__ = "subscriber_tags"
    __table_args__ = (
        link("subscriber_id", "subscribers"),
        link("tag_id", "tags"),
        UniqueConstraint("subscriber_id", "tag_id"),
        Index("ix_subscriber_tags_newest", "tag_id", "subscriber_created_at", "subscriber_id"),
        organization_index("subscriber_id"),
    )

    subscriber_id: Mapped[UUID]
    tag_id: Mapped[UUID]
    source: Mapped[str] = mapped_column(String(32))
    subscribed_at: Mapped[datetime] = mapped_column(server_default=func.now())
    # A copy, which never changes. With it, a page of a tag's subscribers is one stretch of an index.
    subscriber_created_at: Mapped[datetime]

    @classmethod
    def personal_data(cls) -> PersonalData:
        label = func.coalesce(func.nullif(Tag.display_name, ""), Tag.name).label("display_name")
        tags = select(Tag.id, Tag.name, label, Tag.description, Tag.category, cls.source, cls.subscribed_at)
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("tags", tags.join_from(cls, Tag).order_by(Tag.name)),
            erase=person.CASCADE,
        )


class Note(Timestamps, TenantRow):
    __tablename__ = "subscriber_notes"
    __table_args__ = (
        link("subscriber_id", "subscribers"),
        Index("ix_subscriber_notes_newest", "organization_id", "created_at", "id"),
    )

    subscriber_id: Mapped[UUID] = mapped_column(index=True)
    author: Mapped[str] = mapped_column(String(255))
    author_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id"))  # If a member wrote it.
    # The last member or API key that edited it and is not its author. A member is named with their address.
    edited_by: Mapped[str | None]
    editor_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id"))
    subject: Mapped[str] = mapped_column(String(255), default="")
    content: Mapped[str]
    search: Mapped[str] = mapped_column(Computed("folded(subject || ' ' || content)", persisted=True), deferred=True)
    source: Mapped[NoteSource] = mapped_column(choice(NoteSource, "source"))
    fields: Mapped[dict[str, Any]] = mapped_column("metadata", server_default=EMPTY_OBJECT)

    @classmethod
    def personal_data(cls) -> PersonalData:
        notes = select(cls.subject, cls.content, cls.source, cls.fields.label("metadata"), cls.created_at)
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("notes", notes.order_by(cls.id)),
            erase=person.CASCADE,
        )
