"""What the send engine asks of a mail provider, and what it can hear back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol

from app.mail.message.mime import Letter, Message


@dataclass(frozen=True, slots=True)
class Accepted:
    provider_id: str | None = None
    for_mailbox: Message | None = None


@dataclass(frozen=True, slots=True)
class Refused:
    """This mail will never be taken. `is_reply` marks a mail server's own words, which may tell of a bad mailbox."""

    reason: str
    is_reply: bool = False


@dataclass(frozen=True, slots=True)
class Deferred:
    """This mail may be taken later."""

    reason: str
    is_reply: bool = False


@dataclass(frozen=True, slots=True)
class SenderRefused:
    """A reply that blames the sender. Only other mails show whether it is meant for all, or for this one alone."""

    reason: str
    is_final: bool


SendResult = Accepted | Refused | Deferred | SenderRefused
ACCEPTED = Accepted()


class ProviderError(Exception):
    """No mail from this sender can be handed over now, and no recipient has a part in it. Nothing was sent."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class Unreachable(ProviderError):
    """A new connection could not be opened."""


class Throttled(ProviderError):
    """The provider asks for a moment's rest, which is routine."""


class Rejected(ProviderError):
    """It will not mend by itself soon: a wrong password, a refused sender, a quota that is used up."""


class Uncertain(ProviderError):
    """The exception: the batch may have been sent, so it must be offered again under the same key."""


class KeyReused(Exception):
    """The provider has seen this batch's key with other content."""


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


class Connection(Protocol):
    @property
    def is_open(self) -> bool: ...

    async def send(self, mails: list[Any], key: str) -> list[SendResult]:
        """A verdict for each mail, in order. A provider that takes batches sends each `key` only once."""

    async def close(self) -> None: ...


class Provider(ABC):
    takes_batches = False
    most_connections = 256

    @abstractmethod
    def encode(self, letter: Letter) -> Any:
        """The mail as its connections take it. It has a `subject`."""

    @abstractmethod
    def connection(self) -> Connection:
        """It connects when it is first used, and again after it was closed."""
