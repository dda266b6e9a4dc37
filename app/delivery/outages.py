"""A provider that takes no mail, as an organization's people hear of it: by a banner, and the owners by mail."""

from datetime import timedelta

from app.core import clock
from app.delivery import notices
from app.models.accounts import Organization
from app.models.handles import Tenant

_TELL_EVERY = timedelta(hours=6)
# Longer than any wait between tries. Older trouble ended with the mail that met it.
_CURRENT_FOR = timedelta(minutes=6)


async def record(tenant: Tenant, trouble: str, *, tell_owners: bool) -> None:
    organization, now = await tenant.lock_organization(), clock.now()
    organization.sending_trouble, organization.sending_trouble_at = trouble, now
    if tell_owners and (not organization.owners_told_at or organization.owners_told_at < now - _TELL_EVERY):
        organization.owners_told_at = now
        await notices.notify_owners(
            tenant,
            "mail_held",
            team=organization.name,
            trouble=trouble,
            is_own=organization.has_own_provider,
            url=f"{tenant.settings.base_url}/o/{organization.slug}/sending",
        )


def clear(tenant: Tenant) -> None:
    tenant.organization.sending_trouble = None


async def find_current(tenant: Tenant) -> str | None:
    """The trouble, while any mail still waits on it. It ends with that mail, whether sent, paused or cancelled."""
    if not (trouble := find_recent(tenant.organization)):
        return None
    waiting = await tenant.sql("""
        SELECT EXISTS (
            SELECT FROM email_sends WHERE organization_id = :org AND campaign_id IS NULL
                AND status = 'queued' AND due_at <= now() + interval '1 s'
        ) OR EXISTS (
            SELECT FROM campaigns c JOIN email_sends e ON e.campaign_id = c.id
            WHERE c.organization_id = :org AND c.status = 'sending'
                AND e.status = 'queued' AND e.due_at <= now() + interval '1 s'
        )
    """)
    return trouble if waiting.scalar_one() else None


def find_recent(organization: Organization) -> str | None:
    """The trouble that the last try met, if that was within the last few minutes."""
    is_current = organization.sending_trouble_at and organization.sending_trouble_at > clock.now() - _CURRENT_FOR
    return organization.sending_trouble if is_current else None
