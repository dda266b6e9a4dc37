"""A route is how an organization's mail leaves: through which provider, from which address, under which key."""

import hashlib
from dataclasses import dataclass

from sqlalchemy import select

from app.core.config.setting_values import Rate, Server
from app.core.config.settings import Settings
from app.core.text import addresses
from app.delivery.log import mailbox
from app.delivery.log.mailbox import Mailbox
from app.mail.message.dkim import Signer
from app.models.accounts import DomainStatus, Organization
from app.models.handles import Handle, Tenant
from app.models.sending import OwnProvider, ProviderKind, SendingDomain
from app.providers.base import Provider
from app.providers.resend.connection import Resend
from app.providers.smtp.connection import Smtp


@dataclass(frozen=True)
class Outlet:
    """A provider as it is set up. All mail with the same `key` shares its connections and its rate."""

    key: str
    provider: Provider
    rate: Rate | None = None
    # A domain is verified for any SMTP server, or for one Resend account.
    mark: str = "smtp"


@dataclass(frozen=True)
class SendingConfig:
    outlet: Outlet
    name: str
    address: str
    signer: Signer | None = None
    organization: Organization | None = None

    @property
    def sender(self) -> tuple[str, str]:
        return self.name, self.address

    def leads_nowhere(self, settings: Settings) -> bool:
        """Whether its provider is gone, so that it would end in a built-in mailbox which its mail is not meant for."""
        is_mailbox = isinstance(self.outlet.provider, Mailbox)
        return is_mailbox and not (self.organization and mailbox.is_used_by(self.organization, settings))


async def get(tenant: Tenant) -> SendingConfig:
    organization, outlet = tenant.organization, await get_provider(tenant)
    domain, address = await _verified_domain(tenant, outlet), organization.email_from_address
    is_in_domain = domain and address.endswith(f"@{organization.custom_domain}")
    if not address or not (is_in_domain or organization.has_own_provider):
        address = default_address(organization, tenant.settings)
    signer = None
    if isinstance(outlet.provider, Smtp):
        if domain and is_in_domain:
            signer = _signer(tenant.settings, address, domain)
        elif not organization.has_own_provider:
            signer = await _installations_signer(tenant)
    return SendingConfig(outlet, organization.email_from_name or organization.name, address, signer, organization)


async def is_domain_verified(tenant: Tenant) -> bool:
    """Whether its own domain is, for the provider that it uses now."""
    return await _verified_domain(tenant, await get_provider(tenant)) is not None


async def get_for_installation(handle: Handle) -> SendingConfig:
    outlet, sender = _installations_outlet(handle.settings), handle.settings.mail_from
    signer = await _installations_signer(handle) if isinstance(outlet.provider, Smtp) else None
    return SendingConfig(outlet, sender.display_name, sender.addr_spec, signer)


async def get_provider(tenant: Tenant) -> Outlet:
    settings = tenant.settings
    if mailbox.is_used_by(tenant.organization, settings):
        return Outlet("mailbox", Mailbox())
    if not tenant.organization.has_own_provider or not (own := await tenant.db.scalar(select(OwnProvider))):
        return _installations_outlet(settings)
    secret = settings.keys.decrypt(own.secret).decode() if own.secret else ""
    key = _digest(
        own.organization_id, own.kind, own.host, own.port, own.implicit_tls, own.username, own.secret, own.rate
    )
    rate = Rate.parse(own.rate) if own.rate else None
    if own.kind is ProviderKind.RESEND:
        return Outlet(key, Resend(settings, secret), rate, f"own resend {_digest(secret)}")
    server = Server(own.host, own.port, own.implicit_tls, own.username or None, secret or None, is_tenants=True)
    return Outlet(key, Smtp(settings, server), rate)


def default_address(organization: Organization, settings: Settings) -> str:
    return f"{organization.slug}@{settings.mail_from.domain}"


def _installations_outlet(settings: Settings) -> Outlet:
    if settings.smtp:
        return Outlet("installation", Smtp(settings, settings.smtp), settings.mail_rate)
    if settings.resend_api_key:
        return Outlet("installation", Resend(settings, settings.resend_api_key), settings.mail_rate, "resend")
    return Outlet("mailbox", Mailbox())


async def _installations_signer(handle: Handle) -> Signer | None:
    """If the operator's organization has verified the installation's own domain, all mail from it is signed."""
    operators = (
        select(SendingDomain, Organization.custom_domain)
        .join(Organization)
        .where(
            Organization.is_platform_admin,
            Organization.custom_domain_status == DomainStatus.VERIFIED,
            SendingDomain.provider_mark == "smtp",
        )
    )
    sender = handle.settings.mail_from
    for domain, name in await handle.across_tenants().db.execute(operators):
        if addresses.to_ascii(f"@{name}") == f"@{sender.domain}":
            return _signer(handle.settings, sender.addr_spec, domain)
    return None


async def _verified_domain(tenant: Tenant, outlet: Outlet) -> SendingDomain | None:
    if tenant.organization.custom_domain_status is not DomainStatus.VERIFIED:
        return None
    return await tenant.db.scalar(select(SendingDomain).filter_by(provider_mark=outlet.mark))


def _signer(settings: Settings, address: str, domain: SendingDomain) -> Signer:
    name = addresses.to_ascii(address).rpartition("@")[2]
    return Signer(name, domain.selector, settings.keys.decrypt(domain.private_key))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
