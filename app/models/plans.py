"""The catalog, and what each organization may do and has used."""

from datetime import date, datetime, timedelta
from enum import StrEnum
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index, String, UniqueConstraint, func
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models.accounts import Tier
from app.models.base import Base, Created, TenantRow, choice, link


class Interval(StrEnum):
    MONTH = "month"
    YEAR = "year"


class Feature(StrEnum):
    """A limit that a plan sets. Each value names the organization's column that it fills."""

    SUBSCRIBERS = "max_subscribers"
    MAILS = "max_emails_per_month"
    ENDPOINTS = "max_webhook_endpoints"
    OWN_DOMAIN = "allows_own_domain"


class GrantType(StrEnum):
    TRIAL = "trial"
    PAID = "paid"
    ADMIN = "admin"


class PlanPrice(Base):
    __tablename__ = "plan_prices"
    __table_args__ = (
        UniqueConstraint("plan_id", "interval"),
        CheckConstraint("list_amount >= amount", name="list_amount"),
    )

    plan_id: Mapped[UUID] = mapped_column(ForeignKey("plans.id", ondelete="CASCADE"))
    interval: Mapped[Interval] = mapped_column(choice(Interval, "interval"))
    amount: Mapped[int]
    list_amount: Mapped[int]
    currency: Mapped[str] = mapped_column(String(3))
    is_per_seat: Mapped[bool]
    # Emptied when the price changes, until the catalog is next published to Stripe.
    stripe_price_id: Mapped[str | None] = mapped_column(unique=True)
    is_active: Mapped[bool]


class PlanFeature(Base):
    __tablename__ = "plan_features"
    __table_args__ = (UniqueConstraint("plan_id", "feature_key"),)

    plan_id: Mapped[UUID] = mapped_column(ForeignKey("plans.id", ondelete="CASCADE"))
    feature_key: Mapped[Feature] = mapped_column(choice(Feature, "feature_key"))
    value: Mapped[int | None]  # None is no limit. For an own domain, 0 is no.
    text: Mapped[str]
    display_order: Mapped[int]


class Plan(Base):
    __tablename__ = "plans"

    tier: Mapped[Tier] = mapped_column(choice(Tier, "tier"), unique=True)
    name: Mapped[str] = mapped_column(String(100))
    description: Mapped[str]
    trial_days: Mapped[int]
    trial_requires_card: Mapped[bool]
    is_active: Mapped[bool]
    display_order: Mapped[int]

    prices: Mapped[list[PlanPrice]] = relationship(lazy="selectin", order_by=PlanPrice.interval)
    features: Mapped[list[PlanFeature]] = relationship(lazy="selectin", order_by=PlanFeature.display_order)

    @property
    def limits(self) -> dict[str, int | None]:
        return {feature.feature_key: feature.value for feature in self.features}


class Entitlement(Created, TenantRow):
    __tablename__ = "entitlements"
    __table_args__ = (
        link("subscription_id", "subscriptions"),
        UniqueConstraint("subscription_id"),
        Index("ix_entitlements_organization", "organization_id"),
    )

    plan_id: Mapped[UUID] = mapped_column(ForeignKey("plans.id"))
    grant_type: Mapped[GrantType] = mapped_column(choice(GrantType, "grant_type"))
    granted_by: Mapped[str]
    granted_by_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id"))  # If a person granted it.
    subscription_id: Mapped[UUID | None]
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]

    @property
    def last_day(self) -> date | None:
        """The last day of a grant, which ends at midnight in UTC."""
        return (self.expires_at - timedelta(seconds=1)).date() if self.expires_at else None


class UsageEvent(TenantRow):
    """One change to an organization's usage. A month's quantities add up to its counter."""

    __tablename__ = "usage_events"
    __table_args__ = (Index("ix_usage_events_newest", "organization_id", "recorded_at"),)

    metric_name: Mapped[str] = mapped_column(String(32))
    quantity: Mapped[int]
    origin: Mapped[str] = mapped_column(String(32))
    recorded_at: Mapped[datetime] = mapped_column(server_default=func.now())
