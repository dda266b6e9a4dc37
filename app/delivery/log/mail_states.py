"""Where a mail stands now, as every page and list shows it.

Its row's status is not enough: a queued mail may be held, and a sent one may have bounced or never have left.
"""

from dataclasses import dataclass
from enum import StrEnum
from uuid import UUID

from sqlalchemy import select

from app.core.text.words import sentence
from app.delivery import holds, outages, sends
from app.delivery.feedback import feedback
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, MailboxMessage, Origin, SendStatus
from app.models.sending import Feedback, FeedbackKind


class UnsentState(StrEnum):
    """The states of a mail that has not left, beyond its row's status."""

    HELD = "held"
    IN_MAILBOX = "in_mailbox"


@dataclass(frozen=True)
class MailState:
    kind: SendStatus | FeedbackKind | UnsentState
    reason: str | None = None


async def get(tenant: Tenant, mail: EmailSend) -> MailState:
    return (await get_many(tenant, [mail]))[mail.id]


async def get_many(tenant: Tenant, mails: list[EmailSend]) -> dict[UUID, MailState]:
    """The state of each mail, by its id."""
    queued = [mail for mail in mails if mail.status is SendStatus.QUEUED]
    sent = [mail for mail in mails if mail.status is SendStatus.SENT]
    states = {mail.id: MailState(mail.status, mail.reason) for mail in mails}
    if queued:
        states |= await _get_held(tenant, queued)
    if sent:
        states |= await _get_in_mailbox(tenant, sent)
        states |= {
            mail_id: _to_state(report) for mail_id, report in (await feedback.get_most_severe(tenant, sent)).items()
        }
    return states


async def _get_held(tenant: Tenant, queued: list[EmailSend]) -> dict[UUID, MailState]:
    pausing = select(Campaign.id).filter_by(status=CampaignStatus.PAUSED)
    paused = set(await tenant.db.scalars(pausing)) if any(mail.campaign_id for mail in queued) else set()
    reasons = {mail.id: _find_hold_reason(tenant, mail, is_paused=mail.campaign_id in paused) for mail in queued}
    return {mail_id: MailState(UnsentState.HELD, reason) for mail_id, reason in reasons.items() if reason}


def _find_hold_reason(tenant: Tenant, mail: EmailSend, *, is_paused: bool) -> str | None:
    hold = holds.find(tenant.organization, tenant.settings)
    if hold and not (hold is holds.Hold.SUSPENDED and mail.origin is Origin.NOTICE):
        return hold.reason
    if is_paused:
        return "Its campaign is paused."
    if mail.campaign_id and mail.due_at >= sends.HELD_UNTIL:
        return "It waits for the winner of the A/B test."
    error = outages.find_recent(tenant.organization)
    return f"{sentence(error)} Postwren keeps trying." if error else None


async def _get_in_mailbox(tenant: Tenant, sent: list[EmailSend]) -> dict[UUID, MailState]:
    kept = select(MailboxMessage.id).where(MailboxMessage.id.in_([mail.id for mail in sent]))
    return dict.fromkeys(await tenant.db.scalars(kept), MailState(UnsentState.IN_MAILBOX))


def _to_state(report: Feedback) -> MailState:
    return MailState(report.kind, None if report.kind is FeedbackKind.DELIVERED else report.summary)
