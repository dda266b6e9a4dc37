"""Tells an organization that its provider takes no mail: by a banner, and its owners by mail."""

from datetime import timedelta

from app.core import clock
from app.delivery import notices
from app.models.accounts import Organization
from app.models.handles import Tenant

_NOTIFY_INTERVAL = timedelta(hours=6)
# Longer than any wait between tries. An older error ended with the mail that met it.
_CURRENT_FOR = timedelta(minutes=6)


async def record(tenant: Tenant, error: str, *, notify: bool) -> None:
    organization, now = await tenant.lock_organization(), clock.now()
    organization.sending_trouble, organization.sending_trouble_at = error, now
    if notify and (not organization.owners_told_at or organization.owners_told_at < now - _NOTIFY_INTERVAL):
        organization.owners_told_at = now
        page = tenant.dashboard_url("sending")
        await notices.notify_owners(tenant, "mail_held", trouble=error, is_own=organization.has_own_provider, url=page)


def clear(tenant: Tenant) -> None:
    tenant.organization.sending_trouble = None


async def find_current(tenant: Tenant) -> str | None:
    """The provider's error, while any mail still waits on it. It ends when that mail is sent, paused or cancelled."""
    if not (error := find_recent(tenant.organization)):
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
    return error if waiting.scalar_one() else None


def find_recent(organization: Organization) -> str | None:
    """The error that the last attempt met, if that was within the last few minutes."""
    is_current = organization.sending_trouble_at and organization.sending_trouble_at > clock.now() - _CURRENT_FOR
    return organization.sending_trouble if is_current else None
