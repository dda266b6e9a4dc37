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


class Person(Struct, omit_defaults=True):
    """Checked values. An empty one leaves what is stored alone."""

    email: str
    first_name: str = ""
    last_name: str = ""
    status: Status = Status.ACTIVE
    tags: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    created_at: datetime | None = None
    locale: str | None = None
    proof: list[Proof] = field(default_factory=list)

    @property
    def filled_fields(self) -> dict[str, Any]:
        return {key: value for key, value in self.fields.items() if value is not None and value != ""}

    def restrict_to(self, status: Status) -> None:
        if status.strictness > self.status.strictness:
            self.status = status

    def absorb(self, later: "Person") -> None:
        self.first_name = later.first_name or self.first_name
        self.last_name = later.last_name or self.last_name
        self.locale = later.locale or self.locale
        self.restrict_to(later.status)
        self.tags = list(dict.fromkeys([*self.tags, *later.tags]))
        self.fields = later.fields | self.fields | later.filled_fields
        self.created_at = min(filter(None, (self.created_at, later.created_at)), default=None)
        self.proof = [*self.proof, *(proof for proof in later.proof if proof not in self.proof)][:100]
