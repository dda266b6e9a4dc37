"""How an organization's mail leaves: through which provider, from which address, and under which DKIM key."""

from dataclasses import dataclass
from functools import cached_property

from sqlalchemy import select

from app.core.config.settings import Settings
from app.core.text import addresses
from app.delivery.log import mailbox
from app.mail.message.dkim import Signer
from app.models.accounts import DomainStatus, Organization
from app.models.handles import Handle, Tenant
from app.models.sending import OwnProvider, SendingDomain
from app.providers import registry, stored
from app.providers.base import DNS_SCOPE, Provider


@dataclass(frozen=True)
class SendingConfig:
    provider: Provider
    name: str
    address: str
    signer: Signer | None = None
    organization: Organization | None = None

    @property
    def sender(self) -> tuple[str, str]:
        return self.name, self.address

    @cached_property
    def pool_key(self) -> str:
        """All mail with the same key shares its connections and its rate limit."""
        provider = self.provider
        if not provider.organization_id:
            return "installation" if provider.delivers else "mailbox"
        account = (provider.organization_id, provider.kind, sorted(provider.config.items()), provider.rate)
        return provider.settings.keys.hash(repr(account))

    @property
    def is_provider_gone(self) -> bool:
        """Whether mail that was meant for real readers would end in the built-in mailbox."""
        if self.provider.delivers:
            return False
        return not (self.organization and mailbox.is_used_by(self.organization, self.provider.settings))


async def get(tenant: Tenant) -> SendingConfig:
    organization, provider = tenant.organization, await get_provider(tenant)
    domain, address = await _find_verified_domain(tenant, provider), organization.email_from_address
    is_in_domain = domain and address.endswith(f"@{organization.custom_domain}")
    if not address or not (is_in_domain or organization.has_own_provider):
        address = default_address(organization, tenant.settings)
    signer = None
    if provider.is_relay:
        if domain and is_in_domain:
            signer = _make_signer(tenant.settings, address, domain)
        elif not organization.has_own_provider:
            signer = await _find_installation_signer(tenant)
    return SendingConfig(provider, organization.email_from_name or organization.name, address, signer, organization)


async def get_for_installation(handle: Handle) -> SendingConfig:
    provider, sender = registry.get_for_installation(handle.settings), handle.settings.mail_from
    signer = await _find_installation_signer(handle) if provider.is_relay else None
    return SendingConfig(provider, sender.display_name, sender.addr_spec, signer)


async def get_provider(tenant: Tenant) -> Provider:
    if mailbox.is_used_by(tenant.organization, tenant.settings):
        return registry.get_mailbox(tenant.settings)
    own = await tenant.db.scalar(select(OwnProvider)) if tenant.organization.has_own_provider else None
    return stored.load(tenant.settings, own) if own else registry.get_for_installation(tenant.settings)


async def is_domain_verified(tenant: Tenant) -> bool:
    """Whether the organization's domain is verified for the provider that it uses now."""
    return await _find_verified_domain(tenant, await get_provider(tenant)) is not None


def default_address(organization: Organization, settings: Settings) -> str:
    return f"{organization.slug}@{settings.mail_from.domain}"


async def _find_installation_signer(handle: Handle) -> Signer | None:
    """If the operator's organization has verified the installation's own domain, all mail from it is signed."""
    operators = (
        select(SendingDomain, Organization.custom_domain)
        .join(Organization)
        .where(
            Organization.is_platform_admin,
            Organization.custom_domain_status == DomainStatus.VERIFIED,
            SendingDomain.provider_mark == DNS_SCOPE,
        )
    )
    sender = handle.settings.mail_from
    for domain, name in await handle.across_tenants().db.execute(operators):
        if addresses.to_ascii(f"@{name}") == f"@{sender.domain}":
            return _make_signer(handle.settings, sender.addr_spec, domain)
    return None


async def _find_verified_domain(tenant: Tenant, provider: Provider) -> SendingDomain | None:
    if tenant.organization.custom_domain_status is not DomainStatus.VERIFIED:
        return None
    return await tenant.db.scalar(select(SendingDomain).filter_by(provider_mark=provider.domain_scope))


def _make_signer(settings: Settings, address: str, domain: SendingDomain) -> Signer:
    name = addresses.to_ascii(address).rpartition("@")[2]
    return Signer(name, domain.selector, settings.keys.decrypt(domain.private_key))
