"""A reader's access to their stored data, which needs a fresh link from their own inbox."""

from typing import Annotated, Any

from app.audience.fields import fields
from app.audience.preferences import reader_tokens
from app.audience.preferences.preferences import Reader
from app.audience.preferences.reader_tokens import ReaderToken
from app.audience.subscribers import subscribers
from app.core.errors import Conflict, Invalid
from app.core.inputs import Input
from app.core.text import languages
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.segments import FieldDefinition, ReaderAccess
from app.readers import mails, rules


class Address(Input):
    email: Annotated[str, rules.address]


class Names(Input):
    first_name: Annotated[str, rules.name] = ""
    last_name: Annotated[str, rules.name] = ""


async def mail_link(tenant: Tenant, to: Address, language: str) -> None:
    """Mails an access link to a subscriber. An unknown address gets the same answer, under the same rate limit."""
    await mails.enforce_network_limit(tenant, language)
    has_room = await mails.try_reserve(tenant, to.email, mails.ACCESS, language)
    subscriber = await subscribers.find_by_any_spelling(tenant, to.email)
    if has_room and subscriber:
        await _queue_link(tenant, subscriber, language)


async def mail_own_link(reader: Reader, language: str) -> None:
    """Mails an access link for someone who holds one of the reader's links, and so may be told of a refusal."""
    tenant, subscriber = reader.tenant, reader.require_subscriber()
    await mails.enforce_network_limit(tenant, language)
    await mails.reserve(tenant, subscriber.email, mails.ACCESS, language)
    await _queue_link(tenant, subscriber, language)


async def list_fields(tenant: Tenant, access: ReaderAccess) -> list[FieldDefinition]:
    return [each for each in (await fields.list_by_key(tenant)).values() if each.reader_access is access]


async def update(reader: Reader, names: Names, values: dict[str, Any]) -> None:
    """Saves the reader's names and fields. The value None removes a field."""
    subscriber = await reader.tenant.get(Subscriber, reader.require_verified().id, lock=True)
    kept = {key: value for key, value in (subscriber.fields | values).items() if value is not None or key not in values}
    try:
        await subscribers.patch(reader.tenant, subscriber, fields=kept, **vars(names))
    except Invalid:
        raise Conflict(rules.TOO_LONG) from None


async def _queue_link(tenant: Tenant, subscriber: Subscriber, language: str) -> None:
    mark = reader_tokens.hash_address(tenant.settings, subscriber.email)
    token, _ = ReaderToken(subscriber.id, may_erase=True, mailed_to=mark).issue(tenant.settings)
    language = languages.best_match(subscriber.locale, language)
    await mails.queue(tenant, subscriber.email, mails.ACCESS, mails.ACCESS.content(language), f"/p/{token}", language)
