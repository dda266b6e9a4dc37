"""The words that screens use for stored values. A status also has the tone of its badge."""

from typing import NamedTuple

from app.accounts.permissions import Scope
from app.audience.subscribers.labels import SOURCE_LABELS, STATUS_LABELS
from app.audience.uses import UseKind
from app.core.text.languages import N_
from app.delivery import holds
from app.delivery.log.mail_states import UnsentState
from app.events import TRIGGER_EVENTS
from app.imports.columns.vocabulary import Meaning
from app.imports.consent import statuses
from app.imports.consent.values import A_DATE, ANY_OTHER
from app.models.accounts import DomainStatus, Role, SubscriptionStatus
from app.models.activity import EngagementType
from app.models.audience import NoteSource, Status, Subscriber
from app.models.automations import RunStatus, Start, StepKind
from app.models.billing import InvoiceStatus
from app.models.bulk import BulkAction, BulkStatus
from app.models.imports import ImportStatus
from app.models.mail import CampaignStatus, Category, Format, Layout, Origin, SendStatus
from app.models.readers import ArchiveMode, LeavingReason
from app.models.segments import FieldType, ReaderAccess
from app.models.sending import FeedbackKind
from app.models.webhooks import DeliveryStatus, Endpoint


class Reason(NamedTuple):
    noun: str
    fact: str


REASON = {
    Status.PENDING: Reason("missing confirmation", "they never confirmed their address"),
    Status.UNSUBSCRIBED: Reason("unsubscribe", "they unsubscribed"),
    Status.BOUNCED: Reason("bounce", "their address bounced"),
    Status.COMPLAINED: Reason("complaint", "they marked a mail as spam"),
}
_STATUS_TONES = {Status.ACTIVE: "good", Status.PENDING: "warn", Status.UNSUBSCRIBED: "plain"}
SUBSCRIBER = {status: (label, _STATUS_TONES.get(status, "bad")) for status, label in STATUS_LABELS.items()}
# What stands before a use's name, and its place in the dashboard.
USE = {
    UseKind.SEGMENT: ("The segment", "segments"),
    UseKind.CAMPAIGN: ("The campaign", "campaigns"),
    UseKind.TRIGGER: ("The trigger", "triggers"),
    UseKind.SEQUENCE: ("The sequence", "sequences"),
    UseKind.FORM: ("The signup form", "forms"),
    UseKind.TEMPLATE: ("The template", "templates"),
    UseKind.LOGO: ("", "reader-pages"),
    UseKind.SINGLE_MAIL: ("", "mail-log"),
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
    ImportStatus.READING: ("Reading", "busy"),
    ImportStatus.PREVIEW: ("Not confirmed yet", "warn"),
    ImportStatus.CANCELLED: ("Stopped", "plain"),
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
SEND_OR_KEPT = SEND | {SendStatus.SENT: ("Sent or in the mailbox", "good")}
STAY = {UnsentState.HELD: ("Held", "warn"), UnsentState.IN_MAILBOX: ("In the mailbox", "plain")}
MAIL_STATE = dict([*SEND.items(), *FEEDBACK.items(), *STAY.items()])
AFTER_SENDING = {
    SendStatus.SENT: "The mail server took it.",
    FeedbackKind.DELIVERED: "The reader’s mail server took it.",
    FeedbackKind.BLOCKED: "It left, but the reader’s mail server turned it away.",
    FeedbackKind.SOFT_BOUNCE: "It left, but came back. Later mail may arrive.",
    FeedbackKind.HARD_BOUNCE: "It left, but came back, as the address does not exist.",
    FeedbackKind.COMPLAINT: "It arrived, and the reader reported it.",
}
SUSPENSION_EFFECTS = holds.SUSPENSION_EFFECTS
DOMAIN = {
    DomainStatus.PENDING: ("Not verified yet", "warn"),
    DomainStatus.VERIFIED: ("Verified", "good"),
    DomainStatus.FAILED: ("No longer verified", "bad"),
}
ORIGIN = {
    Origin.CAMPAIGN: "Campaign",
    Origin.TRIGGER: "Trigger",
    Origin.SEQUENCE: "Sequence",
    Origin.API: "API",
    Origin.TEST: "Test",
    Origin.NOTICE: "Notice",
    Origin.READER: "Link for a reader",
}
CATEGORY = {Category.MARKETING: "Marketing", Category.TRANSACTIONAL: "Transactional"}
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
LAYOUT = {Layout.CARD: "Card", Layout.LETTER: "Letter", Layout.BANNER: "Banner"}
DEED = {
    EngagementType.OPENED: "Opened",
    EngagementType.CLICKED: "Clicked",
    EngagementType.UNSUBSCRIBED: "Unsubscribed",
    EngagementType.MACHINE_OPENED: "Machine opens",
    EngagementType.MACHINE_CLICKED: "Machine clicks",
}
START = {
    Start.SIGNUP_CONFIRMED: "Someone completes a signup",
    Start.SUBSCRIBER_ADDED: "A subscriber is added in any way",
    Start.TAG_ADDED: "A subscriber gets a tag",
    Start.CUSTOM_EVENT: "Your application posts an event",
}
# Each with its icon.
STEP = {
    StepKind.SEND: ("Send", "mail"),
    StepKind.WAIT: ("Wait", "clock"),
    StepKind.ADD_TAG: ("Add the tag", "tag"),
    StepKind.REMOVE_TAG: ("Remove the tag", "tag"),
    StepKind.STOP_IF_TAGGED: ("Stop if they have", "octagon-x"),
    StepKind.STOP_UNLESS_TAGGED: ("Stop unless they have", "octagon-x"),
    StepKind.STOP_IF_IN_SEGMENT: ("Stop if they are in", "octagon-x"),
    StepKind.STOP_UNLESS_IN_SEGMENT: ("Stop unless they are in", "octagon-x"),
}
RUN = {
    RunStatus.RUNNING: "In it now",
    RunStatus.FINISHED: "Finished",
    RunStatus.STOPPED: "Stopped",
    RunStatus.LEFT: "Unsubscribed",
}
FORMAT = {Format.MARKDOWN: "Markdown", Format.MJML: "MJML", Format.HTML: "HTML"}
ROLE = {Role.OWNER: "Owner", Role.ADMIN: "Admin", Role.MEMBER: "Member", Role.BILLING: "Billing"}
SOURCE = SOURCE_LABELS
COLUMN_GROUPS = {
    "The person": {
        Meaning.EMAIL: "Email address",
        Meaning.FIRST_NAME: "First name",
        Meaning.LAST_NAME: "Last name",
        Meaning.FULL_NAME: "First and last name",
        Meaning.TAGS: "Tags",
        Meaning.CREATED_AT: "Signup date",
        Meaning.LOCALE: "Language",
    },
    "Status": {
        Meaning.STATUS: "Status",
        Meaning.CONSENT: "Subscribed: yes or no",
        Meaning.OPT_OUT: "Unsubscribed, if filled in",
        Meaning.BOUNCE: "Bounced, if filled in",
        Meaning.COMPLAINT: "Marked as spam, if filled in",
        Meaning.READER_CHOICES: "The reader’s choices (JSON)",
    },
    "Proof of consent": {
        Meaning.CONSENTED_AT: "Time of signup",
        Meaning.CONSENT_IP: "IP address at signup",
        Meaning.CONFIRMED_AT: "Time of confirmation",
        Meaning.CONFIRMED_IP: "IP address at confirmation",
        Meaning.CONSENT_RECORDS: "Consent records (JSON)",
    },
    "Fields": {
        Meaning.FIELD: "A field, as it is",
        Meaning.NUMBER_FIELD: "A new number field",
        Meaning.DATE_FIELD: "A new date field",
        Meaning.YES_NO_FIELD: "A new yes/no field",
        Meaning.METADATA: "Several fields (JSON)",
    },
    "Nothing": {Meaning.IGNORE: "Do not import"},
}
COLUMN = {meaning: label for group in COLUMN_GROUPS.values() for meaning, label in group.items()}
CELL_VALUE = {"": "Empty", A_DATE: "Any date", ANY_OTHER: "Anything else"}
CELL_STATUS = statuses.CHOICES
FIELD_TYPE = {
    FieldType.TEXT: "Text",
    FieldType.NUMBER: "Number",
    FieldType.DATE: "Date",
    FieldType.YES_NO: "Yes or no",
    FieldType.CHOICE: "Choice",
}
READER_ACCESS = {
    ReaderAccess.HIDDEN: "Only your team sees it",
    ReaderAccess.VISIBLE: "The reader can see it",
    ReaderAccess.EDITABLE: "The reader can edit it",
}
NOTE_SOURCE = {
    NoteSource.ADMIN: "Your team",
    NoteSource.API: "API",
    NoteSource.CONTACT_FORM: "Signup form",
    NoteSource.SYSTEM: "Postwren",
}
LEAVING_REASON = {
    LeavingReason.TOO_OFTEN: N_("I get too much mail"),
    LeavingReason.NOT_RELEVANT: N_("It no longer interests me"),
    LeavingReason.NEVER_SIGNED_UP: N_("I never signed up"),
    LeavingReason.OTHER: N_("Another reason"),
}
ARCHIVE = {
    ArchiveMode.OFF: "No public archive",
    ArchiveMode.PICKED: "The campaigns that you add to it",
    ArchiveMode.EVERY: "Every campaign, as it is sent",
}
BULK = {
    BulkStatus.RUNNING: ("Running", "busy"),
    BulkStatus.COMPLETED: ("Done", "good"),
    BulkStatus.CANCELLED: ("Stopped", "plain"),
    BulkStatus.FAILED: ("Failed", "bad"),
}
# The verb, the heading of those whom it changed, and why it left others alone.
BULK_ACTION = {
    BulkAction.TAG: ("Tag", "Tagged", "had the tag already, left this topic themselves, or were deleted"),
    BulkAction.UNTAG: ("Untag", "Untagged", "did not have the tag"),
    BulkAction.UNSUBSCRIBE: ("Unsubscribe", "Unsubscribed", "had left already"),
    BulkAction.EXPORT: ("Export", "Exported", "were deleted meanwhile"),
    BulkAction.DELETE: ("Delete", "Deleted", "were deleted meanwhile"),
    BulkAction.CONVERT: ("Convert a field of", "Converted", "needed no change, or have a value that does not fit"),
}
SUBSCRIPTION = {
    SubscriptionStatus.INCOMPLETE: ("Awaiting payment", "warn"),
    SubscriptionStatus.TRIALING: ("Trial", "busy"),
    SubscriptionStatus.ACTIVE: ("Active", "good"),
    SubscriptionStatus.PAST_DUE: ("Past due", "bad"),
    SubscriptionStatus.CANCELED: ("Cancelled", "plain"),
    SubscriptionStatus.EXPIRED: ("Never paid", "plain"),
}
INVITATION = {
    SendStatus.QUEUED: ("Not sent yet", "busy"),
    SendStatus.SENT: ("Invited", "plain"),
    SendStatus.FAILED: ("Not delivered", "bad"),
    SendStatus.SKIPPED: ("Not sent", "bad"),
    "printed": ("Not mailed", "warn"),
    "expired": ("Expired", "warn"),
}
INVOICE = {
    InvoiceStatus.OPEN: ("Unpaid", "bad"),
    InvoiceStatus.PAID: ("Paid", "good"),
    InvoiceStatus.VOID: ("Void", "plain"),
    InvoiceStatus.UNCOLLECTIBLE: ("Written off", "plain"),
}
ENTITY = {
    "api_key": "API key",
    "bulk_job": "Bulk job",
    "campaign": "Campaign",
    "domain": "Sending domain",
    "field": "Field",
    "form": "Signup form",
    "image": "Picture",
    "import": "Import",
    "invitation": "Invitation",
    "member": "Team member",
    "note": "Note",
    "organization": "Organization",
    "platform": "Operator",
    "provider": "Mail provider",
    "segment": "Segment",
    "sequence": "Sequence",
    "subscriber": "Subscriber",
    "subscription": "Plan",
    "suppression": "Suppression",
    "tag": "Tag",
    "template": "Template",
    "trigger": "Trigger",
    "webhook": "Webhook",
}
# Only the audited actions and values whose own names do not read well.
ACTION = {
    **{f"bulk_job.{action}": f"started to {action}" for action in BulkAction},
    "invitation.resent": "renewed",
    "invitation.sent": "created",
    "organization.appearance_changed": "reader pages changed",
    "organization.bulk_upserted": "subscribers added or updated",
    "organization.exported": "subscribers exported",
    "organization.exported_whole": "everything exported",
    "organization.person_exported": "a person’s data exported",
    "platform.suspended": "sending suspended",
    "platform.tier_granted": "plan granted",
    "platform.unsuspended": "suspension lifted",
    "provider.mailbox_chosen": "built-in mailbox chosen instead",
    "subscriber.reason_lifted": "one reason for getting no mail lifted",
    "subscriber.taken_out": "taken out of a sequence",
    "subscriber.token_issued": "preference link made",
    "subscription.portal_opened": "payment details opened",
}
_RECORDED = {
    "amount": "Amount in minor units",
    "alt": "Description",
    "email_from_name": "Sender name",
    "email_reply_to": "Reply address",
    "locale": "Language",
    "max_emails_per_month": "Most mails a month",
    "max_subscribers": "Most subscribers",
    "max_webhook_endpoints": "Most webhook endpoints",
    "may_undo_opt_outs": "May undo opt-outs",
    "only_readers_undo_opt_outs": "Only readers undo opt-outs",
    "q": "Search",
    "sort_order": "Order",
    "subject_name": "About",
    "subscription_tier": "Plan",
    **{f"utm_{part}": f"UTM {part}" for part in ("source", "medium", "campaign")},
}


def recorded(name: str) -> str:
    """For a value in the audit log or the billing history."""
    return _RECORDED.get(name) or name.removeprefix("is_").removesuffix("_id").replace("_", " ").capitalize()


def subscriber(row: Subscriber) -> tuple[str, str]:
    return ("Paused", "warn") if row.status is Status.ACTIVE and row.is_paused else SUBSCRIBER[row.status]


def automation_status(is_active: bool, obstacle: object) -> tuple[str, str]:
    if not is_active:
        return ("Off", "plain")
    return ("Cannot send", "warn") if obstacle else ("On", "good")


def automation(name: str) -> str:
    """A trigger with no name of its own goes by its event."""
    return next((words for kind, words in TRIGGER_EVENTS.items() if kind == name), name)


def skipped_on_deletion(waiting_mails: int) -> str:
    """For the question before a trigger or a sequence is deleted. More may be waiting than when the page was drawn."""
    just_now = f" ({waiting_mails:,} just now)" if waiting_mails else ""
    return f"Any of its mail that is still waiting{just_now} is skipped."


def endpoint(row: Endpoint) -> tuple[str, str]:
    if not row.is_active:
        return ("Disabled after failures", "bad") if row.disabled_reason else ("Off", "plain")
    return ("Failing", "warn") if row.failure_count else ("On", "good")
