"""What readers do with a campaign's mail."""

from enum import StrEnum
from uuid import UUID

from sqlalchemy import Index, SmallInteger, UniqueConstraint, delete, select
from sqlalchemy.orm import Mapped, mapped_column

from app.models import person
from app.models.base import Base, Created, TenantRow, choice, link, organization_index
from app.models.mail import Campaign
from app.models.outgoing import persons_mail_ids
from app.models.person import Export, PersonalData


class EngagementType(StrEnum):
    DELIVERED = "delivered"
    OPENED = "opened"
    CLICKED = "clicked"
    FOLLOWED = "followed"  # They clicked this particular link.
    MACHINE_OPENED = "machine_opened"
    MACHINE_CLICKED = "machine_clicked"
    UNSUBSCRIBED = "unsubscribed"


class Hit(Created, Base):
    """An open or a click that a worker has yet to count. Writing it takes no lookup and waits for no lock."""

    __tablename__ = "tracking_hits"

    email_send_id: Mapped[UUID] = mapped_column(index=True)
    deed: Mapped[EngagementType] = mapped_column(choice(EngagementType, "deed"))
    url: Mapped[str] = mapped_column(server_default="")
    label: Mapped[str] = mapped_column(server_default="")

    @classmethod
    def personal_data(cls) -> PersonalData:
        return PersonalData(
            rows=cls.email_send_id.in_(persons_mail_ids()),
            export="Within seconds it becomes a row of `mail_activity`, which is exported.",
            erase=delete(cls).where(cls.url != ""),
        )


class Activity(Created, TenantRow):
    """The first time that a reader opened a campaign's mail, clicked in it or the like."""

    __tablename__ = "mail_activity"
    __table_args__ = (
        link("subscriber_id", "subscribers"),
        link("campaign_id", "campaigns"),
        UniqueConstraint("subscriber_id", "campaign_id", "deed", "link"),
        Index("ix_mail_activity_newest", "campaign_id", "deed", "created_at", "id"),
        Index("ix_mail_activity_age", "organization_id", "created_at"),
    )

    subscriber_id: Mapped[UUID]
    campaign_id: Mapped[UUID]
    deed: Mapped[EngagementType] = mapped_column(choice(EngagementType, "deed"))
    link: Mapped[str]

    @classmethod
    def personal_data(cls) -> PersonalData:
        activity = select(Campaign.name.label("campaign"), cls.deed, cls.link, cls.created_at).join_from(cls, Campaign)
        return PersonalData(
            rows=person.has_id(cls.subscriber_id),
            export=Export("opens_and_clicks", activity.order_by(cls.created_at, cls.deed)),
            erase=person.CASCADE,
        )


class Tally(TenantRow):
    """How many people did something in an hour. Reports read only these, which outlive erasure and retention."""

    __tablename__ = "campaign_tallies"
    __table_args__ = (
        link("campaign_id", "campaigns"),
        UniqueConstraint("campaign_id", "deed", "link", "test_group", "hour", postgresql_nulls_not_distinct=True),
        organization_index("campaign_id"),
    )

    campaign_id: Mapped[UUID]
    deed: Mapped[EngagementType] = mapped_column(choice(EngagementType, "deed"))
    link: Mapped[str]
    test_group: Mapped[int | None] = mapped_column(SmallInteger)
    # Counted from the campaign's start. A link's tally has none.
    hour: Mapped[int | None]
    people: Mapped[int]
