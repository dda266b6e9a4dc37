"""Keeps a copy of an organization's invoices from Stripe."""

from typing import Any
from uuid import UUID

from sqlalchemy import select

from app.billing import gateway
from app.billing.gateway import Json
from app.billing.lifecycle import parse_timestamp
from app.core.db.paging import Page, fetch_page
from app.core.inputs import apply_changes
from app.models.billing import Invoice, InvoiceLine, InvoiceStatus, LineType
from app.models.handles import Platform, Tenant


async def list_page(tenant: Tenant, cursor: str | None) -> Page[Invoice]:
    return await fetch_page(tenant.db, select(Invoice).where(Invoice.status != InvoiceStatus.DRAFT), cursor, size=12)


async def fetch(client: Any, customer_id: str) -> list[Json]:
    found = await gateway.fetch_all(client.invoices.list_async({"customer": customer_id, "limit": 100}))
    for invoice in found:
        if invoice["lines"]["has_more"]:
            lines = client.invoices.line_items.list_async(invoice["id"], {"limit": 100})
            invoice["lines"]["data"] = await gateway.fetch_all(lines)
    return found


def find_subscription_id(invoice: Json) -> str | None:
    found: str | None = ((invoice.get("parent") or {}).get("subscription_details") or {}).get("subscription")
    return found


async def store(
    platform: Platform, organization_id: UUID, fetched: list[Json], subscriptions: dict[str, UUID]
) -> list[str]:
    """Stores the fetched invoices, and returns the ids of those that were new or had changed."""
    rows = await platform.db.scalars(select(Invoice).filter_by(organization_id=organization_id))
    known = {each.stripe_invoice_id: each for each in rows}
    changed = []
    for remote in fetched:
        invoice = known.pop(remote["id"], None)
        invoice = invoice or Invoice(organization_id=organization_id, stripe_invoice_id=remote["id"])
        values = {
            "subscription_id": subscriptions.get(find_subscription_id(remote) or ""),
            "status": InvoiceStatus(remote["status"]),
            "due_date": parse_timestamp(remote.get("due_date")),
            "paid_at": parse_timestamp(remote["status_transitions"].get("paid_at")),
            "created_at": parse_timestamp(remote["created"]),
            **{name: remote.get(name) for name in ("number", "amount_due", "amount_paid", "currency")},
        }
        invoice.url = remote.get("hosted_invoice_url")  # Stripe renews it, which is no change.
        if apply_changes(invoice, values):
            invoice.lines = [InvoiceLine(position=n, **line) for n, line in enumerate(_build_lines(remote))]
            platform.db.add(invoice)
            changed.append(remote["id"])
    for gone in known.values():
        if gone.status is InvoiceStatus.DRAFT:
            await platform.db.delete(gone)
    return changed


def _build_lines(invoice: Json) -> list[Json]:
    """The invoice's lines, with those for discount, tax and balance that make them add up to the amount due."""
    lines = []
    for each in invoice["lines"]["data"]:
        is_the_plan = (each.get("parent") or {}).get("type") == "subscription_item_details"
        kind = LineType.CREDIT if each["amount"] < 0 else LineType.SUBSCRIPTION if is_the_plan else LineType.ADDON
        lines.append(_line(each.get("description") or "", each["amount"], kind, each.get("quantity") or 1))
    discount = sum(each["amount"] for each in invoice.get("total_discount_amounts") or ())
    tax = sum(each["amount"] for each in invoice.get("total_taxes") or () if each.get("tax_behavior") != "inclusive")
    if discount:
        lines.append(_line("Discount", -discount, LineType.ADJUSTMENT))
    if tax:
        lines.append(_line("Tax", tax, LineType.TAX))
    if balance := invoice["amount_due"] - sum(line["total_amount"] for line in lines):
        lines.append(_line("Account balance", balance, LineType.CREDIT if balance < 0 else LineType.ADJUSTMENT))
    return lines


def _line(description: str, amount: int, kind: LineType, quantity: int = 1) -> Json:
    return {
        "description": description,
        "quantity": quantity,
        "unit_amount": round(amount / quantity),
        "total_amount": amount,
        "type": kind,
    }
