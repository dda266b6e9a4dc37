"""Where Stripe sends an organization's receipts: to its billing address, or else to an owner."""

from typing import Any

from app.accounts import members
from app.billing import gateway
from app.models.accounts import Role
from app.models.handles import Tenant


async def list_addresses(tenant: Tenant) -> list[str]:
    """The addresses that may get receipts. The first is the one to give to Stripe."""
    own = tenant.organization.billing_email
    return [own] if own else await members.list_addresses(tenant, Role.OWNER) or [""]


async def update_address(tenant: Tenant, client: Any, customer_id: str) -> None:
    """Replaces the address that Stripe has, unless it may still get receipts."""
    allowed = await list_addresses(tenant)
    customer = await gateway.fetch_one(client.customers.retrieve_async(customer_id))
    if not customer.get("deleted") and customer.get("email") not in allowed:
        await client.customers.update_async(customer_id, {"email": allowed[0]})
