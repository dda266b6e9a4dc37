"""Editing the catalog. New limits reach every organization on the plan, and new prices only new subscriptions."""

from contextlib import suppress
from decimal import Decimal
from typing import Annotated, Any

import sqlalchemy
from babel.numbers import get_currency_precision, is_currency

from app import events
from app.billing import catalog
from app.console.tenants import NO_LIMIT
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import BadValue, Change, Input, line, whole_number
from app.core.text.words import money, pluralize
from app.models.accounts import Organization
from app.models.handles import Tenant
from app.models.plans import Feature, Interval, Plan

_NOUNS = {
    Feature.SUBSCRIBERS: ("subscriber", "subscribers"),
    Feature.MAILS: ("mail a month", "mails a month"),
    Feature.ENDPOINTS: ("webhook endpoint", "webhook endpoints"),
}


class PlanDetails(Input):
    name: Annotated[str, line(100, required=True)]
    description: Annotated[str, line(300)] = ""
    trial_days: Annotated[int, whole_number(0, 730)] = 0
    trial_requires_card: bool = False
    is_active: bool = False


def _limit(value: str) -> int | None:
    try:
        return None if value.strip().lower() == NO_LIMIT else whole_number(0, 10**9)(value or "?")
    except BadValue:
        raise BadValue(f"Enter a number, or “{NO_LIMIT}”.") from None


class PlanLimits(Input):
    max_subscribers: Annotated[int | None, _limit]
    max_emails_per_month: Annotated[int | None, _limit]
    max_webhook_endpoints: Annotated[int | None, _limit]
    allows_own_domain: bool = False


def _currency(value: str) -> str:
    value = value.strip().upper()
    if not is_currency(value):
        raise BadValue("Enter a currency's code, like CHF.")
    return value.lower()


class Prices(Input):
    """A plan's prices as typed, in major units. An interval with an empty price is not offered."""

    currency: Annotated[str, _currency] = "chf"
    month: Annotated[str, line(20)] = ""
    year: Annotated[str, line(20)] = ""
    is_per_seat: bool = False

    @classmethod
    def form_values(cls, plan: Plan) -> dict[str, Any]:
        amounts = {
            price.interval.value: Decimal(price.amount).scaleb(-get_currency_precision(price.currency.upper()))
            for price in plan.prices
            if price.is_active
        }
        shared = ({"currency": each.currency.upper(), "is_per_seat": each.is_per_seat} for each in plan.prices)
        return amounts | next(shared, {})

    def amount(self, interval: Interval) -> int | None:
        """The price in minor units, or None if the interval is not offered."""
        if not (typed := getattr(self, interval)):
            return None
        with suppress(ArithmeticError):
            minor = Decimal(typed).scaleb(get_currency_precision(self.currency.upper()))
            if 0 < minor < 10**8 and minor == int(minor):
                return int(minor)
        raise Invalid(**{interval.value: "Enter an amount like 19 or 19.50, or leave it empty."})


async def update(operator: Tenant, plan: Plan, details: PlanDetails, limits: PlanLimits, prices: Prices) -> None:
    amounts = {interval: prices.amount(interval) for interval in Interval}
    changes, was_published = details.apply_to(plan), any(price.stripe_price_id for price in plan.prices)
    for feature in plan.features:
        limit = getattr(limits, feature.feature_key)
        value = None if limit is None else int(limit)
        if value != feature.value:
            changes[feature.feature_key.value] = Change(feature.value, value)
            feature.value, feature.text = value, _describe_feature(feature.feature_key, value)
    for price in plan.prices:
        before, amount = (price.amount, price.currency, price.is_per_seat, price.is_active), amounts[price.interval]
        after = (amount or price.amount, prices.currency, prices.is_per_seat, amount is not None)
        price.amount, price.currency, price.is_per_seat, price.is_active = after
        price.list_amount = max(price.amount, 12 * (amounts[Interval.MONTH] or 0) * (price.interval is Interval.YEAR))
        if before != after:
            changes[f"price_a_{price.interval}"] = Change(_describe_price(*before), _describe_price(*after))
            price.stripe_price_id = None
    events.audit(operator, "platform.plan_changed", plan, plan=plan.tier, **changes)
    await operator.db.flush()
    has_unpublished = any(price.is_active and not price.stripe_price_id for price in plan.prices)
    if was_published and has_unpublished and operator.settings.stripe:
        await publish(operator)  # Or the plan would be off sale until then.
    on_the_plan = sqlalchemy.update(Organization).filter_by(subscription_tier=plan.tier, is_unlimited=False)
    await operator.across_tenants().db.execute(on_the_plan.values(review_at=clock.now()))


async def publish(operator: Tenant) -> list[catalog.PublishedPrice]:
    published = await catalog.publish(operator)
    made = [each.price.stripe_price_id for each in published if each.is_new]
    events.audit(operator, "platform.catalog_published", operator.organization, new_prices=made)
    return published


def _describe_price(amount: int, currency: str, is_per_seat: bool, is_active: bool) -> str:
    return f"{money(amount, currency)}{' per seat' * is_per_seat}" if is_active else "not offered"


def _describe_feature(feature: Feature, value: int | None) -> str:
    if feature is Feature.OWN_DOMAIN:
        return "Your own sending domain"
    one, many = _NOUNS[feature]
    return pluralize(value, one, many) if value else f"{'Unlimited' if value is None else 'No'} {many}"
