"""The built-in mailbox, where mail stays when there is no provider or the organization is a sample or a sandbox."""

from dataclasses import dataclass
from email import message_from_bytes, policy
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import undefer

from app.core.paging import Page, page_of
from app.core.settings import Settings
from app.models.accounts import Organization
from app.models.handles import Tenant
from app.models.mail import MailboxMessage


@dataclass(frozen=True)
class Opened:
    message: MailboxMessage
    sender: str
    text: str
    html: str


def is_used_by(organization: Organization, settings: Settings) -> bool:
    return organization.is_sample or organization.is_sandbox or settings.smtp is None


async def page(tenant: Tenant, cursor: str | None) -> Page[MailboxMessage]:
    return await page_of(tenant.db, select(MailboxMessage), cursor)


async def open_message(tenant: Tenant, message_id: UUID) -> Opened:
    message = await tenant.get(MailboxMessage, message_id, undefer(MailboxMessage.raw))
    parsed = message_from_bytes(message.raw, policy=policy.default)
    text, html = (part.get_content() for part in parsed.iter_parts())
    return Opened(message, str(parsed["From"]), text, html)
