"""Labels for what becomes of a mail, and for sending domains."""

from app.delivery import holds
from app.delivery.log.mail_states import UnsentState
from app.models.accounts import DomainStatus
from app.models.outgoing import Origin, SendStatus
from app.models.sending import FeedbackKind

SEND_STATUS = {
    SendStatus.QUEUED: ("Waiting", "busy"),
    SendStatus.SENT: ("Sent", "good"),
    SendStatus.FAILED: ("Failed", "bad"),
    SendStatus.SKIPPED: ("Skipped", "plain"),
}
FEEDBACK = {
    FeedbackKind.DELIVERED: ("Delivered", "good"),
    FeedbackKind.BLOCKED: ("Blocked", "warn"),
    FeedbackKind.SOFT_BOUNCE: ("Soft bounce", "warn"),
    FeedbackKind.HARD_BOUNCE: ("Bounced", "bad"),
    FeedbackKind.COMPLAINT: ("Marked as spam", "bad"),
}
SEND_STATUS_WITH_MAILBOX = SEND_STATUS | {SendStatus.SENT: ("Sent or in the mailbox", "good")}
UNSENT_STATE = {UnsentState.HELD: ("Held", "warn"), UnsentState.IN_MAILBOX: ("In the mailbox", "plain")}
MAIL_STATE = dict([*SEND_STATUS.items(), *FEEDBACK.items(), *UNSENT_STATE.items()])
AFTER_SENDING = {
    SendStatus.SENT: "The mail server took it.",
    FeedbackKind.DELIVERED: "The reader’s mail server took it.",
    FeedbackKind.BLOCKED: "It left, but the reader’s mail server turned it away.",
    FeedbackKind.SOFT_BOUNCE: "It left, but came back. Later mail may arrive.",
    FeedbackKind.HARD_BOUNCE: "It left, but came back, as the address does not exist.",
    FeedbackKind.COMPLAINT: "It arrived, and the reader reported it.",
}
SUSPENSION_EFFECTS = holds.SUSPENSION_EFFECTS
DOMAIN_STATUS = {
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
