"""Recurring revenue and billing problems, for the operator's overview."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import case, func, select

from app.models.accounts import SubscriptionStatus
from app.models.billing import BillingChange, Customer, Subscription
from app.models.handles import Platform
from app.models.plans import Interval


@dataclass(frozen=True)
class Revenue:
    # By currency, before discounts and tax. A yearly price counts a twelfth, and a trial nothing.
    monthly: Counter[str]
    subscriptions: Counter[SubscriptionStatus]


async def get_recurring(platform: Platform) -> Revenue:
    monthly = Subscription.amount * Subscription.quantity / case((Subscription.interval == Interval.YEAR, 12), else_=1)
    groups = (Subscription.status, Subscription.currency)
    query = select(*groups, func.count(), func.sum(monthly)).group_by(*groups)
    found = Revenue(Counter(), Counter())
    for status, currency, number, amount in await platform.db.execute(query):
        found.subscriptions[status] += number
        if status in (SubscriptionStatus.ACTIVE, SubscriptionStatus.PAST_DUE):
            found.monthly[currency] += round(amount)
    return found


async def list_drift_repairs(platform: Platform) -> list[tuple[BillingChange, str]]:
    """The latest repairs of a subscription that differed from Stripe's, each with its organization's name."""
    query = select(BillingChange, Customer.name).filter_by(action="drift_repaired")
    query = query.join(Customer, Customer.organization_id == BillingChange.organization_id)
    rows = await platform.db.execute(query.order_by(BillingChange.id.desc()).limit(10))
    return [(change, name) for change, name in rows]


async def list_troubled_customers(platform: Platform) -> list[Customer]:
    return list(await platform.db.scalars(select(Customer).where(Customer.trouble.is_not(None)).limit(10)))
