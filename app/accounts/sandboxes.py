"""An organization's sandbox: the twin on which test keys work, whose mail never leaves the built-in mailbox."""

from sqlalchemy import select

from app.models.accounts import Organization
from app.models.handles import Tenant

_MIRRORED = (
    *("name", "time_zone", "locale", "postal_address", "email_from_name", "email_reply_to", "sending_revision"),
    *("subscription_tier", "max_subscribers", "max_emails_per_month", "max_webhook_endpoints", "allows_own_domain"),
    *("mail_log_days", "tracking", "tracking_days", "event_days", "audit_days", "only_readers_undo_opt_outs"),
    "tracking_since",
)


async def find(tenant: Tenant) -> Tenant | None:
    platform = tenant.across_tenants()
    twin = await platform.db.scalar(select(Organization).filter_by(sandbox_of_id=tenant.organization.id))
    return await platform.tenant(twin) if twin else None


async def find_or_create(tenant: Tenant) -> Tenant:
    if tenant.organization.is_sandbox:
        return tenant
    organization = await tenant.lock_organization()
    if found := await find(tenant):
        return found
    # No other slug has two hyphens in a row.
    twin = Organization(slug=f"{organization.slug}--sandbox", sandbox_of_id=organization.id)
    _mirror(organization, twin)
    platform = tenant.across_tenants()
    platform.db.add(twin)
    return await platform.tenant(twin)


async def refresh(tenant: Tenant) -> None:
    """Copies the organization's settings and plan to its sandbox. Call it after a change to them."""
    if twin := await find(tenant):
        _mirror(tenant.organization, twin.organization)


def _mirror(organization: Organization, twin: Organization) -> None:
    for name in _MIRRORED:
        setattr(twin, name, getattr(organization, name))
