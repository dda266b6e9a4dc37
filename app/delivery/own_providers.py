"""An organization's own SMTP server or Resend account, and the address that its mail comes from."""

import asyncio
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated
from uuid import uuid4

from sqlalchemy import select

from app import events
from app.accounts import entitlements, organizations
from app.accounts.rate_limits import Limit
from app.core import clock
from app.core.config.setting_values import Rate
from app.core.config.settings import SIGNING_SECRET, TOPIC_ARN
from app.core.errors import Conflict, Invalid
from app.core.inputs import BadValue, Input, line, one_of, optional_port
from app.core.security import destinations
from app.core.text import addresses
from app.delivery import contacts, holds, sending_config
from app.delivery.domains import domains
from app.delivery.log import mailbox
from app.events import dispatch
from app.mail import outbox
from app.mail.bounces import mail_tokens
from app.mail.message.mime import Letter, Sender
from app.mail.rendering import rendering
from app.models.accounts import DomainStatus
from app.models.handles import Tenant
from app.models.sending import OwnProvider, ProviderKind
from app.providers.base import Accepted, KeyReused, ProviderError

_TESTS = Limit("provider tests", 20, timedelta(hours=1))
_TEST_SECONDS = 40


def _matching(pattern: str, advice: str) -> Callable[[str], str]:
    def rule(value: str) -> str:
        if (value := value.strip()) and not re.fullmatch(pattern, value):
            raise BadValue(advice)
        return value

    return rule


def _rate(value: str) -> str:
    try:
        if value := line(32)(value):
            Rate.parse(value)
        return value
    except ValueError:
        raise BadValue("Enter a rate like 14/s or 500/h.") from None


def password_rule(value: str) -> str:
    line(1_000)(value)
    return value  # Spaces at its ends are part of it.


host_rule = _matching(
    r"[A-Za-z0-9._-]{1,253}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]{1,40}",
    "Enter a host name alone, like mail.example.com.",
)


class ProviderDetails(Input):
    """An empty secret keeps the stored one."""

    kind: Annotated[ProviderKind, one_of(ProviderKind)]
    from_address: Annotated[str, addresses.optional_ascii] = ""
    rate: Annotated[str, _rate] = ""
    host: Annotated[str, host_rule] = ""
    port: Annotated[int, optional_port] = 0
    implicit_tls: bool = False
    username: Annotated[str, line(255)] = ""
    password: Annotated[str, password_rule] = ""
    ses_topic_arn: Annotated[str, _matching(TOPIC_ARN, "Enter the topic's ARN, which starts with arn:aws:sns.")] = ""
    api_key: Annotated[str, _matching(r"[!-~]{1,200}", "Enter the key as Resend shows it.")] = ""
    webhook_secret: Annotated[str, _matching(SIGNING_SECRET, "The signing secret starts with whsec_.")] = ""
    mirrors_contacts: bool = False


class FromAddress(Input):
    from_address: Annotated[str, addresses.optional_ascii] = ""


async def find(tenant: Tenant) -> OwnProvider | None:
    return await tenant.db.scalar(select(OwnProvider))


async def save(tenant: Tenant, details: ProviderDetails) -> None:
    organization = await tenant.lock_organization()
    if organization.is_sample:
        raise Conflict("The sample organization's mail never leaves, so it has no provider.")
    stored, is_smtp = await find(tenant), details.kind is ProviderKind.SMTP
    place = (details.host, details.username) if is_smtp else ("", "")
    # A stored password is never sent to another host or account.
    kept = stored if stored and (stored.kind, stored.host, stored.username) == (details.kind, *place) else None
    secret = _sealed(tenant, details.password if is_smtp else details.api_key) or (kept.secret if kept else None)
    _check(tenant, details, has_secret=secret is not None)

    own = stored or OwnProvider()
    is_new_account = not is_smtp and (not kept or bool(details.api_key))
    was_mirroring = bool(kept and kept.mirrors_contacts)
    own.webhook_secret = (
        None if is_smtp else _sealed(tenant, details.webhook_secret) or (kept.webhook_secret if kept else None)
    )
    own.kind, own.rate, own.secret, (own.host, own.username) = details.kind, details.rate, secret, place
    own.implicit_tls = details.implicit_tls or details.port == 465
    own.port = details.port or (465 if details.implicit_tls else 587)
    own.ses_topic_arn = details.ses_topic_arn if is_smtp else ""
    own.mirrors_contacts = details.mirrors_contacts and not is_smtp
    own.mirror_trouble, own.mirror_due_at = None, clock.now()
    await tenant.add(own)
    if own.mirrors_contacts and (is_new_account or not was_mirroring):
        await contacts.queue_everyone(tenant)
    organization.has_own_provider, organization.email_from_address = True, details.from_address
    events.audit(tenant, "provider.saved", own, kind=own.kind, host=own.host, from_address=details.from_address)
    await _changed(tenant)


async def delete(tenant: Tenant) -> None:
    """Back to the installation's provider. If there is none, mail that was meant for real readers is held."""
    organization = await tenant.lock_organization()
    if own := await find(tenant):
        events.audit(tenant, "provider.removed", own, kind=own.kind, host=own.host)
        await tenant.db.delete(own)
        organization.has_own_provider = False
        organization.expects_provider = tenant.settings.has_provider or await holds.has_mail_ahead(tenant)
        await _changed(tenant)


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
    """Returns what went wrong. It commits first, so that a slow server holds no database connection."""
    route = await sending_config.get(tenant)
    if isinstance(route.outlet.provider, mailbox.Mailbox):
        raise Conflict("There is no provider to test.")
    entitlements.refuse_if_suspended(tenant.organization)
    await _TESTS.count(tenant, tenant.organization.id)
    events.audit(tenant, "provider.tested", tenant.organization)
    await tenant.transaction.commit()
    rendered = rendering.compile_content(outbox.get_content("provider_test")).render({"team": route.name}, footer=False)
    provider, mail_id = route.outlet.provider, uuid4()
    mail = provider.encode(Letter(Sender(*route.sender), mail_tokens.create(tenant.settings, mail_id), to, rendered))
    if route.signer:
        route.signer.sign(mail)
    connection = provider.connection()
    try:
        [verdict] = await asyncio.wait_for(connection.send([mail], str(mail_id)), _TEST_SECONDS)
    except (ProviderError, KeyReused, TimeoutError) as trouble:
        return str(trouble) or "The provider did not answer in time."
    finally:
        await connection.close()
    if not isinstance(verdict, Accepted):
        return f"The provider did not take the mail: {verdict.reason}"
    async with tenant.afresh() as after:
        if after.organization.sending_trouble:  # Held mail is tried again at once.
            after.organization.sending_trouble = None
            await organizations.bump_sending_revision(after)
    return None


def refuse_private(tenant: Tenant, host: str) -> None:
    if not tenant.settings.allow_private_destinations and destinations.is_plainly_private(host):
        raise Invalid(host=destinations.NOT_PUBLIC)


def _check(tenant: Tenant, details: ProviderDetails, *, has_secret: bool) -> None:
    errors = {} if details.from_address else {"from_address": "Enter an address that this provider lets you send from."}
    if details.kind is ProviderKind.RESEND:
        errors |= {} if has_secret else {"api_key": "Enter your API key."}
    elif not details.host:
        errors["host"] = "Fill in this field."
    elif bool(details.username) != has_secret:
        errors |= {"password": "Enter the password."} if details.username else {"username": "Enter the user name."}
    if errors:
        raise Invalid(**errors)
    if details.kind is ProviderKind.SMTP:
        refuse_private(tenant, details.host)


async def _changed(tenant: Tenant) -> None:
    organization = tenant.organization
    organization.sending_trouble = organization.owners_told_at = None
    await domains.follow_provider(tenant)
    await dispatch.refresh_awaited(tenant)
    await organizations.bump_sending_revision(tenant)


def _sealed(tenant: Tenant, secret: str) -> bytes | None:
    return tenant.settings.keys.encrypt(secret.encode()) if secret else None
