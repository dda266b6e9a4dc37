"""Labels for API keys and webhooks."""

from app.accounts.permissions import Scope
from app.models.webhooks import DeliveryStatus, Endpoint

SCOPE = {
    Scope.READ_SUBSCRIBERS: "See subscribers and notes",
    Scope.WRITE_SUBSCRIBERS: "Add and change them",
    Scope.DELETE_SUBSCRIBERS: "Delete and erase them",
    Scope.SEND_EMAILS: "Send single mails",
    Scope.READ_TAGS: "See tags",
    Scope.WRITE_TAGS: "Add, change and delete tags",
    Scope.READ_TEMPLATES: "See and preview templates",
    Scope.WRITE_TEMPLATES: "Write templates",
    Scope.READ_CAMPAIGNS: "See campaigns",
    Scope.WRITE_CAMPAIGNS: "Write and send campaigns",
    Scope.READ_TRIGGERS: "See triggers and sequences",
    Scope.WRITE_TRIGGERS: "Set up triggers and sequences",
    Scope.MANAGE_WEBHOOKS: "Set up webhooks",
    Scope.MANAGE_KEYS: "Make and revoke keys",
    Scope.MANAGE_SETTINGS: "See and change settings",
    Scope.MANAGE_BILLING: "See and buy a plan",
    Scope.ADMINISTER: "Manage every organization",
}
DELIVERY_STATUS = {
    DeliveryStatus.PENDING: ("Waiting", "busy"),
    DeliveryStatus.RETRYING: ("Retrying", "warn"),
    DeliveryStatus.DELIVERED: ("Delivered", "good"),
    DeliveryStatus.FAILED: ("Failed", "bad"),
}


def get_endpoint_badge(row: Endpoint) -> tuple[str, str]:
    if not row.is_active:
        return ("Disabled after failures", "bad") if row.disabled_reason else ("Off", "plain")
    return ("Failing", "warn") if row.failure_count else ("On", "good")
