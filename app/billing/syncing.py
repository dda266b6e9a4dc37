"""Brings one customer in step with Stripe. An event only says when: all that is stored comes from a fresh reading."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.accounts import grants, members
from app.billing import gateway, invoices, lifecycle, receipts
from app.billing.lifecycle import Reading, moment
from app.core import clock
from app.core.inputs import Change
from app.core.text.words import money
from app.models.accounts import Organization, Tier
from app.models.billing import Checkout, CheckoutStatus, Customer, Subscription, Trial
from app.models.handles import Platform, Tenant
from app.models.plans import Entitlement, Interval, Plan

_IN_THE_HISTORY = ("status", "plan_id", "amount", "currency", "interval", "quantity", "cancels_at")


async def lock(platform: Platform, organization_id: UUID) -> bool:
    """Held from before Stripe is asked until the commit, so that an older reading never overwrites a newer."""
    return bool(
        await platform.db.scalar(select(func.pg_try_advisory_xact_lock(func.hashtext(f"billing {organization_id}"))))
    )


async def sync(platform: Platform, client: Any, customer: Customer, *, checks_receipts: bool = False) -> list[str]:
    """Returns Stripe's ids of what had changed. The caller holds the lock."""
    organization = await platform.db.scalar(
        select(Organization).filter_by(id=customer.organization_id, deleted_at=None)
    )
    tenant = await platform.tenant(organization) if organization else None
    if not tenant:  # First, so that a Checkout that was paid just before shows up as a subscription to cancel.
        await _expire_checkouts(client, customer)
    elif checks_receipts:
        await receipts.redirect(tenant, client, customer.stripe_customer_id)
    plans = await grants.plans_by_tier(platform)
    readings = await _read(client, customer, plans)
    if await _correct(
        platform, client, customer, [each for each in readings[0] if each.status.is_live], is_wanted=bool(organization)
    ):
        readings = await _read(client, customer, plans)
    if tenant:
        await _update_checkouts(platform, client, customer)
    changed, stored = [], {}
    # Those that have ended go first, as only one row can be live.
    for reading in sorted(readings[0], key=lambda each: (each.status.is_live, each.subscription["created"])):
        row, is_changed = await _store(platform, tenant, customer, reading, plans)
        stored[row.stripe_subscription_id] = row.id
        changed += [row.stripe_subscription_id] * is_changed
    changed += await invoices.store(platform, customer.organization_id, readings[1], stored)
    await _note_trial(platform, customer, readings[0], stored)
    customer.synced_at, customer.trouble = clock.now(), None
    await platform.db.flush()
    if tenant:
        await grants.refresh(tenant)
    return changed


async def _expire_checkouts(client: Any, customer: Customer) -> None:
    """Those of a deleted organization. Stripe is asked which are open, as our own rows go with the organization."""
    wanted = {"customer": customer.stripe_customer_id, "status": "open", "limit": 100}
    for session in await gateway.every(client.checkout.sessions.list_async(wanted)):
        if session.get("client_reference_id") == str(customer.organization_id):
            await client.checkout.sessions.expire_async(session["id"])


async def _update_checkouts(platform: Platform, client: Any, customer: Customer) -> None:
    still_open = select(Checkout).filter_by(organization_id=customer.organization_id, status=CheckoutStatus.OPEN)
    for checkout in list(await platform.db.scalars(still_open)):
        session = await gateway.one(client.checkout.sessions.retrieve_async(checkout.stripe_session_id))
        checkout.status = CheckoutStatus(session["status"])


async def _read(client: Any, customer: Customer, plans: dict[Tier, Plan]) -> tuple[list[Reading], list[gateway.Json]]:
    """A subscription to something that is none of our plans is left alone."""
    wanted = {"customer": customer.stripe_customer_id, "status": "all", "limit": 100}
    subscriptions = await gateway.every(client.subscriptions.list_async(wanted))
    bills = await invoices.fetch(client, customer.stripe_customer_id)
    readings = [
        Reading(each, [bill for bill in bills if invoices.subscription_in(bill) == each["id"]])
        for each in subscriptions
    ]
    return [each for each in readings if _marks(each).get("postwren_tier") in plans], bills


async def _correct(
    platform: Platform, client: Any, customer: Customer, live: list[Reading], *, is_wanted: bool
) -> bool:
    """Leaves one live subscription with the right seats, or none for a deleted organization. True if it acted."""
    kept = lifecycle.the_one_to_keep(live) if live and is_wanted else None
    surplus = [each for each in live if each is not kept]
    # What was paid for a second one is credited to the customer.
    how = (
        {"prorate": True, "invoice_now": True, "cancellation_details": {"comment": lifecycle.DUPLICATE}} if kept else {}
    )
    for each in surplus:
        await client.subscriptions.cancel_async(each.subscription["id"], how)
    if kept and kept.subscription["status"] != "incomplete" and _marks(kept).get("postwren_per_seat") == "true":
        seats = await members.count_seats(platform, customer.organization_id)
        if seats != kept.item["quantity"]:
            await client.subscriptions.update_async(
                kept.subscription["id"], {"items": [{"id": kept.item["id"], "quantity": seats}]}
            )
            return True
    return bool(surplus)


async def _store(
    platform: Platform, tenant: Tenant | None, customer: Customer, reading: Reading, plans: dict[Tier, Plan]
) -> tuple[Subscription, bool]:
    theirs, plan = reading.subscription, plans[_marks(reading)["postwren_tier"]]
    grace = timedelta(days=platform.settings.grace_days)
    row = await platform.db.scalar(select(Subscription).filter_by(stripe_subscription_id=theirs["id"]))
    row = row or Subscription(
        organization_id=customer.organization_id,
        stripe_subscription_id=theirs["id"],
        created_at=moment(theirs["created"]),
    )
    action = lifecycle.move(row.status, reading.status)
    changes = {
        name: Change(getattr(row, name), new)
        for name, new in _columns(reading, plan, grace).items()
        if getattr(row, name) != new
    }
    for name, change in changes.items():
        setattr(row, name, change.after)
    if not row.grace_ends_at:
        row.reminders_sent = 0
    platform.db.add(row)
    await platform.db.flush()
    if told := {name: changes[name] for name in _IN_THE_HISTORY if name in changes}:
        if "plan_id" in told:
            tiers = {each.id: tier for tier, each in plans.items()}
            told["plan"] = Change(*map(tiers.get, told.pop("plan_id")))
        if "amount" in told:
            was, currency = told["amount"].before, told.pop("currency", Change(row.currency, None)).before
            told["amount"] = Change(None if was is None else money(was, currency), money(row.amount, row.currency))
        before, after = ({name: change[side] for name, change in told.items()} for side in (0, 1))
        grants.record_change(platform, customer.organization_id, action or "changed", before, after, theirs["id"])
        if tenant:
            events.audit(tenant, f"subscription.{action or 'changed'}", row, **told)
    if tenant:
        await _entitle(tenant, row, reading.access(grace))
    return row, bool(changes)


def _columns(reading: Reading, plan: Plan, grace: timedelta) -> dict[str, Any]:
    item, price = reading.item, reading.item["price"]
    interval = Interval(price["recurring"]["interval"])
    return {
        "status": reading.status,
        "plan_id": plan.id,
        "plan_price_id": next((each.id for each in plan.prices if each.interval is interval), None),
        "stripe_price_id": price["id"],
        "amount": price["unit_amount"],
        "currency": price["currency"],
        "interval": interval,
        "is_per_seat": _marks(reading).get("postwren_per_seat") == "true",
        "quantity": item["quantity"],
        "cancels_at": reading.cancels_at,
        "grace_ends_at": reading.grace_ends_at(grace),
        **{name: moment(item[name]) for name in ("current_period_start", "current_period_end")},
        **{
            name: moment(reading.subscription.get(name))
            for name in ("trial_start", "trial_end", "canceled_at", "ended_at")
        },
    }


async def _entitle(tenant: Tenant, subscription: Subscription, access: lifecycle.Access | None) -> None:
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


async def _note_trial(platform: Platform, customer: Customer, readings: list[Reading], stored: dict[str, UUID]) -> None:
    if trials := [each for each in readings if each.subscription.get("trial_start")]:
        first = min(trials, key=lambda each: (each.subscription["trial_start"], each.subscription["id"]))
        values = {
            "subscription_id": stored[first.subscription["id"]],
            "started_at": moment(first.subscription["trial_start"]),
            "converted_at": first.first_paid_at,
        }
        adding = insert(Trial).values(organization_id=customer.organization_id, **values)
        await platform.db.execute(adding.on_conflict_do_update(index_elements=["organization_id"], set_=values))


def _marks(reading: Reading) -> dict[str, Any]:
    return reading.item["price"].get("metadata") or {}
