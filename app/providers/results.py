"""What sending can come to: a result for each mail, or an error that is no recipient's fault."""

from dataclasses import dataclass

from app.core.errors import Conflict
from app.mail.message.mime import Message


class ProviderError(Conflict):
    """The provider takes no mail now, and nothing was sent. The queue is held for at least `wait` seconds.

    Members of any organization may see the message, so it names no host, account or key.
    """

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class Unreachable(ProviderError):
    """A new connection could not be opened."""


class Throttled(ProviderError):
    """The provider asks for a pause. That is routine, so nobody is told."""


class Rejected(ProviderError):
    """A wrong password, a refused sender or a used-up quota. It will last, so the owners are told at once."""


class Uncertain(ProviderError):
    """The one error after which the mail may have been sent. A batch is repeated under the same key."""


class KeyReused(Exception):
    """The provider has seen this batch's idempotency key with other content."""


@dataclass(frozen=True, slots=True)
class Accepted:
    provider_id: str | None = None
    for_mailbox: Message | None = None


@dataclass(frozen=True, slots=True)
class Refused:
    """This mail will never be accepted. `is_reply` marks a mail server's own words, which may report a bad address."""

    reason: str
    is_reply: bool = False


@dataclass(frozen=True, slots=True)
class Deferred:
    """This mail may be accepted later."""

    reason: str
    is_reply: bool = False


@dataclass(frozen=True, slots=True)
class SenderRefused:
    """A reply that blames the sender, for this recipient or for all. The engine raises `error` if it is for all."""

    reason: str
    is_final: bool
    error: Rejected


SendResult = Accepted | Refused | Deferred | SenderRefused
ACCEPTED = Accepted()
