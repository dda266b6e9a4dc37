"""The warning about an organization's from address, which the Sending page and a campaign's review show."""

from app.delivery import sending_config
from app.models.handles import Tenant


async def find_warning(tenant: Tenant) -> str | None:
    """There is none if mail comes from the verified domain, or if neither a domain nor an address was chosen."""
    organization, address = tenant.organization, (await sending_config.get(tenant)).address
    wanted, domain = organization.email_from_address, organization.custom_domain
    is_verified, is_in_domain = await sending_config.is_domain_verified(tenant), address.endswith(f"@{domain}")
    if wanted and wanted != address:
        return f"{wanted} is not verified, so mail goes out from {address}."
    if is_verified and is_in_domain:
        return None
    if is_verified:
        outside = f"{address} is not at your verified domain {domain}, so mail is not signed for that domain."
        risk = " Unless your provider signs it, it may land in spam." if organization.has_own_provider else ""
        return f"{outside}{risk} Send from an address that ends in @{domain}."
    if wanted:
        return (
            f"The domain of {address} is not verified here, so Postwren does not sign its mail. "
            "Unless your provider does, it may land in spam."
        )
    return f"{domain} is not verified, so mail goes out from {address}." if domain and not is_in_domain else None
