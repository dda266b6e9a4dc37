"""From a claimed row to the bytes of its mail."""

import asyncio
from typing import Any

import msgspec

from app.core.settings import Settings
from app.delivery import mailbox
from app.delivery.ledger import Row
from app.mail import links, outbox, rendering
from app.mail.links import ReaderLink
from app.mail.mime import Message, Sender
from app.mail.rendering import Compiled, Content
from app.models.accounts import Organization
from app.models.handles import Tenant


class Mailing:
    """One organization's content, compiled once."""

    def __init__(self, settings: Settings, organization: Organization, compiled: Compiled, is_marketing: bool) -> None:
        self.stays_in_mailbox = mailbox.is_used_by(organization, settings)
        self._settings, self._organization, self._compiled = settings, organization, compiled
        self._is_marketing = is_marketing
        name, address = sender_of(organization, settings)
        list_id = f"{organization.slug}.{settings.mail_from.domain}" if is_marketing else ""
        self._sender = Sender(name, address, reply_to=organization.email_reply_to, list_id=list_id)

    @classmethod
    async def prepare(cls, tenant: Tenant, content: Content, *, is_transactional: bool = False) -> "Mailing":
        compiled = await asyncio.to_thread(rendering.compiled, content)
        return cls(tenant.settings, tenant.organization, compiled, not is_transactional)

    def message_for(self, row: Row, given: dict[str, Any] | None = None) -> Message:
        variables = links.template_variables(
            self._settings,
            self._organization,
            ReaderLink(row["subscriber_id"], row["id"]).token(self._settings),
            row["email"],
            row["first_name"] or "",
            row["last_name"] or "",
            msgspec.json.decode(row["metadata"] or "{}"),
        )
        rendered = self._compiled.render(variables, given, footer=self._is_marketing)
        unsubscribe_url = variables["unsubscribe_url"] if self._is_marketing else None
        return self._sender.compose(row["id"], row["email"], rendered, unsubscribe_url)


def sender_of(organization: Organization, settings: Settings) -> tuple[str, str]:
    return (
        organization.email_from_name or organization.name,
        f"{organization.slug}@{settings.mail_from.domain}",
    )


def system_message_for(settings: Settings, row: Row) -> Message:
    sender = Sender(settings.mail_from.display_name, settings.mail_from.addr_spec)
    return sender.compose(row["id"], row["email"], outbox.render(settings, row["name"], row["sealed_variables"]))
