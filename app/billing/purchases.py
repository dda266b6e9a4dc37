"""Buying and changing a plan: Checkout, the customer portal and the billing address."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any

from sqlalchemy import select

from app import events
from app.accounts import grants, members
from app.accounts.rate_limits import Limit
from app.billing import gateway, receipts, syncing
from app.core.errors import Conflict, Invalid, NotFound
from app.core.inputs import Input
from app.core.text import addresses
from app.models.accounts import Organization, SubscriptionStatus
from app.models.billing import Checkout, CheckoutStatus, Customer, Subscription, SyncReason, Trial
from app.models.handles import Tenant
from app.models.plans import Plan, PlanPrice

_RATE_LIMIT = Limit("billing requests", 60, timedelta(minutes=10))
_LOCK_ATTEMPTS = 20
_RETURN_PATH = "billing?from=stripe"


class Contact(Input):
    billing_email: Annotated[str, addresses.optional_ascii] = ""


@dataclass(frozen=True)
class Session:
    id: str
    url: str


def is_billed(tenant: Tenant) -> bool:
    """Whether the organization is offered plans. One with no limits still reaches a subscription that it has."""
    organization = tenant.organization
    needs_plan = not organization.is_unlimited or organization.stripe_customer_id is not None
    return bool(tenant.settings.stripe) and needs_plan and not organization.is_sandbox


async def may_have_trial(tenant: Tenant) -> bool:
    return not await tenant.exists(Trial)


async def check_out(tenant: Tenant, reference: str) -> Session:
    """Opens a Checkout session. It commits half-way, so the organization's row is not locked while Stripe is asked."""
    plan, price = await _get_price(tenant, reference)
    async with _connect_locked(tenant) as client:
        if customer := await tenant.find(Customer):
            await _sync(tenant, client, customer)
        else:
            customer = await _create_customer(tenant, client)
    await tenant.transaction.commit()
    async with tenant.afresh() as tenant, _connect_locked(tenant) as client:
        # Read under the billing lock: a deletion after this finds the new Checkout, and ends it.
        if await tenant.db.scalar(select(Organization.deleted_at)):
            raise NotFound
        if await _find_subscription(tenant) or not await _close_checkouts(tenant, client):
            raise Conflict(
                "This organization already has a subscription. Reload the page, and change its plan instead."
            )
        parameters = await _session_parameters(tenant, customer, plan, price)
        session = await gateway.fetch_one(client.checkout.sessions.create_async(parameters))
        checkout = await tenant.add(Checkout(stripe_session_id=session["id"], status=CheckoutStatus.OPEN))
        events.audit(tenant, "subscription.checkout_opened", checkout, plan=plan.tier, interval=price.interval)
    return Session(session["id"], session["url"])


async def change_plan(tenant: Tenant, reference: str) -> Plan:
    """Changes the plan at once.

    The difference for the rest of the period is charged or credited, and a failed charge changes nothing.
    """
    plan, price = await _get_price(tenant, reference)
    async with _connect_locked(tenant) as client:
        customer, subscription = await tenant.find(Customer), await _find_subscription(tenant)
        if not customer or not subscription:
            raise Conflict("This organization has no subscription to change.")
        if subscription.status is SubscriptionStatus.PAST_DUE:
            raise Conflict("An invoice is unpaid. Settle it before you change the plan.")
        remote = await gateway.fetch_one(client.subscriptions.retrieve_async(subscription.stripe_subscription_id))
        item = {"id": remote["items"]["data"][0]["id"], **await _line_item(tenant, price)}
        parameters = {
            "items": [item],
            "proration_behavior": "always_invoice",
            "payment_behavior": "error_if_incomplete",
        }
        await client.subscriptions.update_async(remote["id"], parameters)
        await _sync(tenant, client, customer)
    return plan


async def open_portal(tenant: Tenant) -> str:
    async with _connect_locked(tenant) as client:
        if not (customer := await tenant.find(Customer)):
            raise Conflict("This organization has not bought a plan yet, so it has no portal.")
        parameters = {"customer": customer.stripe_customer_id, "return_url": tenant.dashboard_url(_RETURN_PATH)}
        url: str = (await client.billing_portal.sessions.create_async(parameters)).url
    events.audit(tenant, "subscription.portal_opened", customer)
    return url


async def sync_now(tenant: Tenant) -> bool:
    """Syncs the organization with Stripe. Returns False if it never was a customer."""
    customer = await tenant.find(Customer)
    if not tenant.settings.stripe or not customer:
        return False
    async with _connect_locked(tenant) as client:
        await _sync(tenant, client, customer)
    return True


async def set_contact(tenant: Tenant, contact: Contact) -> None:
    """Sets the billing address. A worker tells Stripe, so this works while Stripe cannot be reached."""
    if changes := contact.apply_to(tenant.organization):
        events.audit(tenant, "organization.updated", tenant.organization, **changes)
        members.enqueue_stripe_sync(tenant, SyncReason.RECEIPTS)


@asynccontextmanager
async def _connect_locked(tenant: Tenant) -> AsyncIterator[Any]:
    async with gateway.connect(tenant.settings) as client:
        for _ in range(_LOCK_ATTEMPTS):
            if await syncing.try_lock(tenant.across_tenants(), tenant.organization.id):
                break
            await asyncio.sleep(0.25)
        else:
            raise Conflict("This organization's billing is being updated. Try again in a moment.")
        await _RATE_LIMIT.count(tenant, tenant.organization.id)
        yield client


async def _sync(tenant: Tenant, client: Any, customer: Customer) -> None:
    await tenant.db.flush()
    platform = tenant.across_tenants()
    await syncing.sync(platform, client, await platform.db.get_one(Customer, customer.id))
    await tenant.transaction.flush()
    await tenant.db.refresh(tenant.organization)


async def _get_price(tenant: Tenant, reference: str) -> tuple[Plan, PlanPrice]:
    """Finds a price by Stripe's id, or by a name like `starter_month`."""
    if not is_billed(tenant):
        raise Conflict("This organization is not billed.")
    for plan in (await grants.plans_by_tier(tenant)).values():
        for price in plan.prices:
            names = (price.stripe_price_id, f"{plan.tier}_{price.interval}")
            if plan.is_active and price.is_active and reference in names:
                if not price.stripe_price_id:
                    raise Conflict("This plan is not in Stripe yet. The operator has to publish the catalog.")
                return plan, price
    raise Invalid(price_id="No plan has this price. Give its id in Stripe, or a name like starter_month.")


async def _close_checkouts(tenant: Tenant, client: Any) -> bool:
    """Expires the open Checkouts, or returns False if one was completed just now.

    Should two subscriptions still come about, the next sync cancels one.
    """
    for earlier in await tenant.list_rows(Checkout, status=CheckoutStatus.OPEN):
        status = (await client.checkout.sessions.retrieve_async(earlier.stripe_session_id)).status
        if status == "complete":
            return False
        if status == "open":
            await client.checkout.sessions.expire_async(earlier.stripe_session_id)
        earlier.status = CheckoutStatus.EXPIRED
    return True


async def _session_parameters(tenant: Tenant, customer: Customer, plan: Plan, price: PlanPrice) -> dict[str, Any]:
    subscription: dict[str, Any] = {"metadata": {"organization_id": str(tenant.organization.id)}}
    has_trial = plan.trial_days > 0 and await may_have_trial(tenant)
    if has_trial:
        subscription |= {
            "trial_period_days": plan.trial_days,
            "trial_settings": {"end_behavior": {"missing_payment_method": "cancel"}},
        }
    return {
        "mode": "subscription",
        "customer": customer.stripe_customer_id,
        "client_reference_id": str(tenant.organization.id),
        "line_items": [await _line_item(tenant, price)],
        "allow_promotion_codes": True,
        "payment_method_collection": "if_required" if has_trial and not plan.trial_requires_card else "always",
        "subscription_data": subscription,
        "success_url": tenant.dashboard_url(_RETURN_PATH),
        "cancel_url": tenant.dashboard_url("billing"),
    }


async def _line_item(tenant: Tenant, price: PlanPrice) -> dict[str, Any]:
    quantity = await members.count_seats(tenant, tenant.organization.id) if price.is_per_seat else 1
    return {"price": price.stripe_price_id, "quantity": quantity}


async def _find_subscription(tenant: Tenant) -> Subscription | None:
    """Finds the current subscription. One whose first payment never came does not stand in the way of another."""
    query = select(Subscription).execution_options(populate_existing=True)
    standing = (SubscriptionStatus.TRIALING, SubscriptionStatus.ACTIVE, SubscriptionStatus.PAST_DUE)
    return await tenant.db.scalar(query.where(Subscription.status.in_(standing)))


async def _create_customer(tenant: Tenant, client: Any) -> Customer:
    organization = tenant.organization
    email = (await receipts.list_addresses(tenant))[0]
    parameters = {"name": organization.name, "email": email, "metadata": {"organization_id": str(organization.id)}}
    organization.stripe_customer_id = (await client.customers.create_async(parameters)).id
    return await tenant.add(Customer(stripe_customer_id=organization.stripe_customer_id, name=organization.name))
