"""An organization's own mail provider, and the address that its mail comes from."""

import asyncio
from datetime import timedelta
from functools import cache
from typing import Annotated, Any
from uuid import uuid4

from sqlalchemy import select

from app import events
from app.accounts import entitlements, organizations
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.config.setting_values import Rate
from app.core.errors import Conflict, Invalid
from app.core.inputs import BadValue, Input, line
from app.core.text import addresses
from app.delivery import contacts, holds, sending_config
from app.delivery.domains import domains
from app.events import dispatch
from app.mail import outbox
from app.mail.bounces import mail_tokens
from app.mail.message.mime import OutgoingMail, Sender
from app.mail.rendering import rendering
from app.models.accounts import DomainStatus
from app.models.handles import Tenant
from app.models.sending import OwnProvider
from app.providers import registry, stored
from app.providers.base import Provider
from app.providers.fields import Field
from app.providers.results import Accepted, KeyReused, ProviderError

_TESTS = Limit("provider tests", 20, timedelta(hours=1))
_TEST_SECONDS = 40


def _kind(value: str) -> str:
    if value not in registry.get_choices():
        raise BadValue("Choose one of the options.")
    return value


def _rate(value: str) -> str:
    try:
        if value := line(32)(value):
            Rate.parse(value)
        return value
    except ValueError:
        raise BadValue("Enter a rate like 14/s or 500/h.") from None


class ProviderDetails(Input):
    """What every provider's form has. `get_details_class` adds the fields of one kind."""

    kind: Annotated[str, _kind]
    from_address: Annotated[str, addresses.optional_ascii] = ""
    rate: Annotated[str, _rate] = ""


class FromAddress(Input):
    from_address: Annotated[str, addresses.optional_ascii] = ""


def get_details_class(kind: str) -> type[ProviderDetails]:
    return _make_details_class(tuple(registry.get_form_fields(kind).items()))


@cache
def _make_details_class(fields: tuple[tuple[str, Field], ...]) -> type[ProviderDetails]:
    types: dict[str, Any] = {
        name: bool if each.type == "checkbox" else Annotated[str, each.rule] for name, each in fields
    }
    defaults = {name: False if each.type == "checkbox" else "" for name, each in fields}
    return type("ProviderDetails", (ProviderDetails,), {"__annotations__": types, **defaults})


async def find(tenant: Tenant) -> OwnProvider | None:
    return await tenant.db.scalar(select(OwnProvider))


async def save(tenant: Tenant, details: ProviderDetails) -> None:
    organization = await tenant.lock_organization()
    if organization.is_sample:
        raise Conflict("The sample organization's mail never leaves, so it has no provider.")
    own, fields = await find(tenant), registry.get_form_fields(details.kind)
    typed = {field.name: getattr(details, name) for name, field in fields.items()}
    provider = registry.get_choices()[details.kind](tenant.settings, typed, organization.id)
    previous = stored.load(tenant.settings, own) if own else None
    typed_secrets = [field for field in fields.values() if field.is_secret and typed[field.name]]
    was_mirrored_here = False
    # An empty secret keeps the stored one, which must never be sent to another host or account.
    if previous and (previous.kind, previous.account) == (provider.kind, provider.account):
        for field in fields.values():
            if field.is_secret and field not in typed_secrets:
                provider.config[field.name] = previous.config.get(field.name, "")
        has_new_login = any(field.is_account for field in typed_secrets)
        was_mirrored_here = bool(previous.config.get("mirrors_contacts")) and not has_new_login
    _validate(provider, details)

    own = own or OwnProvider()
    own.kind, own.rate, own.config = provider.kind, details.rate, stored.encrypt(tenant.settings.keys, provider.config)
    own.mirrors_contacts = bool(provider.config.get("mirrors_contacts"))
    own.mirror_trouble, own.mirror_due_at = None, clock.now()
    await tenant.add(own)
    if own.mirrors_contacts and not was_mirrored_here:
        await contacts.queue_everyone(tenant)
    organization.has_own_provider, organization.email_from_address = True, details.from_address
    host = provider.config.get("host", "")
    events.audit(tenant, "provider.saved", own, kind=own.kind, host=host, from_address=details.from_address)
    await _apply_change(tenant)


async def delete(tenant: Tenant) -> None:
    """Goes back to the installation's provider. If there is none, mail that was meant for real readers is held."""
    organization = await tenant.lock_organization()
    if own := await find(tenant):
        host = stored.load(tenant.settings, own).config.get("host", "")
        events.audit(tenant, "provider.removed", own, kind=own.kind, host=host)
        await tenant.db.delete(own)
        organization.has_own_provider = False
        organization.expects_provider = tenant.settings.has_provider or await holds.has_mail_ahead(tenant)
        await _apply_change(tenant)


async def set_from_address(tenant: Tenant, wanted: FromAddress) -> None:
    organization, address = await tenant.lock_organization(), wanted.from_address
    if organization.has_own_provider:
        if not address:
            raise Invalid(from_address="Enter an address that your provider lets you send from.")
    elif address and (
        organization.custom_domain_status is not DomainStatus.VERIFIED
        or not address.endswith(f"@{organization.custom_domain}")
    ):
        raise Invalid(from_address=f"First add and verify the domain {address.rpartition('@')[2]}.")
    events.audit(
        tenant, "organization.updated", organization, email_from_address=[organization.email_from_address, address]
    )
    organization.email_from_address = address
    await organizations.bump_sending_revision(tenant)


async def send_test(tenant: Tenant, to: str) -> str | None:
    """Sends a test mail, and returns what went wrong. Commits first, so a slow server holds no database connection."""
    config = await sending_config.get(tenant)
    if not config.provider.delivers:
        raise Conflict("There is no provider to test.")
    entitlements.refuse_if_suspended(tenant.organization)
    await _TESTS.count(tenant, tenant.organization.id)
    events.audit(tenant, "provider.tested", tenant.organization)
    await tenant.transaction.commit()
    rendered = rendering.compile_content(outbox.get_content("provider_test")).render(
        {"team": config.name}, footer=False
    )
    provider, mail_id = config.provider, uuid4()
    mail = provider.encode(
        OutgoingMail(Sender(*config.sender), mail_tokens.create(tenant.settings, mail_id), to, rendered)
    )
    if config.signer:
        config.signer.sign(mail)
    connection = provider.connection()
    try:
        [result] = await asyncio.wait_for(connection.send([mail], str(mail_id)), _TEST_SECONDS)
    except (ProviderError, KeyReused, TimeoutError) as error:
        return str(error) or "The provider did not answer in time."
    finally:
        await connection.close()
    if not isinstance(result, Accepted):
        return f"The provider did not take the mail: {result.reason}"
    async with tenant.afresh() as after:
        if after.organization.sending_trouble:  # Held mail is tried again at once.
            after.organization.sending_trouble = None
            await organizations.bump_sending_revision(after)
    return None


def _validate(provider: Provider, details: ProviderDetails) -> None:
    fields = registry.get_form_fields(provider.kind).values()
    empty = {field.name: field.if_empty for field in fields if field.if_empty and not provider.config[field.name]}
    prefix = registry.get_form_prefix(provider.kind)
    errors = {prefix + name: message for name, message in (empty or provider.clean()).items()}
    if not details.from_address:
        errors["from_address"] = "Enter an address that this provider lets you send from."
    if errors:
        raise Invalid(**errors)


async def _apply_change(tenant: Tenant) -> None:
    organization = tenant.organization
    organization.sending_trouble = organization.owners_told_at = None
    await domains.recheck_for_provider(tenant)
    await dispatch.refresh_awaited(tenant)
    await organizations.bump_sending_revision(tenant)
