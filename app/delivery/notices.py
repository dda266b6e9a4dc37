"""Mail from Postwren to an organization's owners."""

from datetime import timedelta
from typing import Any

from app.accounts import members
from app.delivery import mailbox, sends
from app.mail import outbox
from app.models.handles import Tenant
from app.models.mail import Origin


async def tell_owners(tenant: Tenant, name: str, /, **variables: Any) -> None:
    """`name` is a folder under `templates/emails/`."""
    for address in await members.owners_addresses(tenant):
        if not tenant.settings.has_provider or mailbox.is_used_by(tenant.organization, tenant.settings):
            content = outbox.content_of(name)
            await sends.queue_one(tenant, address, content, Origin.NOTICE, is_transactional=True, variables=variables)
        else:
            outbox.queue(tenant, name, address, timedelta(days=3), **variables)
