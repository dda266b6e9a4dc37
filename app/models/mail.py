"""Templates, campaigns, and the stored content of single mails."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Index, SmallInteger, String, UniqueConstraint, func, text, update
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from app.core import clock
from app.models import person
from app.models.base import Created, TenantRow, Timestamps, choice, link, linkable, organization_index
from app.models.person import PersonalData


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


class CampaignStatus(StrEnum):
    DRAFT = "draft"
    SCHEDULED = "scheduled"
    SENDING = "sending"
    PAUSED = "paused"
    SENT = "sent"
    CANCELLED = "cancelled"
    FAILED = "failed"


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
