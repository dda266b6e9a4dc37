"""Labels for sequences and triggers."""

from app.events import TRIGGER_EVENTS
from app.models.automations import RunStatus, Start, StepKind

START = {
    Start.SIGNUP_CONFIRMED: "Someone completes a signup",
    Start.SUBSCRIBER_ADDED: "A subscriber is added in any way",
    Start.TAG_ADDED: "A subscriber gets a tag",
    Start.CUSTOM_EVENT: "Your application posts an event",
}
# The label and the icon.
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
RUN_STATUS = {
    RunStatus.RUNNING: "In it now",
    RunStatus.FINISHED: "Finished",
    RunStatus.STOPPED: "Stopped",
    RunStatus.LEFT: "Unsubscribed",
}


def get_badge(is_active: bool, obstacle: object) -> tuple[str, str]:
    if not is_active:
        return ("Off", "plain")
    return ("Cannot send", "warn") if obstacle else ("On", "good")


def get_name(name: str) -> str:
    """The name to show. A trigger with no name of its own is called after its event."""
    return next((words for kind, words in TRIGGER_EVENTS.items() if kind == name), name)


def describe_deletion(waiting_mails: int) -> str:
    """What deleting a trigger or a sequence does to its mail. More may be waiting than when the page was drawn."""
    just_now = f" ({waiting_mails:,} just now)" if waiting_mails else ""
    return f"Any of its mail that is still waiting{just_now} is skipped."
