"""Mail from Postwren to an organization's owners."""

from datetime import timedelta
from typing import Any

from app.accounts import members
from app.delivery import sends
from app.delivery.log import mailbox
from app.mail import outbox
from app.models.accounts import Role
from app.models.handles import Tenant
from app.models.outgoing import Origin


async def notify_owners(tenant: Tenant, name: str, /, **variables: Any) -> None:
    """Mails the owners. `name` is a folder under `templates/emails/`, whose `team` is the organization's name."""
    await _notify(tenant, await members.list_addresses(tenant, Role.OWNER), name, variables)


async def notify_payers(tenant: Tenant, name: str, /, **variables: Any) -> None:
    """Mails the owners, those with the billing role, and the billing address."""
    addresses = {*await members.list_addresses(tenant, Role.OWNER, Role.BILLING), tenant.organization.billing_email}
    await _notify(tenant, sorted(addresses - {""}), name, variables)


async def _notify(tenant: Tenant, addresses: list[str], name: str, variables: dict[str, Any]) -> None:
    variables = {"team": tenant.organization.name, **variables}
    for address in addresses:
        if not tenant.settings.has_provider or mailbox.is_used_by(tenant.organization, tenant.settings):
            content = outbox.get_content(name)
            await sends.queue_one(tenant, address, content, Origin.NOTICE, is_transactional=True, variables=variables)
        else:
            outbox.queue(tenant, name, address, timedelta(days=3), **variables)
