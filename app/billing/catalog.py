"""The plans' products and prices in Stripe. A price there never changes, so a new amount is a new price."""

from dataclasses import dataclass
from typing import Any

from app.accounts import grants
from app.billing import gateway
from app.models.handles import Handle
from app.models.plans import Plan, PlanPrice


@dataclass(frozen=True)
class PublishedPrice:
    plan: Plan
    price: PlanPrice
    is_new: bool


async def publish(handle: Handle) -> list[PublishedPrice]:
    """Creates what is missing, and finds the rest. Safe to repeat."""
    found = []
    async with gateway.connect(handle.settings) as client:
        products = {each["id"]: each for each in await gateway.fetch_all(client.products.list_async({"limit": 100}))}
        for plan in (await grants.plans_by_tier(handle)).values():
            product = f"postwren_{plan.tier}"
            if plan.prices and product not in products:
                await client.products.create_async({"id": product, "name": plan.name})
            elif plan.prices and products[product]["name"] != plan.name:
                await client.products.update_async(product, {"name": plan.name})
            found += [await _publish_price(client, plan, product, price) for price in plan.prices if price.is_active]
    return found


async def _publish_price(client: Any, plan: Plan, product: str, price: PlanPrice) -> PublishedPrice:
    key = f"{product}_{price.interval}_{price.amount}_{price.currency}{'_per_seat' * price.is_per_seat}"
    existing = await gateway.fetch_all(client.prices.list_async({"lookup_keys": [key], "active": True}))
    parameters = {
        "product": product,
        "lookup_key": key,
        "transfer_lookup_key": True,
        "currency": price.currency,
        "unit_amount": price.amount,
        "recurring": {"interval": price.interval.value},
        # A subscription to an earlier price still says which plan it is for.
        "metadata": {"postwren_tier": plan.tier.value, "postwren_per_seat": str(price.is_per_seat).lower()},
    }
    remote = existing[0] if existing else await gateway.fetch_one(client.prices.create_async(parameters))
    price.stripe_price_id = remote["id"]
    return PublishedPrice(plan, price, not existing)
