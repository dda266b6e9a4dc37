"""The words for a subscriber's status and source, which screens and segment conditions share."""

from app.models.audience import Status
from app.models.handles import Source

STATUS_LABELS = {
    Status.ACTIVE: "Active",
    Status.PENDING: "Unconfirmed",
    Status.UNSUBSCRIBED: "Unsubscribed",
    Status.BOUNCED: "Bounced",
    Status.COMPLAINED: "Marked as spam",
}
SOURCE_LABELS = {
    Source.DASHBOARD: "Dashboard",
    Source.API: "API",
    Source.IMPORT: "Import",
    Source.FORM: "Signup form",
    Source.PREFERENCE_CENTER: "Preference center",
    Source.ONE_CLICK: "Unsubscribe button in their mail app",
    Source.FEEDBACK: "Reported by a mail server",
    Source.SEQUENCE: "Sequence",
    Source.STRIPE: "Stripe",
    Source.COMMAND_LINE: "Command line",
    Source.SYSTEM: "Postwren",
}
