"""Stores Stripe's events once each and processes them, and runs the nightly check that needs none of them."""

from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import delete, func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.accounts import grants
from app.billing import gateway, syncing
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import Conflict, Unavailable
from app.delivery import notices
from app.models.accounts import Organization
from app.models.billing import Customer, StripeEvent, SyncReason
from app.models.handles import Actor, Platform, Source, across_tenants

_ACTOR = Actor(Source.STRIPE, "Stripe")
_EVENT_LIFETIME = timedelta(days=45)  # Stripe can send an event again for 30 days.


@dataclass
class ReconcileResult:
    checked: int = 0
    # The names of the organizations.
    repaired: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


async def receive(database: Database, body: bytes, signature: str) -> None:
    """Stores an event about one of our customers. Others are dropped, as the account may sell other things too."""
    event = gateway.parse_event(database.settings, body, signature)
    about = event["data"]["object"]
    customer_id = about["id"] if about.get("object") == "customer" else about.get("customer")
    async with across_tenants(database) as platform:
        if isinstance(customer_id, str) and await _find_customer(platform, customer_id):
            adding = insert(StripeEvent).values(
                stripe_event_id=event["id"], type=event["type"], stripe_customer_id=customer_id
            )
            if await platform.db.scalar(adding.on_conflict_do_nothing().returning(StripeEvent.id)):
                platform.transaction.enqueue(Job.SYNC_BILLING, customer_id=customer_id)


async def enqueue_due(platform: Platform) -> None:
    due = select(StripeEvent.stripe_customer_id).filter_by(processed_at=None).where(StripeEvent.due_at <= func.now())
    for customer_id in await platform.db.scalars(due.distinct().limit(20)) if platform.settings.stripe else ():
        platform.transaction.enqueue(Job.SYNC_BILLING, customer_id=customer_id)


async def process(database: Database, customer_id: str, *, only_with_events: bool = True) -> list[str]:
    """Syncs a customer, and returns the ids of what had changed with no event to say so.

    With `only_with_events`, nothing is read unless an event waits. If Stripe fails, the events are retried later.
    """
    waiting = update(StripeEvent).filter_by(stripe_customer_id=customer_id, processed_at=None)
    try:
        async with across_tenants(database, _ACTOR) as platform:
            customer = await _find_customer(platform, customer_id)
            if not customer or not await syncing.try_lock(platform, customer.organization_id):
                return []
            # An event that comes in from here on gets a sync of its own.
            unread = select(StripeEvent).filter_by(stripe_customer_id=customer_id, processed_at=None)
            types = {event.id: event.type for event in await platform.db.scalars(unread)}
            event_ids, checks_receipts = list(types), SyncReason.RECEIPTS in types.values()
            if only_with_events and not event_ids:
                return []
            async with gateway.connect(database.settings) as client:
                changed = await syncing.sync(platform, client, customer, checks_receipts=checks_receipts)
            await platform.db.execute(waiting.where(StripeEvent.id.in_(event_ids)).values(processed_at=clock.now()))
            drift = [] if event_ids else changed
            if drift:
                grants.record_change(platform, customer.organization_id, "drift_repaired", {}, {}, ", ".join(drift))
            return drift
    except (Unavailable, Conflict) as error:
        async with across_tenants(database) as platform:
            pause = func.least(func.power(2, func.least(StripeEvent.attempts, 10)) * 10, 3_600) * timedelta(seconds=1)
            await platform.db.execute(waiting.values(attempts=StripeEvent.attempts + 1, due_at=func.now() + pause))
            troubled = update(Customer).filter_by(stripe_customer_id=customer_id)
            await platform.db.execute(troubled.values(trouble=str(error)))
        raise


async def reconcile(database: Database) -> ReconcileResult:
    """Syncs every customer. The operators get a mail if any had drifted, or could not be read."""
    async with across_tenants(database) as platform:
        await platform.db.execute(delete(StripeEvent).where(StripeEvent.processed_at < clock.now() - _EVENT_LIFETIME))
        customers = list(await platform.db.scalars(select(Customer).order_by(Customer.id)))
    result = ReconcileResult(len(customers))
    for customer in customers:
        try:
            if await process(database, customer.stripe_customer_id, only_with_events=False):
                result.repaired.append(customer.name)
        except (Unavailable, Conflict):
            result.failed.append(customer.name)
    if result.repaired or result.failed:
        url = f"{database.settings.base_url}/platform"
        variables = {"repaired": result.repaired[:50], "failed": result.failed[:50], "url": url}
        async with across_tenants(database) as platform:
            for operators in await platform.db.scalars(select(Organization).where(Organization.is_platform_admin)):
                await notices.notify_owners(await platform.tenant(operators), "billing_drift", **variables)
    return result


async def _find_customer(platform: Platform, customer_id: str) -> Customer | None:
    return await platform.db.scalar(select(Customer).filter_by(stripe_customer_id=customer_id))
