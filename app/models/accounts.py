"""Organizations, users and members, and the rows behind signing in."""

import secrets
from datetime import date, datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import ForeignKey, String, UniqueConstraint, text, update
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models import person
from app.models.base import EMPTY_OBJECT, Base, Created, TenantRow, Timestamps, choice
from app.models.person import PersonalData


class Tier(StrEnum):
    FREE = "free"
    STARTER = "starter"
    PROFESSIONAL = "professional"


class SubscriptionStatus(StrEnum):
    INCOMPLETE = "incomplete"
    TRIALING = "trialing"
    ACTIVE = "active"
    PAST_DUE = "past_due"
    CANCELED = "canceled"
    EXPIRED = "expired"

    @property
    def is_live(self) -> bool:
        return self not in (SubscriptionStatus.CANCELED, SubscriptionStatus.EXPIRED)


class Role(StrEnum):
    OWNER = "owner"
    ADMIN = "admin"
    MEMBER = "member"
    BILLING = "billing"


class DomainStatus(StrEnum):
    PENDING = "pending"
    VERIFIED = "verified"
    FAILED = "failed"


class Organization(Timestamps, Base):
    __tablename__ = "organizations"

    name: Mapped[str] = mapped_column(String(255))
    slug: Mapped[str] = mapped_column(String(100), unique=True)
    is_platform_admin: Mapped[bool] = mapped_column(default=False)
    # A sample organization's mail never leaves the built-in mailbox.
    is_sample: Mapped[bool] = mapped_column(default=False)
    # Set on the twin on which another organization's test keys work. It has that one's members and settings.
    sandbox_of_id: Mapped[UUID | None] = mapped_column(ForeignKey("organizations.id", ondelete="CASCADE"), unique=True)
    # The event types that an active webhook endpoint or trigger waits for. Only these are dispatched.
    awaited_events: Mapped[list[str]] = mapped_column(default=list, server_default=text("'[]'::jsonb"))
    time_zone: Mapped[str] = mapped_column(String(64), default="UTC")
    locale: Mapped[str] = mapped_column(String(35), default="en", server_default="en")
    postal_address: Mapped[str] = mapped_column(String(500), default="")
    email_from_name: Mapped[str] = mapped_column(String(100), default="")
    email_reply_to: Mapped[str] = mapped_column(String(255), default="")
    email_from_address: Mapped[str] = mapped_column(String(255), default="", server_default="")
    custom_domain: Mapped[str | None] = mapped_column(String(253))
    custom_domain_status: Mapped[DomainStatus | None] = mapped_column(choice(DomainStatus, "custom_domain_status"))
    provider_domain_id: Mapped[str | None] = mapped_column("resend_domain_id")
    has_own_provider: Mapped[bool] = mapped_column(default=False, server_default="false")
    # Whether it has ever had a provider. If so, its mail is held while it has none, and skips the built-in mailbox.
    expects_provider: Mapped[bool] = mapped_column(default=False, server_default="false")
    # Goes up with every change to how its mail is sent, which is how running workers hear of one.
    sending_revision: Mapped[int] = mapped_column(default=0, server_default="0")
    sending_trouble: Mapped[str | None]
    sending_trouble_at: Mapped[datetime | None]
    owners_told_at: Mapped[datetime | None]
    suppression_key: Mapped[bytes] = mapped_column(default=lambda: secrets.token_bytes(32), deferred=True)
    # Some of its opt-outs may be hashed under a spelling that an earlier version stored. See `address_hashes.py`.
    has_old_hashes: Mapped[bool] = mapped_column(default=False, server_default="false", deferred=True)
    # Its forms may have stored `straße.example` as `strasse.example`. See `audience/subscribers/old_domains.py`.
    has_old_domains: Mapped[bool] = mapped_column(default=False, server_default="false", deferred=True)
    tracking: Mapped[bool] = mapped_column(default=False, server_default="false")
    tracking_since: Mapped[datetime | None]  # When it was last turned on.
    only_readers_undo_opt_outs: Mapped[bool] = mapped_column(default=False, server_default="false")

    # How many days each log is kept. NULL means for good.
    mail_log_days: Mapped[int | None]
    tracking_days: Mapped[int | None] = mapped_column(server_default="365")
    event_days: Mapped[int | None] = mapped_column(server_default="90")
    audit_days: Mapped[int | None]

    stripe_customer_id: Mapped[str | None] = mapped_column(unique=True)
    billing_email: Mapped[str] = mapped_column(String(255), default="", server_default="")
    # Whether it is on no plan: it runs the installation, was made where nothing is billed, or an operator said so.
    is_unlimited: Mapped[bool] = mapped_column(default=False, server_default="true")
    limit_overrides: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default=EMPTY_OBJECT)
    suspension: Mapped[str | None]  # Why an operator stopped its mail.
    deleted_at: Mapped[datetime | None]  # Once set, a worker removes it.
    # When its plan, its usage or an unpaid invoice next needs a look.
    review_at: Mapped[datetime | None] = mapped_column(index=True)
    # For each limit, the last percentage of which the owners were told.
    usage_warnings: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default=EMPTY_OBJECT)

    # The result of the billing tables. Only `grants.refresh` writes these.
    subscription_tier: Mapped[Tier] = mapped_column(choice(Tier, "subscription_tier"), default=Tier.FREE)
    subscription_status: Mapped[SubscriptionStatus | None] = mapped_column(
        choice(SubscriptionStatus, "subscription_status")
    )
    stripe_subscription_id: Mapped[str | None] = mapped_column(unique=True)
    current_period_end: Mapped[datetime | None]
    grace_ends_at: Mapped[datetime | None]
    allows_own_domain: Mapped[bool] = mapped_column(default=False, server_default="true")
    max_subscribers: Mapped[int | None]
    max_emails_per_month: Mapped[int | None]
    max_webhook_endpoints: Mapped[int | None]

    emails_sent_this_month: Mapped[int] = mapped_column(default=0)
    usage_month: Mapped[date | None]

    @property
    def is_sandbox(self) -> bool:
        return self.sandbox_of_id is not None

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.is_mentioned(cls.sending_trouble),
            export="A mail server's refusal can name an address, but is not about its reader.",
            erase=update(cls).values(sending_trouble=None),
        )


class User(Timestamps, Base):
    __tablename__ = "users"

    email: Mapped[str] = mapped_column(String(255), unique=True)
    name: Mapped[str] = mapped_column(String(100), default="")
    last_login_at: Mapped[datetime | None]
    deleted_at: Mapped[datetime | None]

    @property
    def label(self) -> str:
        return self.name or self.email

    @property
    def name_and_address(self) -> str:
        """A label for where it matters who someone is: anyone can choose any name, but the address is proven."""
        return f"{self.name} ({self.email})" if self.name and not self.deleted_at else self.label

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class Member(Created, TenantRow):
    __tablename__ = "organization_members"
    __table_args__ = (UniqueConstraint("organization_id", "user_id"),)

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    role: Mapped[Role] = mapped_column(choice(Role, "role"))

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)
    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)


class Invitation(Created, TenantRow):
    __tablename__ = "invitations"
    __table_args__ = (UniqueConstraint("organization_id", "email"),)

    email: Mapped[str] = mapped_column(String(255), index=True)
    role: Mapped[Role] = mapped_column(choice(Role, "role"))
    inviter_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))
    token_hash: Mapped[str] = mapped_column(String(64), unique=True)
    expires_at: Mapped[datetime]

    inviter: Mapped[User] = relationship(lazy="joined", innerjoin=True)
    organization: Mapped[Organization] = relationship(lazy="joined", innerjoin=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class Identity(Created, Base):
    """A user's account at an OpenID Connect provider."""

    __tablename__ = "user_identities"
    __table_args__ = (UniqueConstraint("issuer", "subject"),)

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    issuer: Mapped[str]
    subject: Mapped[str] = mapped_column(String(255))

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class MagicLinkToken(Created, Base):
    __tablename__ = "magic_link_tokens"

    # NULL for the link on which the first user sets up the installation.
    email: Mapped[str | None] = mapped_column(String(255))
    token_hash: Mapped[str] = mapped_column(String(64), unique=True)
    next_path: Mapped[str | None]
    expires_at: Mapped[datetime]
    used_at: Mapped[datetime | None]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class UserSession(Created, Base):
    __tablename__ = "user_sessions"

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    token_hash: Mapped[str] = mapped_column(String(64), unique=True)
    user_agent: Mapped[str | None]
    last_seen_at: Mapped[datetime]
    expires_at: Mapped[datetime]

    user: Mapped[User] = relationship(lazy="joined", innerjoin=True)

    @classmethod
    def personal_data(cls) -> PersonalData:
        return person.OF_A_MEMBER


class FormSubmission(Base):
    """The response to a form, kept briefly in case the form is sent twice."""

    __tablename__ = "form_submissions"

    key_hash: Mapped[str] = mapped_column(String(64), unique=True)
    # Under a key that is made from the request itself, so a rotation has nothing to do with it.
    encrypted_answer: Mapped[bytes | None]
    expires_at: Mapped[datetime]


class RateLimit(Base):
    __tablename__ = "rate_limits"

    key_hash: Mapped[str] = mapped_column(String(64), unique=True)
    hits: Mapped[int]
    expires_at: Mapped[datetime]

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            export="It has only a keyed hash of an address or a network, and a count.",
            erase="It expires within two days.",
        )
