"""Templates, campaigns, and the row of each mail that is queued or sent."""

from datetime import datetime
from enum import StrEnum
from functools import cache
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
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
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from app.core import clock
from app.models import person
from app.models.base import Base, Created, TenantRow, Timestamps, choice, link, linkable, organization_index, sealed
from app.models.person import Export, PersonalData


class Format(StrEnum):
    MARKDOWN = "markdown"
    MJML = "mjml"
    HTML = "html"


class Layout(StrEnum):
    CARD = "card"
    LETTER = "letter"
    BANNER = "banner"


class Category(StrEnum):
    MARKETING = "marketing"
    TRANSACTIONAL = "transactional"


class Origin(StrEnum):
    """What asked for a mail."""

    CAMPAIGN = "campaign"
    TRIGGER = "trigger"
    SEQUENCE = "sequence"
    API = "api"
    TEST = "test"
    NOTICE = "notice"
    READER = "reader"  # A link that someone asked for on a reader's page.


class CampaignStatus(StrEnum):
    DRAFT = "draft"
    SCHEDULED = "scheduled"
    SENDING = "sending"
    PAUSED = "paused"
    SENT = "sent"
    CANCELLED = "cancelled"
    FAILED = "failed"


class SendStatus(StrEnum):
    QUEUED = "queued"
    SENT = "sent"
    FAILED = "failed"
    SKIPPED = "skipped"


class Template(Timestamps, TenantRow):
    __tablename__ = "email_templates"
    __table_args__ = (linkable(), UniqueConstraint("organization_id", "slug"))

    name: Mapped[str] = mapped_column(String(200))
    slug: Mapped[str] = mapped_column(String(100))
    subject: Mapped[str] = mapped_column(String(500))
    body: Mapped[str]
    format: Mapped[Format] = mapped_column(choice(Format, "format"))
    preview_text: Mapped[str] = mapped_column(server_default="")
    layout: Mapped[Layout] = mapped_column(choice(Layout, "layout"), server_default="card")
    category: Mapped[Category] = mapped_column(choice(Category, "category"), server_default="marketing")
    variables_schema: Mapped[dict[str, Any] | None]
    is_active: Mapped[bool] = mapped_column(server_default="true")
    # The body as HTML, with its Liquid still in it. Only the API shows it.
    compiled_html: Mapped[str | None] = mapped_column(deferred=True, deferred_raiseload=True)


class MailContent(Created, TenantRow):
    """A template as it was when a single mail was queued. Mails with the same text share one row."""

    __tablename__ = "mail_contents"
    __table_args__ = (linkable(), UniqueConstraint("organization_id", "fingerprint"))

    fingerprint: Mapped[str] = mapped_column(String(64))
    subject: Mapped[str]
    body: Mapped[str]
    format: Mapped[Format] = mapped_column(choice(Format, "format"))
    preview_text: Mapped[str] = mapped_column(server_default="")
    layout: Mapped[Layout] = mapped_column(choice(Layout, "layout"), server_default="card")
    brand: Mapped[dict[str, Any] | None]
    time_zone: Mapped[str | None] = mapped_column(String(64))
    text_version: Mapped[int] = mapped_column(SmallInteger, server_default="1")
    # For the test of a campaign, the UTM values that its links get.
    utm: Mapped[dict[str, Any] | None]


class Campaign(Timestamps, TenantRow):
    __tablename__ = "campaigns"
    __table_args__ = (
        linkable(),
        link("template_id", "email_templates", outlives=True),
        Index("ix_campaigns_open", "started_at", postgresql_where=text("started_at IS NOT NULL AND sent_at IS NULL")),
        Index("ix_campaigns_scheduled", "scheduled_at", postgresql_where=text("status = 'scheduled'")),
        Index("ix_campaigns_testing", "test_ends_at", postgresql_where=text("test IS NOT NULL AND winner IS NULL")),
    )

    name: Mapped[str] = mapped_column(String(200))
    status: Mapped[CampaignStatus] = mapped_column(choice(CampaignStatus, "status"), default=CampaignStatus.DRAFT)
    # A draft follows a template, or has a `writing` of its own.
    template_id: Mapped[UUID | None] = mapped_column(index=True)
    writing: Mapped[dict[str, Any] | None] = mapped_column(deferred=True, deferred_raiseload=True)
    # No foreign key: it still says which template the text came from once that is deleted.
    sent_template_id: Mapped[UUID | None]
    # Goes up with each change to the text. `edited_in` is the editor's window that made the last.
    revision: Mapped[int] = mapped_column(default=0, server_default="0")
    edited_in: Mapped[UUID | None]
    edited_by: Mapped[str | None]
    audience: Mapped[dict[str, Any]]
    # The audience's segments at the moment of sending.
    frozen_segments: Mapped[dict[str, Any] | None]
    # The text as it was when it was scheduled or sent, and the other version of an A/B test.
    content: Mapped[dict[str, Any] | None] = mapped_column(deferred=True, deferred_raiseload=True)
    content_b: Mapped[dict[str, Any] | None] = mapped_column(deferred=True, deferred_raiseload=True)
    # What is tested, on what share and for how long. From the start, also the `sizes` of the two groups, and
    # from the end, how many of each were `sent`.
    test: Mapped[dict[str, Any] | None]
    test_ends_at: Mapped[datetime | None]
    winner: Mapped[int | None] = mapped_column(SmallInteger)
    # Before the start, whether it is tracked if its organization tracks. From then on, whether it is.
    is_tracked: Mapped[bool] = mapped_column(default=True, server_default="false")
    utm_source: Mapped[str] = mapped_column(server_default="")
    utm_medium: Mapped[str] = mapped_column(server_default="")
    utm_campaign: Mapped[str] = mapped_column(server_default="")
    scheduled_at: Mapped[datetime | None]
    scheduled_zone: Mapped[str | None] = mapped_column(String(64))
    # The time that it had when it was unscheduled, which the form offers again.
    last_scheduled_at: Mapped[datetime | None]
    # Why it became a draft again when its time came.
    schedule_problem: Mapped[str | None]
    started_at: Mapped[datetime | None]
    # When the last recipient got an outcome.
    sent_at: Mapped[datetime | None]

    # A tally of `email_sends`, refreshed while sending and exact at the end.
    recipient_count: Mapped[int] = mapped_column(default=0)
    sent_count: Mapped[int] = mapped_column(default=0)
    failed_count: Mapped[int] = mapped_column(default=0)
    skipped_count: Mapped[int] = mapped_column(default=0)
    bounced_count: Mapped[int] = mapped_column(default=0, server_default="0")
    complained_count: Mapped[int] = mapped_column(default=0, server_default="0")
    # The part of `sent_count` that stayed in the built-in mailbox. It is counted at the end.
    mailbox_count: Mapped[int] = mapped_column(default=0, server_default="0")
    waiting_reason: Mapped[str | None]
    # Set when it paused itself. After a resume, only what comes on top of `counts_at_resume` can pause it again.
    pause_reason: Mapped[str | None]
    counts_at_resume: Mapped[dict[str, Any] | None]

    @property
    def utm(self) -> dict[str, str]:
        given = {"utm_source": self.utm_source, "utm_medium": self.utm_medium, "utm_campaign": self.utm_campaign}
        return {name: value for name, value in given.items() if value}

    @property
    def is_due(self) -> bool:
        """Whether its mail should be leaving now."""
        if self.status is CampaignStatus.SCHEDULED and self.scheduled_at:
            return self.scheduled_at <= clock.now()
        return self.status is CampaignStatus.SENDING

    @property
    def stayed_in_mailbox(self) -> bool:
        """Whether it is finished, and all of its mail is in the built-in mailbox."""
        return self.status is CampaignStatus.SENT and 0 < self.sent_count == self.mailbox_count

    @property
    def awaits_winner(self) -> bool:
        is_live = self.status in (CampaignStatus.SENDING, CampaignStatus.PAUSED, CampaignStatus.SENT)
        return is_live and self.test is not None and self.winner is None and not self.reached_nobody

    @hybrid_property
    def reached_nobody(self) -> bool:
        """Whether it was cancelled, or ended, with no mail sent."""
        return self.sent_count == 0 and (self.sent_at is not None or self.status is CampaignStatus.CANCELLED)

    @reached_nobody.inplace.expression
    @classmethod
    def _reached_nobody_sql(cls) -> ColumnElement[bool]:
        return (cls.sent_count == 0) & (cls.sent_at.is_not(None) | (cls.status == CampaignStatus.CANCELLED))

    @property
    def can_be_resent(self) -> bool:
        """Whether it can be sent again, to those who did not open it."""
        return self.is_tracked and self.sent_at is not None and self.sent_count > 0

    @property
    def settled_count(self) -> int:
        return self.sent_count + self.failed_count + self.skipped_count

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=person.is_mentioned(func.concat(cls.waiting_reason, " ", cls.frozen_segments)),
            export="A segment's condition or a mail server's reply can name an address, but is not about its reader.",
            erase=update(cls).values(
                waiting_reason=person.redact(cls.waiting_reason), frozen_segments=person.redact(cls.frozen_segments)
            ),
        )


class EditorWindow(TenantRow):
    """Someone who has a draft open, and any text of theirs that clashed with another's and was set aside."""

    __tablename__ = "editor_windows"
    __table_args__ = (link("campaign_id", "campaigns"), UniqueConstraint("campaign_id", "window"), organization_index())

    campaign_id: Mapped[UUID]
    window: Mapped[UUID]
    author: Mapped[str]
    seen_at: Mapped[datetime]
    set_aside: Mapped[dict[str, Any] | None]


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
