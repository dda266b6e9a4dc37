"""The built-in mailbox as a provider. The engine stores each mail together with its outcome."""

from app.mail.message.mime import Message, OutgoingMail
from app.providers.base import Connection, Provider
from app.providers.results import Accepted, SendResult


class Mailbox(Provider, Connection):
    kind, label = "mailbox", "The built-in mailbox"
    delivers = False

    def encode(self, outgoing: OutgoingMail) -> Message:
        return outgoing.as_message()

    def connection(self) -> Connection:
        return self

    async def send(self, mails: list[Message], key: str) -> list[SendResult]:
        return [Accepted(for_mailbox=mail) for mail in mails]
