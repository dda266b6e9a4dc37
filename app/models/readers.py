"""What readers see and fill in: their pages' settings, pictures, signup forms and the archive."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import Index, String, UniqueConstraint, delete, func, select
from sqlalchemy.dialects.postgresql import INET
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Created, TenantRow, Timestamps, choice, link, linkable
from app.models.person import Export, PersonalData


class ArchiveMode(StrEnum):
    OFF = "off"
    PICKED = "picked"
    EVERY = "every"


class LeavingReason(StrEnum):
    TOO_OFTEN = "too_often"
    NOT_RELEVANT = "not_relevant"
    NEVER_SIGNED_UP = "never_signed_up"
    OTHER = "other"


class Image(Created, TenantRow):
    __tablename__ = "images"
    __table_args__ = (linkable(),)

    content: Mapped[bytes] = mapped_column(deferred=True, deferred_raiseload=True)
    media_type: Mapped[str] = mapped_column(String(32))
    width: Mapped[int]
    height: Mapped[int]
    alt: Mapped[str] = mapped_column(server_default="")


class ReaderSettings(TenantRow):
    """How the readers' pages look and what they offer. An empty text means Postwren's own, in the reader's language."""

    __tablename__ = "reader_settings"
    __table_args__ = (UniqueConstraint("organization_id"), link("logo_id", "images", outlives=True))

    logo_id: Mapped[UUID | None]
    colour: Mapped[str] = mapped_column(String(7))
    title: Mapped[str]
    introduction: Mapped[str]
    farewell: Mapped[str]
    takes_proposals: Mapped[bool]
    archive: Mapped[ArchiveMode] = mapped_column(choice(ArchiveMode, "archive"))


class SignupForm(Timestamps, TenantRow):
    __tablename__ = "signup_forms"
    __table_args__ = (linkable(),)

    name: Mapped[str] = mapped_column(String(100))
    title: Mapped[str]
    introduction: Mapped[str]
    # The fields that it asks for: any of `first_name`, `last_name`, `message` and `metadata.KEY`.
    asks: Mapped[list[str]]
    # The ids of the tags that it offers, and of those that it always adds. One that was deleted is passed over.
    offered: Mapped[list[str]]
    applied: Mapped[list[str]]
    # Every consent wording that it has had, the present one last. A snippet on some site may still show an old one.
    wordings: Mapped[list[str]]
    is_double_opt_in: Mapped[bool]
    confirmation_subject: Mapped[str]
    confirmation_body: Mapped[str]
    thank_you_text: Mapped[str]
    thank_you_url: Mapped[str]
    is_open: Mapped[bool]
    signup_count: Mapped[int] = mapped_column(default=0)

    @property
    def wording(self) -> str:
        return self.wordings[-1]


class Signup(Created, TenantRow):
    """What someone typed into a form. It is no subscriber, and touches none, until the address's owner confirms it."""

    __tablename__ = "signups"
    __table_args__ = (
        link("form_id", "signup_forms", outlives=True),
        Index("ix_signups_address", "organization_id", "email"),
    )

    form_id: Mapped[UUID | None] = mapped_column(index=True)
    email: Mapped[str] = mapped_column(String(255))
    # Emptied once it is confirmed.
    details: Mapped[dict[str, Any]]
    ip_address: Mapped[str | None] = mapped_column(INET)
    confirmed_at: Mapped[datetime | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        signups = select(cls.email, cls.details, cls.ip_address, cls.created_at, cls.confirmed_at)
        return PersonalData(
            rows=person.had_address(cls.email, func.coalesce(cls.confirmed_at, cls.created_at)),
            export=Export("signups", signups.order_by(cls.id)),
            erase=delete(cls),
        )


class UnsubscribeReason(Created, TenantRow):
    """Why someone unsubscribed. It stays for the chart when they are deleted."""

    __tablename__ = "unsubscribe_reasons"
    __table_args__ = (
        link("subscriber_id", "subscribers", outlives=True),
        UniqueConstraint("subscriber_id"),
        Index("ix_unsubscribe_reasons_newest", "organization_id", "created_at"),
    )

    subscriber_id: Mapped[UUID | None]
    reason: Mapped[LeavingReason] = mapped_column(choice(LeavingReason, "reason"))

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("unsubscribe_reasons", select(cls.reason, cls.created_at)),
            erase=person.UNLINK,
        )


class ArchiveEntry(Created, TenantRow):
    """A campaign in the public archive, rendered with no reader's details."""

    __tablename__ = "archive_entries"
    __table_args__ = (
        link("campaign_id", "campaigns"),
        UniqueConstraint("campaign_id"),
        Index("ix_archive_entries_newest", "organization_id", "created_at", "id"),
    )

    campaign_id: Mapped[UUID]
    subject: Mapped[str]
    summary: Mapped[str]
    html: Mapped[str] = mapped_column(deferred=True, deferred_raiseload=True)
