"""What organizations pay for. Money is in minor units."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, Index, String, UniqueConstraint, func, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models.accounts import SubscriptionStatus, User
from app.models.base import Base, Created, TenantRow, Timestamps, choice, link, linkable, organization_index
from app.models.plans import Interval


class SyncReason(StrEnum):
    """The types of `StripeEvent` that Postwren writes itself."""

    SEATS = "postwren.seats"
    RECEIPTS = "postwren.receipts"
    DELETION = "postwren.deletion"


class InvoiceStatus(StrEnum):
    DRAFT = "draft"
    OPEN = "open"
    PAID = "paid"
    VOID = "void"
    UNCOLLECTIBLE = "uncollectible"


class LineType(StrEnum):
    SUBSCRIPTION = "subscription"
    ADDON = "addon"
    CREDIT = "credit"
    TAX = "tax"
    ADJUSTMENT = "adjustment"


class CheckoutStatus(StrEnum):
    OPEN = "open"
    COMPLETE = "complete"
    EXPIRED = "expired"


class FinancialRow(TenantRow):
    """A tenant's row that outlives its organization, and so has no foreign key to it."""

    __abstract__ = True

    organization_id: Mapped[UUID] = mapped_column(index=True, sort_order=-1)


class Customer(Created, FinancialRow):
    __tablename__ = "stripe_customers"

    stripe_customer_id: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    synced_at: Mapped[datetime | None]
    trouble: Mapped[str | None]


class Subscription(Timestamps, FinancialRow):
    __tablename__ = "subscriptions"
    __table_args__ = (
        linkable(),
        Index(
            "uq_subscriptions_live",
            "organization_id",
            unique=True,
            postgresql_where=text("status NOT IN ('canceled', 'expired')"),
        ),
    )

    plan_id: Mapped[UUID] = mapped_column(ForeignKey("plans.id"))
    plan_price_id: Mapped[UUID | None] = mapped_column(ForeignKey("plan_prices.id"))
    stripe_subscription_id: Mapped[str] = mapped_column(unique=True)
    status: Mapped[SubscriptionStatus] = mapped_column(choice(SubscriptionStatus, "status"))
    # The price as Stripe bills it, whatever the catalog says by now.
    stripe_price_id: Mapped[str]
    amount: Mapped[int] = mapped_column(BigInteger)
    currency: Mapped[str] = mapped_column(String(3))
    interval: Mapped[Interval] = mapped_column(choice(Interval, "interval"))
    is_per_seat: Mapped[bool]
    quantity: Mapped[int]
    current_period_start: Mapped[datetime]
    current_period_end: Mapped[datetime] = mapped_column(index=True)
    trial_start: Mapped[datetime | None]
    trial_end: Mapped[datetime | None]
    cancels_at: Mapped[datetime | None]
    canceled_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]
    grace_ends_at: Mapped[datetime | None]
    reminders_sent: Mapped[int] = mapped_column(default=0)


class Trial(FinancialRow):
    __tablename__ = "trials"
    __table_args__ = (link("subscription_id", "subscriptions"), UniqueConstraint("organization_id"))

    subscription_id: Mapped[UUID]
    started_at: Mapped[datetime]
    converted_at: Mapped[datetime | None]


class BillingChange(Created, FinancialRow):
    __tablename__ = "billing_history"

    action: Mapped[str] = mapped_column(String(64))
    actor: Mapped[str]
    user_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id"))  # If the actor is a person.
    before: Mapped[dict[str, Any]]
    after: Mapped[dict[str, Any]]
    note: Mapped[str]

    user: Mapped[User | None] = relationship(lazy="joined")


class Checkout(Created, TenantRow):
    __tablename__ = "checkout_sessions"
    __table_args__ = (organization_index(),)

    stripe_session_id: Mapped[str] = mapped_column(unique=True)
    status: Mapped[CheckoutStatus] = mapped_column(choice(CheckoutStatus, "status"))


class InvoiceLine(FinancialRow):
    __tablename__ = "invoice_line_items"
    __table_args__ = (link("invoice_id", "invoices"),)

    invoice_id: Mapped[UUID] = mapped_column(index=True)
    position: Mapped[int]
    description: Mapped[str]
    quantity: Mapped[int]
    unit_amount: Mapped[int] = mapped_column(BigInteger)
    total_amount: Mapped[int] = mapped_column(BigInteger)
    type: Mapped[LineType] = mapped_column(choice(LineType, "type"))


class Invoice(Created, FinancialRow):
    __tablename__ = "invoices"
    __table_args__ = (linkable(), link("subscription_id", "subscriptions", outlives=True))

    subscription_id: Mapped[UUID | None] = mapped_column(index=True)
    stripe_invoice_id: Mapped[str] = mapped_column(unique=True)
    number: Mapped[str | None]
    status: Mapped[InvoiceStatus] = mapped_column(choice(InvoiceStatus, "status"))
    amount_due: Mapped[int] = mapped_column(BigInteger)
    amount_paid: Mapped[int] = mapped_column(BigInteger)
    currency: Mapped[str] = mapped_column(String(3))
    due_date: Mapped[datetime | None]
    paid_at: Mapped[datetime | None]
    url: Mapped[str | None]

    lines: Mapped[list[InvoiceLine]] = relationship(
        lazy="selectin", order_by=InvoiceLine.position, cascade="all, delete-orphan"
    )


class StripeEvent(Created, Base):
    """A reason to read a customer from Stripe again: a callback, or a change of seats or owners or a deletion here."""

    __tablename__ = "stripe_events"
    __table_args__ = (Index("ix_stripe_events_due", "due_at", postgresql_where=text("processed_at IS NULL")),)

    stripe_event_id: Mapped[str | None] = mapped_column(unique=True)
    type: Mapped[str]
    stripe_customer_id: Mapped[str]
    attempts: Mapped[int] = mapped_column(server_default="0")
    due_at: Mapped[datetime] = mapped_column(server_default=func.now())
    processed_at: Mapped[datetime | None]
