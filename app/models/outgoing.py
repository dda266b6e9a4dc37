"""A row for each mail, from the queue to its outcome."""

from datetime import datetime
from enum import StrEnum
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ForeignKey,
    Index,
    Select,
    SmallInteger,
    String,
    UniqueConstraint,
    case,
    delete,
    func,
    null,
    select,
    text,
    union,
    update,
)
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Base, Created, TenantRow, choice, link, sealed
from app.models.mail import Campaign
from app.models.person import Export, PersonalData


class Origin(StrEnum):
    """What asked for a mail."""

    CAMPAIGN = "campaign"
    TRIGGER = "trigger"
    SEQUENCE = "sequence"
    API = "api"
    TEST = "test"
    NOTICE = "notice"
    READER = "reader"  # A link that someone asked for on a reader's page.


class SendStatus(StrEnum):
    QUEUED = "queued"
    SENT = "sent"
    FAILED = "failed"
    SKIPPED = "skipped"


class Outgoing(Created):
    """The columns through which the send engine claims a mail and records its fate."""

    to_address: Mapped[str] = mapped_column(String(255))
    status: Mapped[SendStatus] = mapped_column(choice(SendStatus, "status"), server_default="queued")
    attempts: Mapped[int] = mapped_column(server_default="0")
    reason: Mapped[str | None]
    due_at: Mapped[datetime] = mapped_column(server_default=func.now())
    # In no index, so that a claim writes no index entries.
    leased_by: Mapped[UUID | None]
    leased_until: Mapped[datetime | None]
    # While set, the mail can be claimed only together with its `ProviderBatch`.
    batch_id: Mapped[UUID | None]
    provider_message_id: Mapped[str | None]
    sent_at: Mapped[datetime | None]


class EmailSend(Outgoing, TenantRow):
    __tablename__ = "email_sends"
    __table_args__ = (
        link("subscriber_id", "subscribers", outlives=True),
        link("campaign_id", "campaigns"),
        UniqueConstraint("campaign_id", "subscriber_id"),
        Index("ix_email_sends_due", "campaign_id", "due_at", postgresql_where=text("status = 'queued'")),
        Index("ix_email_sends_newest", "organization_id", "created_at", "id"),
        Index("ix_email_sends_tested", "campaign_id", postgresql_where=text("test_group IS NOT NULL")),
        link("content_id", "mail_contents"),
        Index(
            "ix_email_sends_provider", "provider_message_id", postgresql_where=text("provider_message_id IS NOT NULL")
        ),
        Index(
            "ix_email_sends_single_due",
            "organization_id",
            "origin",
            "due_at",
            postgresql_where=text("status = 'queued' AND campaign_id IS NULL"),
        ),
        Index(
            "ix_email_sends_single_to", "organization_id", "to_address", postgresql_where=text("campaign_id IS NULL")
        ),
        Index(
            "uq_email_sends_once_key",
            "organization_id",
            "once_key",
            unique=True,
            postgresql_where=text("once_key IS NOT NULL"),
        ),
        # A campaign's mails have no content of their own, so sending one writes nothing here.
        Index("ix_email_sends_content", "content_id", postgresql_where=text("content_id IS NOT NULL")),
    )

    subscriber_id: Mapped[UUID | None] = mapped_column(index=True)
    campaign_id: Mapped[UUID | None]
    origin: Mapped[Origin] = mapped_column(choice(Origin, "origin"), server_default="campaign")
    is_transactional: Mapped[bool] = mapped_column(server_default="false")
    # 0 or 1 for those on whom versions A and B are tested. The others get the winner.
    test_group: Mapped[int | None] = mapped_column(SmallInteger)

    # The rest is for single mails: those outside any campaign.
    content_id: Mapped[UUID | None]
    template_slug: Mapped[str | None] = mapped_column(String(100))
    # A trigger's or a sequence's mail has its template's, unrendered, until it is tried.
    subject: Mapped[str | None]
    # They may hold a token, so they are dropped once the mail has its outcome.
    variables: Mapped[dict[str, Any] | None]
    # No second mail is queued under this key: a caller's idempotency key, or a trigger and its event.
    once_key: Mapped[str | None]
    request_fingerprint: Mapped[str | None] = mapped_column(String(64))
    # The tag through which a trigger or a sequence sends this marketing mail. It may have been deleted since.
    tag_id: Mapped[UUID | None]
    # The trigger or sequence that queued it, as `origin` says. It may have been deleted since.
    automation_id: Mapped[UUID | None]
    # The person's previous mail from the same sequence. This one waits until that one has its outcome.
    follows_id: Mapped[UUID | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        mails = select(cls.to_address, Campaign.name.label("campaign"), cls.subject, cls.status, cls.reason)
        mails = mails.add_columns(cls.created_at, cls.sent_at).outerjoin_from(cls, Campaign).order_by(cls.id)
        is_waiting = (cls.status == SendStatus.QUEUED) & cls.campaign_id.is_(None)
        # The rows stay, so that campaigns' totals do.
        emptied = ("subject", "variables", "leased_by", "provider_message_id", "request_fingerprint")
        erasing = update(cls).values(
            to_address="",
            status=case((is_waiting, SendStatus.SKIPPED.value), else_=cls.status),
            reason=case((cls.status != SendStatus.SENT, "The recipient was erased.")),
            **dict.fromkeys(emptied, null()),
        )
        return PersonalData(rows=cls.id.in_(persons_mail_ids()), export=Export("mails", mails), erase=erasing)


@cache
def persons_mail_ids() -> Select[UUID]:
    """The ids of the mails to the person, for `personal_data`. A statement finds them once, however many tables ask."""
    to_subscriber = select(EmailSend.id).where(person.has_id(EmailSend.subscriber_id))
    to_address = select(EmailSend.id).where(
        EmailSend.subscriber_id.is_(None), person.had_address(EmailSend.to_address, EmailSend.created_at)
    )
    return select(union(to_subscriber, to_address).cte("their_mails").c.id)


class SystemMail(Outgoing, Base):
    """Mail from the installation itself, such as a sign-in link. It belongs to no organization."""

    __tablename__ = "system_mails"
    __table_args__ = (Index("ix_system_mails_due", "due_at", postgresql_where=text("status = 'queued'")),)

    name: Mapped[str] = mapped_column(String(64))
    sealed_variables: Mapped[bytes] = sealed()
    expires_at: Mapped[datetime]
    # The invitation whose link it carries. A mail that still waits goes with it.
    invitation_id: Mapped[UUID | None] = mapped_column(ForeignKey("invitations.id", ondelete="CASCADE"), unique=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class MailboxMessage(Created, TenantRow):
    """A mail that stayed in the built-in mailbox. Its id is that of its `EmailSend`."""

    __tablename__ = "mailbox_messages"
    __table_args__ = (Index("ix_mailbox_messages_newest", "organization_id", "created_at", "id"),)

    to_address: Mapped[str] = mapped_column(String(255))
    subject: Mapped[str]
    raw: Mapped[bytes] = mapped_column(deferred=True, deferred_raiseload=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=cls.id.in_(persons_mail_ids()),
            export="The mail is exported from `email_sends`.",
            erase=delete(cls),
        )
