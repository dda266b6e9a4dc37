"""The words that screens use for stored values. A status also has the tone of its badge."""

from app.accounts.permissions import Scope
from app.imports.vocabulary import Meaning
from app.models.accounts import DomainStatus, Role
from app.models.audience import Status
from app.models.handles import Source
from app.models.imports import ImportStatus
from app.models.mail import CampaignStatus, Category, Format, Origin, SendStatus
from app.models.sending import FeedbackKind
from app.models.webhooks import DeliveryStatus, Endpoint
from app.webhooks import messages

SUBSCRIBER = {
    Status.ACTIVE: ("Active", "good"),
    Status.PENDING: ("Unconfirmed", "warn"),
    Status.UNSUBSCRIBED: ("Unsubscribed", "plain"),
    Status.BOUNCED: ("Bounced", "bad"),
    Status.COMPLAINED: ("Marked as spam", "bad"),
}
CAMPAIGN = {
    CampaignStatus.DRAFT: ("Draft", "plain"),
    CampaignStatus.SCHEDULED: ("Scheduled", "busy"),
    CampaignStatus.SENDING: ("Sending", "busy"),
    CampaignStatus.PAUSED: ("Paused", "warn"),
    CampaignStatus.SENT: ("Sent", "good"),
    CampaignStatus.CANCELLED: ("Cancelled", "plain"),
    CampaignStatus.FAILED: ("Failed", "bad"),
}
SEND = {
    SendStatus.QUEUED: ("Waiting", "busy"),
    SendStatus.SENT: ("Sent", "good"),
    SendStatus.FAILED: ("Failed", "bad"),
    SendStatus.SKIPPED: ("Skipped", "plain"),
}
IMPORT = {
    ImportStatus.QUEUED: ("Waiting", "busy"),
    ImportStatus.RUNNING: ("Importing", "busy"),
    ImportStatus.COMPLETED: ("Done", "good"),
    ImportStatus.FAILED: ("Failed", "bad"),
}
DELIVERY = {
    DeliveryStatus.PENDING: ("Waiting", "busy"),
    DeliveryStatus.RETRYING: ("Retrying", "warn"),
    DeliveryStatus.DELIVERED: ("Delivered", "good"),
    DeliveryStatus.FAILED: ("Failed", "bad"),
}
FEEDBACK = {
    FeedbackKind.DELIVERED: ("Delivered", "good"),
    FeedbackKind.BLOCKED: ("Blocked", "warn"),
    FeedbackKind.SOFT_BOUNCE: ("Soft bounce", "warn"),
    FeedbackKind.HARD_BOUNCE: ("Bounced", "bad"),
    FeedbackKind.COMPLAINT: ("Marked as spam", "bad"),
}
DOMAIN = {
    DomainStatus.PENDING: ("Not verified yet", "warn"),
    DomainStatus.VERIFIED: ("Verified", "good"),
    DomainStatus.FAILED: ("No longer verified", "bad"),
}
ORIGIN = {
    Origin.CAMPAIGN: "Campaign",
    Origin.TRIGGER: "Trigger",
    Origin.API: "API",
    Origin.TEST: "Test",
    Origin.NOTICE: "Notice",
}
CATEGORY = {Category.MARKETING: "Marketing", Category.TRANSACTIONAL: "Transactional"}
EVENT = messages.DESCRIPTIONS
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
    Scope.READ_TRIGGERS: "See triggers",
    Scope.WRITE_TRIGGERS: "Set up triggers",
    Scope.MANAGE_WEBHOOKS: "Set up webhooks",
    Scope.MANAGE_KEYS: "Make and revoke keys",
}
FORMAT = {Format.MARKDOWN: "Markdown", Format.MJML: "MJML", Format.HTML: "HTML"}
ROLE = {Role.OWNER: "Owner", Role.ADMIN: "Admin", Role.MEMBER: "Member", Role.BILLING: "Billing"}
SOURCE = {
    Source.DASHBOARD: "Dashboard",
    Source.API: "API",
    Source.IMPORT: "Import",
    Source.PREFERENCE_CENTER: "Preference center",
    Source.ONE_CLICK: "Unsubscribe button in their mail app",
    Source.FEEDBACK: "Reported by a mail server",
    Source.COMMAND_LINE: "Command line",
    Source.SYSTEM: "Postwren",
}
COLUMN = {
    Meaning.EMAIL: "Email address",
    Meaning.FIRST_NAME: "First name",
    Meaning.LAST_NAME: "Last name",
    Meaning.FULL_NAME: "First and last name",
    Meaning.STATUS: "Status",
    Meaning.CONSENT: "Subscribed or not",
    Meaning.OPT_OUT: "Unsubscribed, if filled in",
    Meaning.BOUNCE: "Bounced, if filled in",
    Meaning.COMPLAINT: "Marked as spam, if filled in",
    Meaning.TAGS: "Tags",
    Meaning.CREATED_AT: "Signup date",
    Meaning.METADATA: "Fields",
    Meaning.FIELD: "A field",
}


def endpoint(row: Endpoint) -> tuple[str, str]:
    if not row.is_active:
        return ("Disabled after failures", "bad") if row.disabled_reason else ("Off", "plain")
    return ("Failing", "warn") if row.failure_count else ("On", "good")
