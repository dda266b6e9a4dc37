"""Labels for subscribers, their fields and notes, and bulk jobs."""

from typing import NamedTuple

from app.audience.subscribers.labels import SOURCE_LABELS, STATUS_LABELS
from app.audience.uses import UseKind
from app.core.text.languages import N_
from app.models.audience import NoteSource, Status, Subscriber
from app.models.bulk import BulkAction, BulkStatus
from app.models.readers import LeavingReason
from app.models.segments import FieldType, ReaderAccess


class Reason(NamedTuple):
    noun: str
    fact: str


# Why someone gets no mail.
REASON = {
    Status.PENDING: Reason("missing confirmation", "they never confirmed their address"),
    Status.UNSUBSCRIBED: Reason("unsubscribe", "they unsubscribed"),
    Status.BOUNCED: Reason("bounce", "their address bounced"),
    Status.COMPLAINED: Reason("complaint", "they marked a mail as spam"),
}
_STATUS_TONES = {Status.ACTIVE: "good", Status.PENDING: "warn", Status.UNSUBSCRIBED: "plain"}
STATUS = {status: (label, _STATUS_TONES.get(status, "bad")) for status, label in STATUS_LABELS.items()}
SOURCE = SOURCE_LABELS
# The words before a use's name, and its path in the dashboard.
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
BULK_STATUS = {
    BulkStatus.RUNNING: ("Running", "busy"),
    BulkStatus.COMPLETED: ("Done", "good"),
    BulkStatus.CANCELLED: ("Stopped", "plain"),
    BulkStatus.FAILED: ("Failed", "bad"),
}
# The action's verb, the heading over those whom it changed, and why it left the others alone.
BULK_ACTION = {
    BulkAction.TAG: ("Tag", "Tagged", "had the tag already, left this topic themselves, or were deleted"),
    BulkAction.UNTAG: ("Untag", "Untagged", "did not have the tag"),
    BulkAction.UNSUBSCRIBE: ("Unsubscribe", "Unsubscribed", "had left already"),
    BulkAction.EXPORT: ("Export", "Exported", "were deleted meanwhile"),
    BulkAction.DELETE: ("Delete", "Deleted", "were deleted meanwhile"),
    BulkAction.CONVERT: ("Convert a field of", "Converted", "needed no change, or have a value that does not fit"),
}


def get_badge(row: Subscriber) -> tuple[str, str]:
    return ("Paused", "warn") if row.status is Status.ACTIVE and row.is_paused else STATUS[row.status]
