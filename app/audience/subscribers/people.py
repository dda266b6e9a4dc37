"""Someone as a file or a program describes them, before they are merged into the list."""

from datetime import datetime
from typing import Any

from msgspec import Struct, field

from app.models.audience import Status


class Proof(Struct, omit_defaults=True):
    """The columns of a `ConsentRecord`."""

    channel: str = ""
    wording: str = ""
    wording_version: int | None = None
    consented_at: datetime | None = None
    ip_address: str | None = None
    confirmed_at: datetime | None = None
    confirmed_ip_address: str | None = None


class Topic(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A public tag, as far as an import needs it to make the same one."""

    name: str
    display_name: str = ""
    is_active: bool = True


class ReaderChoices(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """The export's column `reader_choices`. An unknown key is refused, as it may be a choice that must be kept."""

    topics: list[Topic] = field(default_factory=list)  # Those of their tags, and of the ones left, that are public.
    left_topics: list[str] = field(default_factory=list)
    paused_until: datetime | None = None
    is_untracked: bool = False
    reasons_beneath: list[Status] = field(default_factory=list)


class Person(Struct, omit_defaults=True):
    """Validated values for one address. An empty one leaves what is stored alone."""

    email: str
    first_name: str = ""
    last_name: str = ""
    status: Status = Status.ACTIVE
    tags: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    created_at: datetime | None = None
    locale: str | None = None
    proof: list[Proof] = field(default_factory=list)
    # As in `ReaderChoices`.
    topics: list[Topic] = field(default_factory=list)
    left_topics: list[str] = field(default_factory=list)
    paused_until: datetime | None = None
    is_untracked: bool = False
    reasons_beneath: list[Status] = field(default_factory=list)

    @property
    def filled_fields(self) -> dict[str, Any]:
        return {key: value for key, value in self.fields.items() if value is not None and value != ""}

    def restrict_to(self, status: Status) -> None:
        """Adds a reason for getting no mail. The strictest is the status, and the others stand beneath it."""
        if status is not Status.ACTIVE:
            self.status, self.reasons_beneath = Status.stack([self.status, *self.reasons_beneath, status])

    def choose(self, choices: "ReaderChoices | Person") -> None:
        """Adds a reader's choices. Where two differ, the stricter holds."""
        for reason in choices.reasons_beneath:
            self.restrict_to(reason)
        self.topics = list({topic.name: topic for topic in (*self.topics, *choices.topics)}.values())
        self.left_topics = list(dict.fromkeys([*self.left_topics, *choices.left_topics]))
        self.paused_until = max(filter(None, (self.paused_until, choices.paused_until)), default=None)
        self.is_untracked |= choices.is_untracked

    def only_opt_outs(self) -> "Person | None":
        """A copy with nothing but the reader's opt-outs, if there are any."""
        reasons = [each for each in (self.status, *self.reasons_beneath) if each.is_opt_out]
        if not (reasons or self.left_topics or self.paused_until or self.is_untracked):
            return None
        copy = Person(self.email)
        copy.choose(self)
        copy.status, copy.reasons_beneath = Status.stack(reasons)
        return copy

    def absorb(self, later: "Person") -> None:
        """Merges in a later row about the same address."""
        self.first_name = later.first_name or self.first_name
        self.last_name = later.last_name or self.last_name
        self.locale = later.locale or self.locale
        self.restrict_to(later.status)
        self.choose(later)
        self.tags = list(dict.fromkeys([*self.tags, *later.tags]))
        self.fields = later.fields | self.fields | later.filled_fields
        self.created_at = min(filter(None, (self.created_at, later.created_at)), default=None)
        self.proof = [*self.proof, *(proof for proof in later.proof if proof not in self.proof)][:100]
