"""The mail log: every mail of an organization, and what became of it."""

from typing import Annotated
from uuid import UUID

from sqlalchemy import ColumnElement, Select, and_, or_, select

from app.audience import subscribers
from app.core.inputs import Input, line, one_of
from app.core.paging import Page, Slice, Window, page_of, slice_of
from app.models.handles import Tenant
from app.models.mail import Campaign, EmailSend, Origin, SendStatus


class Filter(Input):
    q: Annotated[str, line(300)] = ""
    status: Annotated[SendStatus | None, one_of(SendStatus, required=False)] = None
    origin: Annotated[Origin | None, one_of(Origin, required=False)] = None

    def __bool__(self) -> bool:
        return bool(self.q or self.status or self.origin)


async def page(tenant: Tenant, wanted: Filter, cursor: str | None) -> Page[EmailSend]:
    return await page_of(tenant.db, await _query(tenant, wanted), cursor)


async def listed(tenant: Tenant, wanted: Filter, window: Window) -> Slice[EmailSend]:
    return await slice_of(tenant.db, await _query(tenant, wanted), window)


async def campaign_names(tenant: Tenant, mails: list[EmailSend]) -> dict[UUID, str]:
    naming = select(Campaign.id, Campaign.name).where(Campaign.id.in_({mail.campaign_id for mail in mails} - {None}))
    return dict((await tenant.db.execute(naming)).all())


async def _query(tenant: Tenant, wanted: Filter) -> Select[EmailSend]:
    query = select(EmailSend).filter_by(
        **{name: value for name, value in vars(wanted).items() if value and name != "q"}
    )
    if wanted.origin not in (None, Origin.CAMPAIGN):
        query = query.filter_by(campaign_id=None)  # Says the same again, for the sake of an index.
    return query.where(await _matching(tenant, wanted.q)) if wanted.q else query


async def _matching(tenant: Tenant, words: str) -> ColumnElement[bool]:
    # A subscriber's whole address is found by index. Anything else reads the log from its newest end.
    if subscriber := await subscribers.by_email(tenant, words.lower()):
        single = and_(EmailSend.campaign_id.is_(None), EmailSend.to_address == subscriber.email)
        return or_(EmailSend.subscriber_id == subscriber.id, single)
    campaigns = select(Campaign.id).where(Campaign.name.icontains(words, autoescape=True))
    texts = (EmailSend.to_address, EmailSend.subject, EmailSend.template_slug)
    return or_(*(text.icontains(words, autoescape=True) for text in texts), EmailSend.campaign_id.in_(campaigns))
