"""Syncs one customer with Stripe. An event only says when: all that is stored is read from Stripe afresh."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.accounts import grants, members
from app.billing import gateway, invoices, lifecycle, receipts
from app.billing.lifecycle import StripeSubscription, parse_timestamp
from app.core import clock
from app.core.inputs import Change, apply_changes
from app.core.text.words import money
from app.models.accounts import Organization, Tier
from app.models.billing import Checkout, CheckoutStatus, Customer, Subscription, Trial
from app.models.handles import Platform, Tenant
from app.models.plans import Entitlement, Interval, Plan

_AUDITED_COLUMNS = ("status", "plan_id", "amount", "currency", "interval", "quantity", "cancels_at")
_TIMESTAMPS = ("trial_start", "trial_end", "canceled_at", "ended_at")


async def try_lock(platform: Platform, organization_id: UUID) -> bool:
    """Takes the organization's billing lock if it is free.

    Hold it from before Stripe is asked until the commit, so that an older state never overwrites a newer.
    """
    return await platform.try_lock(f"billing {organization_id}")


async def sync(platform: Platform, client: Any, customer: Customer, *, checks_receipts: bool = False) -> list[str]:
    """Stores the customer's present state, and returns Stripe's ids of what had changed. The caller holds the lock."""
    undeleted = select(Organization).filter_by(id=customer.organization_id, deleted_at=None)
    organization = await platform.db.scalar(undeleted)
    tenant = await platform.tenant(organization) if organization else None
    if not tenant:  # First, so that a Checkout that was paid just before shows up as a subscription to cancel.
        await _expire_checkouts(client, customer)
    elif checks_receipts:
        await receipts.update_address(tenant, client, customer.stripe_customer_id)
    plans = await grants.plans_by_tier(platform)
    subscriptions, bills = await _fetch(client, customer, plans)
    live = [each for each in subscriptions if each.status.is_live]
    if await _correct(platform, client, customer, live, is_wanted=bool(organization)):
        subscriptions, bills = await _fetch(client, customer, plans)
    if tenant:
        await _update_checkouts(platform, client, customer)
    changed, stored = [], {}
    # Those that have ended go first, as only one row can be live.
    for remote in sorted(subscriptions, key=lambda each: (each.status.is_live, each.subscription["created"])):
        row, is_changed = await _store(platform, tenant, customer, remote, plans)
        stored[row.stripe_subscription_id] = row.id
        if is_changed:
            changed.append(row.stripe_subscription_id)
    changed += await invoices.store(platform, customer.organization_id, bills, stored)
    await _store_trial(platform, customer, subscriptions, stored)
    customer.synced_at, customer.trouble = clock.now(), None
    await platform.db.flush()
    if tenant:
        await grants.refresh(tenant)
    return changed


async def _expire_checkouts(client: Any, customer: Customer) -> None:
    """Expires a deleted organization's Checkouts. Stripe is asked which are open, as our own rows are gone."""
    parameters = {"customer": customer.stripe_customer_id, "status": "open", "limit": 100}
    for session in await gateway.fetch_all(client.checkout.sessions.list_async(parameters)):
        if session.get("client_reference_id") == str(customer.organization_id):
            await client.checkout.sessions.expire_async(session["id"])


async def _update_checkouts(platform: Platform, client: Any, customer: Customer) -> None:
    still_open = select(Checkout).filter_by(organization_id=customer.organization_id, status=CheckoutStatus.OPEN)
    for checkout in list(await platform.db.scalars(still_open)):
        session = await gateway.fetch_one(client.checkout.sessions.retrieve_async(checkout.stripe_session_id))
        checkout.status = CheckoutStatus(session["status"])


async def _fetch(
    client: Any, customer: Customer, plans: dict[Tier, Plan]
) -> tuple[list[StripeSubscription], list[gateway.Json]]:
    """Fetches the customer's subscriptions to our plans, and all of its invoices."""
    parameters = {"customer": customer.stripe_customer_id, "status": "all", "limit": 100}
    subscriptions = await gateway.fetch_all(client.subscriptions.list_async(parameters))
    bills = await invoices.fetch(client, customer.stripe_customer_id)
    remotes = [
        StripeSubscription(each, [bill for bill in bills if invoices.find_subscription_id(bill) == each["id"]])
        for each in subscriptions
    ]
    return [each for each in remotes if _price_metadata(each).get("postwren_tier") in plans], bills


async def _correct(
    platform: Platform, client: Any, customer: Customer, live: list[StripeSubscription], *, is_wanted: bool
) -> bool:
    """Leaves one live subscription with the right seats, or none for a deleted organization. True if it changed any."""
    survivor = lifecycle.choose_one_to_keep(live) if live and is_wanted else None
    surplus = [each for each in live if each is not survivor]
    # What was paid for a second one is credited to the customer.
    as_duplicate = {"prorate": True, "invoice_now": True, "cancellation_details": {"comment": lifecycle.DUPLICATE}}
    for each in surplus:
        await client.subscriptions.cancel_async(each.subscription["id"], as_duplicate if survivor else {})
    if (
        survivor
        and survivor.subscription["status"] != "incomplete"
        and _price_metadata(survivor).get("postwren_per_seat") == "true"
    ):
        seats = await members.count_seats(platform, customer.organization_id)
        if seats != survivor.item["quantity"]:
            item = {"id": survivor.item["id"], "quantity": seats}
            await client.subscriptions.update_async(survivor.subscription["id"], {"items": [item]})
            return True
    return bool(surplus)


async def _store(
    platform: Platform, tenant: Tenant | None, customer: Customer, remote: StripeSubscription, plans: dict[Tier, Plan]
) -> tuple[Subscription, bool]:
    subscription, plan = remote.subscription, plans[_price_metadata(remote)["postwren_tier"]]
    grace = timedelta(days=platform.settings.grace_days)
    row = await platform.db.scalar(select(Subscription).filter_by(stripe_subscription_id=subscription["id"]))
    row = row or Subscription(
        organization_id=customer.organization_id,
        stripe_subscription_id=subscription["id"],
        created_at=parse_timestamp(subscription["created"]),
    )
    action = lifecycle.name_transition(row.status, remote.status)
    changes = apply_changes(row, _columns(remote, plan, grace))
    if not row.grace_ends_at:
        row.reminders_sent = 0
    platform.db.add(row)
    await platform.db.flush()
    if audited := {name: changes[name] for name in _AUDITED_COLUMNS if name in changes}:
        if "plan_id" in audited:
            tiers = {each.id: tier for tier, each in plans.items()}
            audited["plan"] = Change(*map(tiers.get, audited.pop("plan_id")))
        if "amount" in audited:
            was, currency = audited["amount"].before, audited.pop("currency", Change(row.currency, None)).before
            audited["amount"] = Change(None if was is None else money(was, currency), money(row.amount, row.currency))
        before, after = ({name: change[side] for name, change in audited.items()} for side in (0, 1))
        grants.record_change(platform, customer.organization_id, action or "changed", before, after, subscription["id"])
        if tenant:
            events.audit(tenant, f"subscription.{action or 'changed'}", row, **audited)
    if tenant:
        await _update_entitlement(tenant, row, remote.access(grace))
    return row, bool(changes)


def _columns(remote: StripeSubscription, plan: Plan, grace: timedelta) -> dict[str, Any]:
    item, price = remote.item, remote.item["price"]
    interval = Interval(price["recurring"]["interval"])
    return {
        "status": remote.status,
        "plan_id": plan.id,
        "plan_price_id": next((each.id for each in plan.prices if each.interval is interval), None),
        "stripe_price_id": price["id"],
        "amount": price["unit_amount"],
        "currency": price["currency"],
        "interval": interval,
        "is_per_seat": _price_metadata(remote).get("postwren_per_seat") == "true",
        "quantity": item["quantity"],
        "cancels_at": remote.cancels_at,
        "grace_ends_at": remote.grace_ends_at(grace),
        **{name: parse_timestamp(item[name]) for name in ("current_period_start", "current_period_end")},
        **{name: parse_timestamp(remote.subscription.get(name)) for name in _TIMESTAMPS},
    }


async def _update_entitlement(tenant: Tenant, subscription: Subscription, access: lifecycle.Access | None) -> None:
    if not access:
        ending = update(Entitlement).filter_by(subscription_id=subscription.id, revoked_at=None)
        await tenant.db.execute(ending.values(revoked_at=clock.now()))
        return
    values = {
        "plan_id": subscription.plan_id,
        "grant_type": access.kind,
        "expires_at": access.until,
        "revoked_at": None,
    }
    adding = insert(Entitlement).values(
        organization_id=tenant.organization.id, subscription_id=subscription.id, granted_by="Stripe", **values
    )
    is_own = Entitlement.organization_id == tenant.organization.id
    await tenant.db.execute(adding.on_conflict_do_update(index_elements=["subscription_id"], set_=values, where=is_own))


async def _store_trial(
    platform: Platform, customer: Customer, remotes: list[StripeSubscription], stored: dict[str, UUID]
) -> None:
    if trials := [each for each in remotes if each.subscription.get("trial_start")]:
        first = min(trials, key=lambda each: (each.subscription["trial_start"], each.subscription["id"]))
        values = {
            "subscription_id": stored[first.subscription["id"]],
            "started_at": parse_timestamp(first.subscription["trial_start"]),
            "converted_at": first.first_paid_at,
        }
        adding = insert(Trial).values(organization_id=customer.organization_id, **values)
        await platform.db.execute(adding.on_conflict_do_update(index_elements=["organization_id"], set_=values))


def _price_metadata(remote: StripeSubscription) -> dict[str, Any]:
    return remote.item["price"].get("metadata") or {}
