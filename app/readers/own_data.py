"""A reader's stored data, which takes a fresh link from their own inbox."""

import json
from dataclasses import dataclass
from typing import Annotated, Any
from uuid import UUID

from cryptography.fernet import InvalidToken

from app.audience import fields, preferences, reader_tokens, subscribers
from app.audience.preferences import Reader
from app.audience.reader_tokens import ReaderToken
from app.core import clock, languages
from app.core.errors import Conflict, DeadLink, Duplicate, Invalid
from app.core.inputs import Input
from app.core.languages import N_
from app.mail import links
from app.models.accounts import Organization
from app.models.audience import ConsentRecord, Subscriber
from app.models.handles import Platform, Source, Tenant
from app.models.segments import FieldDefinition, ReaderAccess
from app.readers import mails, wording


class Address(Input):
    email: Annotated[str, wording.address]


class Names(Input):
    first_name: Annotated[str, wording.name] = ""
    last_name: Annotated[str, wording.name] = ""


@dataclass(frozen=True)
class Move:
    tenant: Tenant
    subscriber: Subscriber
    email: str


async def mail_link(tenant: Tenant, to: Address, language: str) -> None:
    """Counts and answers alike for known and unknown addresses."""
    await mails.count_source(tenant)
    if await mails.has_room(tenant, to.email, mails.ACCESS) and (
        subscriber := await subscribers.by_email(tenant, to.email)
    ):
        token, _ = ReaderToken(subscriber.id, True, reader_tokens.mark(tenant.settings, to.email)).issue(
            tenant.settings
        )
        language = languages.best(subscriber.locale, language)
        await mails.queue(tenant, to.email, mails.ACCESS, mails.ACCESS.content(language), f"/p/{token}", language)


async def shown_fields(tenant: Tenant, access: ReaderAccess) -> list[FieldDefinition]:
    return [each for each in (await fields.every(tenant)).values() if each.reader_access is access]


async def edit(reader: Reader, names: Names, values: dict[str, Any]) -> None:
    subscriber = await reader.tenant.get(Subscriber, reader.proven().id, lock=True)
    kept = {key: value for key, value in (subscriber.fields | values).items() if value is not None or key not in values}
    try:
        await subscribers.revise(reader.tenant, subscriber, fields=kept, **vars(names))
    except Invalid:
        raise Conflict(N_("This is too long, or has a character that cannot be stored.")) from None


async def ask_to_move(reader: Reader, to: Address, language: str) -> None:
    """Nothing changes yet, and nothing shows whether the new address is on the list."""
    tenant, subscriber = reader.tenant, reader.proven()
    if to.email == subscriber.email:
        raise Invalid(email=N_("This is the address that you have now."))
    await mails.count_source(tenant)
    await mails.count(tenant, mails.PER_ADDRESS, f"moves of {subscriber.id}")
    if await mails.has_room(tenant, to.email, mails.NEW_ADDRESS):
        expires = (clock.now() + reader_tokens.LIFETIME).timestamp()
        move = ["move", str(subscriber.id), subscriber.email, to.email, expires]
        token = tenant.settings.keys.encrypt(json.dumps(move).encode()).decode().rstrip("=")
        send = await mails.queue(
            tenant, to.email, mails.NEW_ADDRESS, mails.NEW_ADDRESS.content(language), f"/a/{token}", language
        )
        send.subscriber_id = subscriber.id  # So that erasing them finds it.


async def move_in(platform: Platform, token: str) -> Move:
    try:
        plain = platform.settings.keys.without_old().decrypt(token.encode() + b"=" * (-len(token) % 4))
        kind, subscriber_id, old, new, expires = json.loads(plain)
    except (InvalidToken, ValueError, TypeError):
        raise DeadLink(links.ALTERED) from None
    if kind != "move" or expires <= clock.now().timestamp():
        raise DeadLink(reader_tokens.EXPIRED)
    subscriber = await platform.db.get(Subscriber, UUID(subscriber_id))
    if not subscriber or subscriber.email not in (old, new):
        raise DeadLink(reader_tokens.EXPIRED if subscriber else preferences.GONE)
    tenant = await platform.tenant(await platform.db.get_one(Organization, subscriber.organization_id))
    return Move(tenant, await tenant.get(Subscriber, subscriber.id), new)


async def confirm_move(move: Move) -> None:
    if move.subscriber.email == move.email:
        return
    record = ConsentRecord(subscriber_id=move.subscriber.id, channel=Source.PREFERENCE_CENTER, confirmed_at=clock.now())
    record.wording, record.confirmed_ip_address = (
        f"Changed the address from {move.subscriber.email} to {move.email}.",
        move.tenant.actor.ip_address,
    )
    try:
        await subscribers.revise(move.tenant, move.subscriber, email=move.email)
    except Duplicate:
        raise Conflict(N_("This address is on the list already. You can unsubscribe the old one instead.")) from None
    move.tenant.db.add(record)
