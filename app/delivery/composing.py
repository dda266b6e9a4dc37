"""From a claimed row to the bytes of its mail."""

import asyncio
from uuid import UUID

import msgspec

from app.core.database import Database
from app.core.settings import Settings
from app.delivery import mailbox
from app.delivery.ledger import Row
from app.mail import links, outbox
from app.mail.links import ReaderLink
from app.mail.mime import Message, Sender
from app.mail.rendering import Compiled, Content
from app.models.accounts import Organization
from app.models.handles import as_tenant


class Mailing:
    """One organization's content, compiled once."""

    def __init__(self, settings: Settings, organization: Organization, compiled: Compiled) -> None:
        self.stays_in_mailbox = mailbox.is_used_by(organization, settings)
        self._settings, self._organization, self._compiled = settings, organization, compiled
        name, address = sender_of(organization, settings)
        list_id = f"{organization.slug}.{settings.mail_from.domain}"
        self._sender = Sender(name, address, reply_to=organization.email_reply_to, list_id=list_id)

    @classmethod
    async def prepare(cls, database: Database, organization_id: UUID, content: Content) -> "Mailing":
        async with as_tenant(database, organization_id) as tenant:
            organization = tenant.organization
        return cls(database.settings, organization, await asyncio.to_thread(Compiled, content))

    def message_for(self, row: Row) -> Message:
        variables = links.template_variables(
            self._settings,
            self._organization,
            ReaderLink(row["subscriber_id"], row["id"]).token(self._settings),
            row["email"],
            row["first_name"] or "",
            row["last_name"] or "",
            msgspec.json.decode(row["metadata"] or "{}"),
        )
        rendered = self._compiled.render(variables)
        return self._sender.compose(row["id"], row["email"], rendered, variables["unsubscribe_url"])


def sender_of(organization: Organization, settings: Settings) -> tuple[str, str]:
    return (
        organization.email_from_name or organization.name,
        f"{organization.slug}@{settings.mail_from.domain}",
    )


def system_message_for(settings: Settings, row: Row) -> Message:
    sender = Sender(settings.mail_from.display_name, settings.mail_from.addr_spec)
    return sender.compose(row["id"], row["email"], outbox.render(settings, row["name"], row["sealed_variables"]))
