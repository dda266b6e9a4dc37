"""The interface of a mail provider. CONTRIBUTING.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, Protocol
from uuid import UUID

from msgspec import Struct

from app.core.config.setting_values import Rate
from app.core.config.settings import ProviderSetting, Settings
from app.core.text import addresses
from app.mail.message.mime import ONE_CLICK, TOKEN_HEADER, OutgoingMail
from app.providers.callbacks import FeedbackEvent
from app.providers.fields import Field
from app.providers.results import SendResult

# How long one request to a provider's API may take.
REQUEST_SECONDS = 15
# The `DomainApi.scope` of a domain that Postwren verifies itself, in DNS. Stored domains have this value, so it stays.
DNS_SCOPE = "smtp"


class Mail(Struct):
    """A mail in parts, as HTTP APIs take it. A callback finds it again by its `token`, which is also a header."""

    sender_name: str
    sender_address: str
    reply_to: str
    to: str
    subject: str
    html: str
    text: str
    headers: dict[str, str]
    token: str


class Connection(ABC):
    """Sends for one task at a time. It connects on first use, and again after `close`."""

    @property
    def is_open(self) -> bool:
        """While one connection is open, another's `Unreachable` only means that the server wants fewer."""
        return False

    @abstractmethod
    async def send(self, mails: list[Any], key: str) -> list[SendResult]:
        """Returns a result for each mail, in order, or raises a `ProviderError`. `key` is a batch's idempotency key."""

    async def close(self) -> None:
        return


class RecordState(StrEnum):
    RIGHT = "right"
    WRONG = "wrong"
    UNKNOWN = "unknown"  # The name server did not answer.


@dataclass
class DnsRecord:
    purpose: str
    type: str
    name: str
    value: str
    is_required: bool = True
    state: RecordState = RecordState.UNKNOWN
    remark: str = ""


class DomainApi(Protocol):
    """The sending domains of a provider that makes its own DKIM keys and checks the records. Names are in ASCII."""

    # Identifies the account, and is stored. A domain that was verified in another scope must be verified again.
    scope: str

    async def register(self, name: str) -> str:
        """Returns the provider's id for the domain."""

    async def check(self, domain_id: str, name: str) -> tuple[bool | None, list[DnsRecord]]:
        """Returns whether the domain is verified, or None if that cannot be told now, and its records."""

    async def unregister(self, domain_id: str) -> None: ...


class Contact(NamedTuple):
    id: str | None
    email: str
    first_name: str
    last_name: str
    is_unsubscribed: bool


class ContactApi(Protocol):
    """The contacts in an organization's account. A contact that the provider will never take is passed over."""

    async def put(self, contact: Contact) -> str | None:
        """Creates or updates the contact, and returns its id. It must never resubscribe one."""

    async def delete(self, contact_id: str) -> None: ...

    async def close(self) -> None: ...


class ProbeResult(NamedTuple):
    message: str
    is_warning: bool = False


class Provider(ABC):
    """The class declares a kind of provider. An instance is one account: the installation's or an organization's."""

    # One lower-case word. It is stored, and is part of the callbacks' URL, so it never changes.
    kind: ClassVar[str]
    label: ClassVar[str]
    # The installation's settings.
    environment: ClassVar[tuple[ProviderSetting[Any], ...]] = ()
    # An organization's form, row by row.
    form: ClassVar[tuple[list[Field], ...]] = ()
    # The kind that sends this one's mail, if this one only adds callbacks. They share a form and a configuration.
    extends: ClassVar[str | None] = None

    # Above 1 only if the API sends each idempotency key once, as a request whose answer was lost is made again.
    batch_size: ClassVar[int] = 1
    max_connections: ClassVar[int] = 256
    # What `encode` returns. A batch is stored as JSON, and read back as this type.
    mail_type: ClassVar[type] = Mail
    # Whether `encode` returns a MIME `Message` that Postwren signs, and whose bounces return by mail.
    is_relay: ClassVar[bool] = False
    # Whether mail leaves Postwren at all.
    delivers: ClassVar[bool] = True

    def __init__(
        self,
        settings: Settings,
        config: Mapping[str, Any],
        organization_id: UUID | None = None,
        rate: Rate | None = None,
    ) -> None:
        self.settings, self.organization_id, self.rate = settings, organization_id, rate
        self.config: dict[str, Any] = {field.name: "" for field in self.list_fields()} | dict(config)

    @classmethod
    def list_fields(cls) -> list[Field]:
        return [field for row in cls.form for field in row]

    @classmethod
    def find_callback_field(cls) -> Field | None:
        return next((field for field in cls.list_fields() if field.callback_label), None)

    @property
    def name(self) -> str:
        """What the operator's console calls it."""
        return self.label

    @property
    def description(self) -> str:
        """What the Sending page calls an organization's account."""
        return f"Your {self.label} account"

    @property
    def account(self) -> str:
        """Names the account and its host, with no secret. When this changes, the secrets must be entered again."""
        shown = [field for field in self.list_fields() if field.is_account and not field.is_secret]
        return " ".join([self.label, *(str(self.config[field.name]) for field in shown)])

    def clean(self) -> dict[str, str]:
        """Completes a form's `config`, and returns the errors that no single field's rule can find, by field name."""
        return {}

    def encode(self, outgoing: OutgoingMail) -> Any:
        """Returns the mail as the connection takes it. It must have a `subject`."""
        sender, rendered = outgoing.sender, outgoing.rendered
        headers = dict([sender.kind_header, (TOKEN_HEADER, outgoing.token)])
        if outgoing.unsubscribe_url:
            headers |= {"List-Unsubscribe": f"<{outgoing.unsubscribe_url}>", "List-Unsubscribe-Post": ONE_CLICK}
        to, html, text = addresses.to_ascii(outgoing.to), "".join(rendered.html), "".join(rendered.text)
        subject = rendered.subject or "(no subject)"
        return Mail(sender.name, sender.address, sender.reply_to, to, subject, html, text, headers, outgoing.token)

    @abstractmethod
    def connection(self) -> Connection: ...

    async def probe(self) -> ProbeResult:
        """Logs in without sending, for `postwren doctor`. Raises a `ProviderError` if that fails."""
        return ProbeResult(f"{self.name} is set, and was not tried.")

    async def parse_callback(self, headers: Mapping[str, str], body: bytes) -> list[FeedbackEvent]:
        """Authenticates a callback, or raises `NotSignedIn`, and only then reads it. Header names are in lower case."""
        raise NotImplementedError

    def domains(self) -> DomainApi | None:
        """None if Postwren checks a domain's records itself."""
        return None

    def contacts(self) -> ContactApi | None:
        """Used if the form has a checkbox named `mirrors_contacts`, and it is ticked."""
        return None

    @property
    def domain_scope(self) -> str:
        domains = self.domains()
        return domains.scope if domains else DNS_SCOPE
