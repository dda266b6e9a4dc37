"""Passes a provider's callback to that provider, and records the events that it finds there."""

from collections.abc import Mapping
from uuid import UUID

from app.core.db.database import Database
from app.core.errors import NotFound, Unavailable
from app.delivery import own_providers
from app.delivery.feedback import feedback
from app.mail.bounces import mail_tokens
from app.models.handles import as_tenant
from app.providers import registry, stored
from app.providers.base import Provider


async def receive(
    database: Database, kind: type[Provider], organization_id: UUID | None, headers: Mapping[str, str], body: bytes
) -> None:
    """With an organization's id, the callback is from its own account, and can only be about its own mail."""
    provider, field = await _get_account(database, kind, organization_id), kind.find_callback_field()
    if not field or not provider.config[field.name]:
        raise NotFound
    for event in await provider.parse_callback(headers, body):
        is_known = await feedback.process(database, event, provider.label, organization_id)
        if not is_known and event.may_be_early and not mail_tokens.find_mail_id(database.settings, event.token):
            raise Unavailable("This mail is not known yet. Its outcome may be about to be stored.")


async def _get_account(database: Database, kind: type[Provider], organization_id: UUID | None) -> Provider:
    if not organization_id:
        return registry.configure(kind, database.settings)
    async with as_tenant(database, organization_id) as tenant:
        own = await own_providers.find(tenant)
    if not own or own.kind != (kind.extends or kind.kind):
        raise NotFound
    return kind(database.settings, stored.decrypt(database.settings.keys, own.config), organization_id)
