"""Deleting an organization. It is shut at once, and a worker removes its rows, which may be millions."""

from uuid import UUID

from sqlalchemy import delete, select, update

from app.accounts import grants, members, sandboxes
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import Conflict
from app.models.accounts import Invitation, Member, Organization
from app.models.api import ApiKey
from app.models.billing import SyncReason
from app.models.handles import Platform, Tenant, across_tenants
from app.models.readers import SignupForm
from app.models.webhooks import Endpoint


async def close(tenant: Tenant) -> None:
    """Shuts the organization, and queues its removal.

    Its subscription and any open Checkout are ended as soon as Stripe can be reached. Its invoices stay.
    """
    organization = await tenant.lock_organization()
    if organization.is_platform_admin:
        raise Conflict("This organization runs the installation, so it cannot be deleted.")
    grants.record_change(tenant, organization.id, "organization_deleted", {"name": organization.name}, {})
    members.enqueue_stripe_sync(tenant, SyncReason.DELETION)
    for each in filter(None, [tenant, await sandboxes.find(tenant)]):
        for table in (Member, Invitation, ApiKey, SignupForm):
            await each.db.execute(delete(table))
        await each.db.execute(update(Endpoint).values(is_active=False))
        # A slug is free again at once. No other has an underscore.
        each.organization.slug, each.organization.awaited_events = f"deleted_{each.organization.id.hex}", []
        each.organization.deleted_at, each.organization.suspension = clock.now(), "It was deleted."
    tenant.transaction.enqueue(Job.PURGE_ORGANIZATION, organization_id=organization.id)


async def enqueue_due(platform: Platform) -> None:
    closed = select(Organization.id).where(Organization.deleted_at.is_not(None)).filter_by(sandbox_of_id=None)
    for organization_id in await platform.db.scalars(closed.with_for_update(key_share=True, skip_locked=True)):
        platform.transaction.enqueue(Job.PURGE_ORGANIZATION, organization_id=organization_id)


async def purge(database: Database, organization_id: UUID) -> None:
    async with across_tenants(database) as platform:
        closed = select(Organization.id).filter_by(id=organization_id).where(Organization.deleted_at.is_not(None))
        unlocked = closed.with_for_update(skip_locked=True)
        await platform.db.execute(delete(Organization).where(Organization.id.in_(unlocked)))
