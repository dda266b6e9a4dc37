"""Every type of event, each declared once. The forms, the API and the manual's table are made from these."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from typing import Self


@dataclass(frozen=True)
class Definition:
    """One type of event."""

    name: str  # Stored, and sent to webhooks, so it never changes.
    label: str
    _: KW_ONLY
    subject: str = "subscriber"  # What it is about. A webhook's body has that id as `<subject>_id`.
    payload: tuple[str, ...] = ()  # Its keys, besides `source` and a subscriber's `email`.
    notes: str = ""  # For its line in the manual.
    for_webhooks: bool = True
    for_triggers: bool = False  # A trigger mails the subject, which must then be a subscriber.


_TAG = ("tag_id", "tag_name")
_MAIL = ("campaign_id", "email_id", "occurred_at")


class EventType(StrEnum):
    """A member is equal to its stored name. Forms offer them in this order."""

    definition: Definition

    def __new__(cls, definition: Definition) -> Self:
        member = str.__new__(cls, definition.name)
        member._value_, member.definition = definition.name, definition
        return member

    SUBSCRIBER_CREATED = Definition("subscriber.created", "A subscriber is added", for_triggers=True)
    SUBSCRIBER_CONFIRMED = Definition(
        "subscriber.confirmed", "A signup through a form is complete", payload=("form_id",)
    )
    SUBSCRIBER_UPDATED = Definition(
        "subscriber.updated",
        "A subscriber's details change",
        payload=("changes",),
        notes="That is `{field: [before, after]}`, and is missing after an import or a bulk call.",
        for_triggers=True,
    )
    SUBSCRIBER_DELETED = Definition(
        "subscriber.deleted",
        "A subscriber is deleted",
        notes="Of their details it has only `email`. After an erasure it has neither that nor `source`.",
    )
    SUBSCRIBER_UNSUBSCRIBED = Definition(
        "subscriber.unsubscribed",
        "A subscriber leaves the list",
        notes="A bounce or a complaint also counts as leaving.",
        for_triggers=True,
    )
    NOTE_ADDED = Definition(
        "subscriber.note_added", "A note is added to a subscriber", payload=("note_id", "note"), for_triggers=True
    )
    TAG_SUBSCRIBED = Definition("tag.subscribed", "A subscriber joins a tag", payload=_TAG, for_triggers=True)
    TAG_UNSUBSCRIBED = Definition(
        "tag.unsubscribed",
        "A subscriber leaves a tag",
        payload=_TAG,
        notes="Deleting a tag sends none.",
        for_triggers=True,
    )
    EMAIL_OPENED = Definition(
        "email.opened",
        "A subscriber opens a campaign",
        payload=_MAIL,
        notes="Once for each mail, and never for a machine.",
    )
    EMAIL_CLICKED = Definition(
        "email.clicked",
        "A subscriber clicks a link in a campaign",
        payload=(*_MAIL, "url"),
        notes="Once for each mail and link, and never for a machine.",
    )
    EMAIL_BOUNCED = Definition(
        "email.bounced", "A subscriber's address bounces", notes="Not when an import gives them that status."
    )
    EMAIL_COMPLAINED = Definition(
        "email.complained", "A subscriber marks a mail as spam", notes="Not when an import gives them that status."
    )
    CAMPAIGN_SENT = Definition(
        "campaign.sent",
        "A campaign is finished",
        subject="campaign",
        payload=("name", "status", "sent_count", "failed_count", "skipped_count"),
        notes="`status` is `sent` or `failed`.",
    )
    IMPORT_COMPLETED = Definition(
        "import.completed",
        "An import is finished",
        subject="import",
        payload=("created", "updated", "skipped", "errors"),
        notes="An import also sends each subscriber's events.",
    )
    WEBHOOK_TEST = Definition(
        "webhook.test",
        "An endpoint is tested",
        subject="endpoint",
        notes="Only the test button sends it, and to that endpoint alone.",
        for_webhooks=False,
    )
    # Only sequences wait for it, by the `name` in its payload.
    CUSTOM = Definition("custom", "An application posts an event", payload=("name", "data"), for_webhooks=False)
    # Carries the events that someone missed while they were pending. See `emit_missed`.
    SUBSCRIBER_ACTIVATED = Definition(
        "subscriber.activated", "A pending subscriber becomes active", payload=("missed",), for_webhooks=False
    )

    def validate_payload(self, keys: Iterable[str]) -> None:
        """Raises for a key that the definition lacks, so that the manual cannot fall behind what is sent."""
        declared = {*self.definition.payload, *(["email"] if self.definition.subject == "subscriber" else [])}
        if undeclared := set(keys) - declared:
            raise ValueError(f"Add {sorted(undeclared)} to the payload in the definition of {self}.")


BY_NAME = {str(kind): kind for kind in EventType}
# The types that an endpoint or a trigger can wait for, each with its label.
WEBHOOK_EVENTS = {kind: kind.definition.label for kind in EventType if kind.definition.for_webhooks}
TRIGGER_EVENTS = {kind: kind.definition.label for kind in EventType if kind.definition.for_triggers}
