"""Bounces and complaints, from whichever source. Reports may repeat and come in any order, with the same result."""

from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import UUID

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import undefer

from app.audience.consent import statuses
from app.audience.subscribers import subscribers
from app.core import clock
from app.core.db.database import Database
from app.core.text import addresses
from app.mail.bounces import mail_tokens, reports
from app.mail.bounces.reports import Report
from app.models.activity import EngagementType, Hit
from app.models.audience import Status
from app.models.handles import Actor, Source, Tenant, across_tenants
from app.models.mail import Campaign
from app.models.outgoing import EmailSend, SendStatus
from app.models.sending import Feedback, FeedbackKind
from app.providers.callbacks import FeedbackEvent

ACTOR = Actor(Source.FEEDBACK)
# The reporter of a refusal that came while the mail was being handed over.
MAIL_SERVER = "The mail server"
SOFT_BOUNCES, SOFT_BOUNCE_DAYS = 3, 30
_EVIDENCE_CHARACTERS = 20_000
_COUNTERS = {FeedbackKind.HARD_BOUNCE: Campaign.bounced_count, FeedbackKind.COMPLAINT: Campaign.complained_count}


@dataclass(frozen=True)
class Effect:
    kind: FeedbackKind
    is_new: bool


async def process(database: Database, event: FeedbackEvent, reporter: str, within: UUID | None) -> Effect | None:
    """Records an event, or returns None if it is about no mail of ours. `within` limits it to one organization's."""
    if mail_id := mail_tokens.find_mail_id(database.settings, event.token):
        finding = select(EmailSend).filter_by(id=mail_id)
    elif event.provider_id:
        finding = select(EmailSend).filter_by(provider_message_id=event.provider_id)
    else:
        return None
    async with across_tenants(database, ACTOR) as platform:
        send = await platform.db.scalar(finding.filter_by(organization_id=within) if within else finding)
        if not send:
            return None
        tenant = await platform.get_tenant(send.organization_id)
        report = _soften_if_forwarded(event.report, send.to_address)
        return Effect(report.kind, await record(tenant, send, report, reporter, event.evidence))


async def process_returned(
    database: Database, returned: reports.ReturnedMail, within: UUID | None = None
) -> Effect | None:
    """Records a returned mail. Anyone can write one, so it counts only if it holds the token of a mail of ours."""
    if not returned.report:
        return None
    return await process(
        database, FeedbackEvent(returned.report, returned.text, returned.text), "A returned mail", within
    )


async def record(
    tenant: Tenant, send: EmailSend, report: Report, reporter: str, evidence: str, *, counts: bool = True
) -> bool:
    """Stores a report, suppresses the address if that is due, and returns whether the report is new.

    Without `counts`, the caller adds it to the campaign's counters.
    """
    if not (email := send.to_address):
        return False  # The person was erased.
    await tenant.lock(f"{tenant.organization.id}{email}")
    summary = _make_storable(report.summary[:500])
    adding = insert(Feedback).values(
        organization_id=send.organization_id,
        email_send_id=send.id,
        campaign_id=send.campaign_id,
        email=email,
        mailed_at=send.created_at,
        kind=report.kind,
        reporter=reporter,
        summary=summary,
        evidence="" if report.kind is FeedbackKind.DELIVERED else _make_storable(evidence[:_EVIDENCE_CHARACTERS]),
    )
    if not await tenant.db.scalar(adding.on_conflict_do_nothing().returning(Feedback.id)):
        return False
    if report.kind is FeedbackKind.COMPLAINT:
        await statuses.suppress(tenant, email, Status.COMPLAINED, summary, also=send.subscriber_id)
    elif report.kind is FeedbackKind.HARD_BOUNCE:
        await statuses.suppress(tenant, email, Status.BOUNCED, summary)
    elif report.kind is FeedbackKind.SOFT_BOUNCE and await _count_soft_bounces(tenant, email) >= SOFT_BOUNCES:
        why = f"{SOFT_BOUNCES} mails bounced within {SOFT_BOUNCE_DAYS} days. {summary}"
        await statuses.suppress(tenant, email, Status.BOUNCED, why)
    elif report.kind is FeedbackKind.DELIVERED and send.campaign_id:
        tenant.db.add(Hit(email_send_id=send.id, deed=EngagementType.DELIVERED))
    column = _COUNTERS.get(report.kind)
    if counts and send.campaign_id and column is not None:
        await tenant.db.execute(update(Campaign).filter_by(id=send.campaign_id).values({column: column + 1}))
    return True


async def list_for_address(tenant: Tenant, email: str) -> list[Feedback]:
    query = select(Feedback).where(Feedback.email == email, Feedback.kind != FeedbackKind.DELIVERED)
    return list(
        await tenant.db.scalars(query.options(undefer(Feedback.evidence)).order_by(Feedback.id.desc()).limit(20))
    )


async def list_for_mail(tenant: Tenant, send: EmailSend) -> list[Feedback]:
    query = select(Feedback).filter_by(email_send_id=send.id).options(undefer(Feedback.evidence))
    return list(await tenant.db.scalars(query.order_by(Feedback.id.desc())))


async def get_most_severe(tenant: Tenant, sends: list[EmailSend]) -> dict[UUID, Feedback]:
    """The most severe report about each mail. A refusal no longer counts once a retry was accepted."""
    found = await tenant.db.scalars(select(Feedback).where(Feedback.email_send_id.in_([send.id for send in sends])))
    accepted = {send.id for send in sends if send.status is SendStatus.SENT}
    valid = [each for each in found if each.reporter != MAIL_SERVER or each.email_send_id not in accepted]
    return {each.email_send_id: each for each in sorted(valid, key=lambda each: list(FeedbackKind).index(each.kind))}


async def _count_soft_bounces(tenant: Tenant, email: str) -> int:
    """Counts by when the mails were queued, so the reports may come at any time. Reactivating starts afresh."""
    since, subscriber = clock.now() - timedelta(days=SOFT_BOUNCE_DAYS), await subscribers.find_by_email(tenant, email)
    if subscriber and subscriber.status is Status.ACTIVE:
        since = max(since, subscriber.status_changed_at)
    counting = select(func.count(Feedback.id)).filter_by(email=email, kind=FeedbackKind.SOFT_BOUNCE)
    return (await tenant.db.scalars(counting.where(Feedback.mailed_at >= since))).one()


def _soften_if_forwarded(report: Report, email: str) -> Report:
    """A hard bounce of an address that ours forwards to counts as soft, as ours may forward to others too."""
    is_about_another = report.recipients and not report.recipients & {email, addresses.to_ascii(email)}
    if report.kind is FeedbackKind.HARD_BOUNCE and is_about_another:
        return replace(
            report, kind=FeedbackKind.SOFT_BOUNCE, summary=f"For an address it forwards to: {report.summary}"
        )
    return report


def _make_storable(text: str) -> str:
    return text.replace("\x00", "").encode(errors="replace").decode()
