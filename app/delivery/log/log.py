"""The mail log: every mail of an organization, and what became of it."""

from collections.abc import AsyncIterator
from datetime import datetime, timedelta
from typing import Annotated, NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, Select, and_, case, func, or_, select, union

from app.audience.subscribers import subscribers
from app.core.db import search
from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.inputs import Input, one_of, optional_reference
from app.core.text import addresses, spreadsheets
from app.delivery import sends
from app.delivery.feedback import feedback
from app.events import TRIGGER_EVENTS
from app.models.audience import FormerAddress
from app.models.automations import Sequence, Trigger
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.models.outgoing import EmailSend, Origin, SendStatus
from app.models.sending import Feedback, FeedbackKind

_SLACK = timedelta(hours=12)
# What the log calls a trigger, which need not have a name.
_TRIGGER_LABEL = func.coalesce(
    func.nullif(Trigger.name, ""), func.nullif(Trigger.description, ""), case(TRIGGER_EVENTS, value=Trigger.event_type)
)
EXPORT_COLUMNS = (
    "email",
    "outcome",
    "reason",
    "afterwards",
    "report",
    "tries",
    "queued_at",
    "sent_at",
    "origin",
    "campaign",
    "subject",
    "automation",
)


class DeferredMail(NamedTuple):
    mails: int
    next_try: datetime
    reason: str | None


class Filter(Input):
    q: Annotated[str, search.query] = ""
    status: Annotated[SendStatus | None, one_of(SendStatus, required=False)] = None
    origin: Annotated[Origin | None, one_of(Origin, required=False)] = None
    afterwards: Annotated[FeedbackKind | None, one_of(FeedbackKind, required=False)] = None
    campaign: Annotated[UUID | None, optional_reference] = None

    def __bool__(self) -> bool:
        return any(vars(self).values())


async def list_page(tenant: Tenant, wanted: Filter, cursor: str | None) -> Page[EmailSend]:
    return await fetch_page(tenant.db, await _build_query(tenant, wanted), cursor)


async def list_slice(tenant: Tenant, wanted: Filter, window: Window) -> Slice[EmailSend]:
    return await fetch_slice(tenant.db, await _build_query(tenant, wanted), window)


async def find_deferred(tenant: Tenant, campaign: Campaign) -> DeferredMail | None:
    """How many of a campaign's mails a server has deferred, and when and why the next is tried."""
    if campaign.status is not CampaignStatus.SENDING:
        return None
    is_later = and_(EmailSend.due_at > func.now(), EmailSend.due_at < sends.HELD_UNTIL)
    is_deferred = and_(EmailSend.campaign_id == campaign.id, EmailSend.status == SendStatus.QUEUED, is_later)
    count = select(func.count(EmailSend.id)).where(is_deferred).correlate(None).scalar_subquery()
    first = select(count, EmailSend.due_at, EmailSend.reason).where(is_deferred).order_by(EmailSend.due_at).limit(1)
    row = (await tenant.db.execute(first)).first()
    return DeferredMail(*row) if row else None


async def get_campaign_names(tenant: Tenant, mails: list[EmailSend]) -> dict[UUID, str]:
    naming = select(Campaign.id, Campaign.name).where(Campaign.id.in_({mail.campaign_id for mail in mails} - {None}))
    return dict((await tenant.db.execute(naming)).all())


async def get_automation_names(tenant: Tenant, mails: list[EmailSend]) -> dict[UUID, str]:
    """The names of the triggers and sequences behind these mails, by id. Deleted ones are missing."""
    if not (ids := {mail.automation_id for mail in mails} - {None}):
        return {}
    triggers = await tenant.db.scalars(select(Trigger).where(Trigger.id.in_(ids)))
    sequences = await tenant.db.scalars(select(Sequence).where(Sequence.id.in_(ids)))
    return {each.id: each.label for each in triggers} | {each.id: each.name for each in sequences}


async def export(tenant: Tenant, wanted: Filter) -> AsyncIterator[bytes]:
    yield spreadsheets.render_csv([EXPORT_COLUMNS])
    query = (await _build_query(tenant, wanted)).order_by(EmailSend.created_at, EmailSend.id)
    async for part in (await tenant.db.stream_scalars(query)).partitions(1_000):
        mails = list(part)
        names, reports = await get_campaign_names(tenant, mails), await feedback.get_most_severe(tenant, mails)
        names |= await get_automation_names(tenant, mails)
        yield spreadsheets.render_csv(_to_cells(mail, names, reports.get(mail.id)) for mail in mails)


def _to_cells(mail: EmailSend, names: dict[UUID, str], report: Feedback | None) -> list[str]:
    afterwards = (report.kind, report.summary) if report else (None, None)
    times = (mail.created_at.isoformat(), mail.sent_at and mail.sent_at.isoformat())
    about = (
        mail.campaign_id and names[mail.campaign_id],
        mail.subject,
        mail.automation_id and names.get(mail.automation_id),
    )
    cells = (mail.to_address, mail.status, mail.reason, *afterwards, mail.attempts, *times, mail.origin, *about)
    return ["" if cell is None else str(cell) for cell in cells]


async def _build_query(tenant: Tenant, wanted: Filter) -> Select[EmailSend]:
    equal = {"status": wanted.status, "origin": wanted.origin, "campaign_id": wanted.campaign}
    query = select(EmailSend).filter_by(**{name: value for name, value in equal.items() if value})
    started_at = (await tenant.get(Campaign, wanted.campaign)).started_at if wanted.campaign else None
    if started_at:
        # Its rows were made then, so the index need not be read from today back.
        query = query.where(EmailSend.created_at.between(started_at - _SLACK, started_at + _SLACK))
    if wanted.afterwards:
        query = query.where(EmailSend.id.in_(select(Feedback.email_send_id).filter_by(kind=wanted.afterwards)))
    if wanted.origin not in (None, Origin.CAMPAIGN):
        query = query.filter_by(campaign_id=None)  # Says the same again, for the sake of an index.
    return query.where(await _build_search(tenant, wanted.q)) if wanted.q else query


async def _build_search(tenant: Tenant, words: str) -> ColumnElement[bool]:
    # A subscriber's whole address is found by index. Anything else reads the log from its newest end.
    if subscriber := await subscribers.find_by_email(tenant, addresses.as_stored(words)):
        single = and_(EmailSend.campaign_id.is_(None), EmailSend.to_address == subscriber.email)
        # Not the mail of someone who had the address before and moved away.
        vacated = select(FormerAddress.id).filter_by(email=subscriber.email)
        is_earlier = vacated.where(FormerAddress.created_at >= EmailSend.created_at).exists()
        return or_(EmailSend.subscriber_id == subscriber.id, and_(single, ~is_earlier))
    subjects = (version["subject"].astext for version in (Campaign.content, Campaign.content_b))
    campaigns = select(Campaign.id).where(search.contains(words, Campaign.name, *subjects))
    texts = (EmailSend.to_address, EmailSend.subject, EmailSend.template_slug)
    automations = union(
        select(Trigger.id).where(search.contains(words, _TRIGGER_LABEL)),
        select(Sequence.id).where(search.contains(words, Sequence.name)),
    )
    named = or_(EmailSend.campaign_id.in_(campaigns), EmailSend.automation_id.in_(automations))
    return or_(search.contains(words, *texts), named)
