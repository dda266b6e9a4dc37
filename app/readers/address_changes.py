"""A reader's change of address, which the new address confirms."""

import json
from dataclasses import dataclass
from uuid import UUID

from cryptography.fernet import InvalidToken
from sqlalchemy import func, select

from app.audience.consent import carry_over, statuses, suppressions
from app.audience.preferences import preferences, reader_tokens
from app.audience.preferences.preferences import Reader
from app.audience.subscribers import subscribers
from app.core import clock
from app.core.errors import Conflict, DeadLink, Invalid
from app.core.text.languages import N_
from app.mail.links import links
from app.models.audience import FormerAddress, Subscriber
from app.models.consent import ConsentRecord
from app.models.handles import Platform, Source, Tenant
from app.models.outgoing import EmailSend, Origin
from app.readers import mails
from app.readers.own_data import Address

_EXPIRED = N_(
    "This link has expired. To change your address, start again with a new link to the one that you have now."
)


@dataclass(frozen=True)
class AddressChange:
    """A requested change, and how things stand at the new address. Only that address's owner may be shown this."""

    tenant: Tenant
    subscriber: Subscriber
    email: str
    other: Subscriber | None  # Who has the new address already.
    is_erased: bool  # The new address's owner had their data erased, which only their own signup undoes.
    gets_mail: bool  # Whether newsletters will reach the new address afterwards.

    @property
    def is_done(self) -> bool:
        return self.subscriber.email == self.email


async def request(reader: Reader, to: Address, language: str) -> None:
    """Mails a confirmation link to the new address. The reader cannot tell whether that is on the list."""
    tenant, subscriber = reader.tenant, reader.require_verified()
    if to.email in (subscriber.email, subscriber.meant_email):
        raise Invalid(email=N_("This is the address that you have now."))
    await mails.enforce_network_limit(tenant, language)
    await mails.enforce_limit(tenant, mails.PER_ADDRESS, f"moves of {subscriber.id}", language)
    await mails.reserve(tenant, to.email, mails.NEW_ADDRESS, language)
    expires = (clock.now() + reader_tokens.LIFETIME).timestamp()
    payload = ["move", str(subscriber.id), subscriber.email, to.email, expires]
    token = tenant.settings.keys.encrypt(json.dumps(payload).encode()).decode().rstrip("=")
    content = mails.NEW_ADDRESS.content(language)
    send = await mails.queue(tenant, to.email, mails.NEW_ADDRESS, content, f"/a/{token}", language)
    send.subscriber_id = subscriber.id  # So that erasing them finds it.


async def is_pending(reader: Reader) -> bool:
    """Whether the reader has asked for a change that can still be confirmed."""
    tenant, subscriber = reader.tenant, reader.require_verified()
    latest = select(func.max(EmailSend.created_at)).filter_by(subscriber_id=subscriber.id, origin=Origin.READER)
    asked_at = await tenant.db.scalar(latest.filter_by(template_slug=mails.NEW_ADDRESS.name))
    if not asked_at or asked_at + reader_tokens.LIFETIME <= clock.now():
        return False
    moved = select(FormerAddress.id).filter_by(subscriber_id=subscriber.id).where(FormerAddress.created_at > asked_at)
    return not await tenant.db.scalar(moved.limit(1))


async def get_by_token(platform: Platform, token: str) -> AddressChange:
    try:
        plain = platform.settings.keys.without_old().decrypt(token.encode() + b"=" * (-len(token) % 4))
        kind, subscriber_id, old, new, expires = json.loads(plain)
    except (InvalidToken, ValueError, TypeError):
        raise DeadLink(links.ALTERED) from None
    if kind != "move":
        raise DeadLink(links.ALTERED)
    if not (subscriber := await platform.db.get(Subscriber, UUID(subscriber_id))):
        raise DeadLink(preferences.GONE)
    tenant = await platform.get_tenant(subscriber.organization_id)
    if expires <= clock.now().timestamp() or subscriber.email not in (old, new):
        raise preferences.expired_link_error(tenant, reader_tokens.EXPIRED if subscriber.email == new else _EXPIRED)
    return await _load(tenant, await tenant.get(Subscriber, subscriber.id), new)


async def confirm(change: AddressChange) -> None:
    if change.is_done:
        return
    if change.other or change.is_erased:
        raise Conflict(N_("Your address was not changed."))
    record = ConsentRecord(
        subscriber_id=change.subscriber.id, channel=Source.PREFERENCE_CENTER, confirmed_at=clock.now()
    )
    record.wording = f"Changed the address from {change.subscriber.email} to {change.email}."
    record.confirmed_ip_address = change.tenant.actor.ip_address
    await subscribers.patch(change.tenant, change.subscriber, email=change.email)
    change.tenant.db.add(record)


async def unsubscribe_old_address(change: AddressChange) -> None:
    """Completes a change to an address that is subscribed already. Neither subscriber gets the other's data."""
    if not change.other:
        raise Conflict(N_("Your address was not changed."))
    await statuses.stop(change.tenant, change.subscriber)


async def _load(tenant: Tenant, subscriber: Subscriber, email: str) -> AddressChange:
    holder = await subscribers.find_by_email(tenant, email)
    other = holder if holder and holder.id != subscriber.id else None
    staying = other or subscriber
    is_held_back = staying.reasons or staying.is_paused or await carry_over.would_hold_back(tenant, email, [])
    is_erased = await suppressions.is_erased_by_reader(tenant, email)
    return AddressChange(tenant, subscriber, email, other, is_erased, gets_mail=not is_held_back)
