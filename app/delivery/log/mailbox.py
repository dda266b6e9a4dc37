"""The built-in mailbox, where mail stays until there is a provider, and always for a sample or a sandbox."""

from dataclasses import dataclass
from email import message_from_bytes, policy
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import undefer

from app.core.config.settings import Settings
from app.core.db.paging import Page, fetch_page
from app.models.accounts import Organization
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.models.outgoing import EmailSend, MailboxMessage, SendStatus


@dataclass(frozen=True)
class ParsedMessage:
    message: MailboxMessage
    sender: str
    text: str
    html: str


def is_used_by(organization: Organization, settings: Settings) -> bool:
    if organization.is_sample or organization.is_sandbox:
        return True
    return not has_provider(organization, settings) and not organization.expects_provider


def has_provider(organization: Organization, settings: Settings) -> bool:
    return settings.has_provider or organization.has_own_provider


async def has_mail(tenant: Tenant) -> bool:
    return bool(await tenant.db.scalar(select(MailboxMessage.id).order_by(MailboxMessage.created_at).limit(1)))


async def count_for_campaign(tenant: Tenant, campaign: Campaign) -> int:
    sent = select(func.count(EmailSend.id)).filter_by(campaign_id=campaign.id, status=SendStatus.SENT)
    return await tenant.db.scalar(sent.where(EmailSend.id.in_(select(MailboxMessage.id)))) or 0


async def list_page(tenant: Tenant, cursor: str | None) -> Page[MailboxMessage]:
    return await fetch_page(tenant.db, select(MailboxMessage), cursor)


async def get_message(tenant: Tenant, message_id: UUID) -> ParsedMessage:
    message = await tenant.get(MailboxMessage, message_id, undefer(MailboxMessage.raw))
    parsed = message_from_bytes(message.raw, policy=policy.default)
    text, html = (part.get_content() for part in parsed.iter_parts())
    return ParsedMessage(message, str(parsed["From"]), text, html)
