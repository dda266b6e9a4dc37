"""What a provider makes of a callback, and the parts of reading one that providers share."""

from dataclasses import dataclass
from typing import Any

from app.mail.bounces import replies
from app.mail.bounces.reports import Report
from app.models.sending import FeedbackKind

DELIVERED = Report(FeedbackKind.DELIVERED, "The recipient's server took it.")
COMPLAINT = Report(FeedbackKind.COMPLAINT, "They marked it as spam.")
_NOT_THE_MAILBOX = ("MessageTooLarge", "ContentRejected", "AttachmentRejected", "MessageRejected")


@dataclass(frozen=True)
class FeedbackEvent:
    """An authenticated report on one mail. That is found by its token, or else by the provider's id for it."""

    report: Report
    # The event as it came, which members can read.
    evidence: str
    # Any text that holds the mail's token.
    token: str = ""
    provider_id: str | None = None
    # Whether it may have come before the provider's id was stored. If no mail is found, it is then asked for again.
    may_be_early: bool = False

    def __post_init__(self) -> None:
        """The values come from a callback's JSON, which may hold anything. A `ValueError` is answered with 400."""
        if not isinstance(self.provider_id, str | None) or "\0" in (self.provider_id or ""):
            raise ValueError("A mail's id must be plain text.")


def classify_bounce(bounce_type: str | None, subtype: str | None, reply: str, advice: str = "") -> Report:
    """Reads a bounce in Amazon SES's terms, which Resend shares. The remote server's `reply` outranks the type."""
    summary = reply or advice or f"A {bounce_type} bounce ({subtype})."
    if subtype in _NOT_THE_MAILBOX or replies.is_senders_fault(reply):
        return Report(FeedbackKind.BLOCKED, summary)
    is_full = subtype == "MailboxFull"
    if bounce_type == "Permanent" and not is_full and replies.classify(reply) is not FeedbackKind.SOFT_BOUNCE:
        return Report(FeedbackKind.HARD_BOUNCE, summary)
    # An out-of-office reply also comes as a transient bounce, but with no reply from a server.
    is_soft = is_full or bool(reply) or (bounce_type != "Undetermined" and bool(advice))
    return Report(FeedbackKind.SOFT_BOUNCE if is_soft else FeedbackKind.BLOCKED, summary)


def get_values(pairs: Any, *names: str) -> str:
    """Joins the named values of tags or headers, which come as an object or as a list of names and values."""
    items = pairs.items() if isinstance(pairs, dict) else ((each["name"], each["value"]) for each in pairs or ())
    by_name = {name.lower(): value for name, value in items}
    return " ".join(by_name.get(name.lower()) or "" for name in names)
