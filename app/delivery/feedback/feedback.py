"""Bounces and complaints, from whichever source. Reports may repeat and come in any order, with the same result."""

from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import UUID

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import undefer

from app.audience.consent import consent
from app.audience.subscribers import subscribers
from app.core import clock
from app.core.db.database import Database
from app.core.text import addresses
from app.mail.bounces import mail_tokens, reports
from app.mail.bounces.reports import Report
from app.models.accounts import Organization
from app.models.activity import EngagementType, Hit
from app.models.audience import Status
from app.models.handles import Actor, Source, Tenant, across_tenants
from app.models.mail import Campaign, EmailSend, SendStatus
from app.models.sending import Feedback, FeedbackKind

ACTOR = Actor(Source.FEEDBACK)
# The reporter of a refusal that came while the mail was being handed over.
MAIL_SERVER = "The mail server"
SOFT_BOUNCES, SOFT_BOUNCE_DAYS = 3, 30
_EVIDENCE_CHARACTERS = 20_000
_COUNTED = {FeedbackKind.HARD_BOUNCE: Campaign.bounced_count, FeedbackKind.COMPLAINT: Campaign.complained_count}


@dataclass(frozen=True)
class FeedbackEvent:
    """A report whose sender is already known to be genuine. One from a tenant's own source is only about `within`."""

    report: Report
    reporter: str
    evidence: str
    mail_id: UUID | None
    provider_id: str | None = None
    within: UUID | None = None


@dataclass(frozen=True)
class Effect:
    kind: FeedbackKind
    is_news: bool


async def process(database: Database, heard: FeedbackEvent) -> Effect | None:
    """None if it is about no mail of ours."""
    if not heard.mail_id and not heard.provider_id:
        return None
    finding = select(EmailSend).filter_by(
        **{"id": heard.mail_id} if heard.mail_id else {"provider_message_id": heard.provider_id}
    )
    async with across_tenants(database, ACTOR) as platform:
        send = await platform.db.scalar(finding.filter_by(organization_id=heard.within) if heard.within else finding)
        if not send:
            return None
        tenant = await platform.tenant(await platform.db.get_one(Organization, send.organization_id))
        report = _for_address(heard.report, send.to_address)
        return Effect(report.kind, await record(tenant, send, report, heard.reporter, heard.evidence))


async def process_returned(
    database: Database, returned: reports.ReturnedMail, within: UUID | None = None
) -> Effect | None:
    """Anyone can write such a mail, so it counts only if it holds the token of a mail that we sent."""
    mail_id = mail_tokens.find_mail_id(database.settings, returned.text)
    if not returned.report:
        return None
    return await process(
        database, FeedbackEvent(returned.report, "A returned mail", returned.text, mail_id, within=within)
    )


async def record(
    tenant: Tenant, send: EmailSend, report: Report, reporter: str, evidence: str, *, counts: bool = True
) -> bool:
    """Whether it is news. Without `counts`, the caller adds it to the campaign's tally."""
    if not (email := send.to_address):
        return False  # The person was erased.
    await tenant.sql("SELECT pg_advisory_xact_lock(hashtext(CAST(:org AS uuid) || CAST(:email AS text)))", email=email)
    adding = insert(Feedback).values(
        organization_id=send.organization_id,
        email_send_id=send.id,
        campaign_id=send.campaign_id,
        email=email,
        mailed_at=send.created_at,
        kind=report.kind,
        reporter=reporter,
        summary=(summary := _storable(report.summary[:500])),
        evidence="" if report.kind is FeedbackKind.DELIVERED else _storable(evidence[:_EVIDENCE_CHARACTERS]),
    )
    if not await tenant.db.scalar(adding.on_conflict_do_nothing().returning(Feedback.id)):
        return False
    if report.kind is FeedbackKind.COMPLAINT:
        await consent.suppress(tenant, email, Status.COMPLAINED, summary, also=send.subscriber_id)
    elif report.kind is FeedbackKind.HARD_BOUNCE:
        await consent.suppress(tenant, email, Status.BOUNCED, summary)
    elif report.kind is FeedbackKind.SOFT_BOUNCE and await _soft_bounces(tenant, email) >= SOFT_BOUNCES:
        why = f"{SOFT_BOUNCES} mails bounced within {SOFT_BOUNCE_DAYS} days. {summary}"
        await consent.suppress(tenant, email, Status.BOUNCED, why)
    elif report.kind is FeedbackKind.DELIVERED and send.campaign_id:
        tenant.db.add(Hit(email_send_id=send.id, deed=EngagementType.DELIVERED))
    if counts and send.campaign_id and (column := _COUNTED.get(report.kind)) is not None:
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
    """The gravest report about each mail. A refusal no longer counts once a retry was taken."""
    found = await tenant.db.scalars(select(Feedback).where(Feedback.email_send_id.in_([send.id for send in sends])))
    taken = {send.id for send in sends if send.status is SendStatus.SENT}
    valid = [each for each in found if each.reporter != MAIL_SERVER or each.email_send_id not in taken]
    return {each.email_send_id: each for each in sorted(valid, key=lambda each: list(FeedbackKind).index(each.kind))}


async def _soft_bounces(tenant: Tenant, email: str) -> int:
    """By when the mails were queued, so that it does not matter when the reports come. Reactivating starts afresh."""
    since, subscriber = clock.now() - timedelta(days=SOFT_BOUNCE_DAYS), await subscribers.find_by_email(tenant, email)
    if subscriber and subscriber.status is Status.ACTIVE:
        since = max(since, subscriber.status_changed_at)
    counting = select(func.count(Feedback.id)).filter_by(email=email, kind=FeedbackKind.SOFT_BOUNCE)
    return (await tenant.db.scalars(counting.where(Feedback.mailed_at >= since))).one()


def _for_address(report: Report, email: str) -> Report:
    """An address that forwards to one that is gone may forward to others too."""
    is_about_another = report.recipients and not report.recipients & {email, addresses.to_ascii(email)}
    if report.kind is FeedbackKind.HARD_BOUNCE and is_about_another:
        return replace(
            report, kind=FeedbackKind.SOFT_BOUNCE, summary=f"For an address it forwards to: {report.summary}"
        )
    return report


def _storable(text: str) -> str:
    return text.replace("\x00", "").encode(errors="replace").decode()
