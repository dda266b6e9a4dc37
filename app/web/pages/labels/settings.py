"""Labels for the team and billing."""

from app.models.accounts import Role, SubscriptionStatus
from app.models.billing import InvoiceStatus
from app.models.outgoing import SendStatus

ROLE = {Role.OWNER: "Owner", Role.ADMIN: "Admin", Role.MEMBER: "Member", Role.BILLING: "Billing"}
INVITATION_STATUS = {
    SendStatus.QUEUED: ("Not sent yet", "busy"),
    SendStatus.SENT: ("Invited", "plain"),
    SendStatus.FAILED: ("Not delivered", "bad"),
    SendStatus.SKIPPED: ("Not sent", "bad"),
    "printed": ("Not mailed", "warn"),
    "expired": ("Expired", "warn"),
}
SUBSCRIPTION_STATUS = {
    SubscriptionStatus.INCOMPLETE: ("Awaiting payment", "warn"),
    SubscriptionStatus.TRIALING: ("Trial", "busy"),
    SubscriptionStatus.ACTIVE: ("Active", "good"),
    SubscriptionStatus.PAST_DUE: ("Past due", "bad"),
    SubscriptionStatus.CANCELED: ("Cancelled", "plain"),
    SubscriptionStatus.EXPIRED: ("Never paid", "plain"),
}
INVOICE_STATUS = {
    InvoiceStatus.OPEN: ("Unpaid", "bad"),
    InvoiceStatus.PAID: ("Paid", "good"),
    InvoiceStatus.VOID: ("Void", "plain"),
    InvoiceStatus.UNCOLLECTIBLE: ("Written off", "plain"),
}
