"""Mail providers, sending domains and bounce mailboxes, and the feedback on sent mail."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ForeignKey,
    Index,
    String,
    UniqueConstraint,
    Uuid,
    exists,
    func,
    select,
    union,
    update,
)
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Base, Created, TenantRow, Timestamps, choice, link, organization_index, sealed
from app.models.outgoing import EmailSend, persons_mail_ids
from app.models.person import Export, PersonalData


class FeedbackKind(StrEnum):
    """From the least grave to the gravest."""

    DELIVERED = "delivered"
    BLOCKED = "blocked"
    SOFT_BOUNCE = "soft_bounce"
    HARD_BOUNCE = "hard_bounce"
    COMPLAINT = "complaint"


class OwnProvider(Timestamps, TenantRow):
    """An organization's own mail provider. `providers/stored.py` reads and writes its `config`."""

    __tablename__ = "mail_providers"
    __table_args__ = (UniqueConstraint("organization_id"),)

    kind: Mapped[str] = mapped_column(String(32))
    config: Mapped[bytes] = sealed()
    rate: Mapped[str] = mapped_column(String(32))
    mirrors_contacts: Mapped[bool]
    mirror_trouble: Mapped[str | None]
    mirror_due_at: Mapped[datetime] = mapped_column(server_default=func.now())


class ContactChange(TenantRow):
    """A subscriber to copy to the provider's contacts, or a contact to delete there."""

    __tablename__ = "contact_changes"
    __table_args__ = (link("subscriber_id", "subscribers"), Index("ix_contact_changes_next", "organization_id", "id"))

    subscriber_id: Mapped[UUID | None] = mapped_column(index=True)
    stale_contact_id: Mapped[str | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(export="It only marks a subscriber as changed.", erase=person.CASCADE)


class SendingDomain(Created, TenantRow):
    """The keys and the last check of the organization's `custom_domain`."""

    __tablename__ = "sending_domains"
    __table_args__ = (UniqueConstraint("organization_id"),)

    # The `domain_scope` of the provider for which it was set up. In another, it has to be verified again.
    provider_mark: Mapped[str]
    ownership_token: Mapped[str]
    selector: Mapped[str]
    private_key: Mapped[bytes] = sealed()
    public_key: Mapped[str]
    records: Mapped[list[dict[str, Any]]] = mapped_column(JSONB, default=list)
    checked_at: Mapped[datetime | None]
    due_at: Mapped[datetime]


class BounceMailbox(Base):
    """How far an IMAP mailbox has been read. The installation's has no organization, and its login is a setting."""

    __tablename__ = "bounce_mailboxes"
    __table_args__ = (UniqueConstraint("organization_id", postgresql_nulls_not_distinct=True),)

    organization_id: Mapped[UUID | None] = mapped_column(ForeignKey("organizations.id", ondelete="CASCADE"))
    host: Mapped[str] = mapped_column(String(253), server_default="")
    port: Mapped[int] = mapped_column(server_default="0")
    username: Mapped[str] = mapped_column(String(255), server_default="")
    password: Mapped[bytes | None] = sealed()
    # The account and its UIDVALIDITY, for which alone `last_uid` holds.
    read_in: Mapped[str] = mapped_column(server_default="")
    last_uid: Mapped[int] = mapped_column(BigInteger, server_default="0")
    trouble: Mapped[str | None]
    read_at: Mapped[datetime | None]
    due_at: Mapped[datetime] = mapped_column(server_default=func.now())


class Feedback(Created, TenantRow):
    """What became of a mail after it left. One row for each kind, however often it is reported."""

    __tablename__ = "mail_feedback"
    __table_args__ = (
        link("campaign_id", "campaigns"),
        UniqueConstraint("email_send_id", "kind"),
        Index("ix_mail_feedback_address", "organization_id", "email"),
        Index("ix_mail_feedback_day", "organization_id", "mailed_at"),
    )

    # No foreign key: one that names the organization would cost every sent mail another index entry.
    email_send_id: Mapped[UUID]
    campaign_id: Mapped[UUID | None] = mapped_column(index=True)
    email: Mapped[str] = mapped_column(String(255))
    mailed_at: Mapped[datetime]
    kind: Mapped[FeedbackKind] = mapped_column(choice(FeedbackKind, "kind"))
    reporter: Mapped[str] = mapped_column(String(64))
    summary: Mapped[str]
    evidence: Mapped[str] = mapped_column(deferred=True, deferred_raiseload=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        of_their_mail = select(cls.id).where(cls.email_send_id.in_(persons_mail_ids()))
        mail_is_purged = ~exists().where(EmailSend.id == cls.email_send_id)
        to_their_address = select(cls.id).where(person.had_address(cls.email, cls.mailed_at), mail_is_purged)
        reports = select(cls.email, cls.kind, cls.summary, cls.created_at)
        return PersonalData(
            rows=cls.id.in_(union(of_their_mail.correlate(None), to_their_address.correlate(None))),
            export=Export("delivery_reports", reports.order_by(cls.id)),
            erase=update(cls).values(email="", summary="", evidence=""),
        )


class ProviderBatch(Created, Base):
    """A request to a provider, stored first so that a repeat is identical. Its id is the idempotency key."""

    __tablename__ = "provider_batches"
    __table_args__ = (organization_index(),)

    organization_id: Mapped[UUID | None] = mapped_column(ForeignKey("organizations.id", ondelete="CASCADE"))
    source: Mapped[str] = mapped_column(index=True)
    kind: Mapped[str] = mapped_column(String(32))  # The provider's.
    members: Mapped[list[UUID]] = mapped_column(ARRAY(Uuid))
    sealed_mails: Mapped[bytes] = sealed()
    leased_until: Mapped[datetime]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            export="Its mails are exported from `email_sends`.",
            erase="It is encrypted, and is deleted once the provider has answered.",
        )


class MailRate(Base):
    """When a provider with a rate limit may next be given mail, by any worker."""

    __tablename__ = "mail_rates"

    key: Mapped[str] = mapped_column(unique=True)
    next_at: Mapped[datetime]
