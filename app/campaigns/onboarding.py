"""The checklist of first steps that a new organization sees on its overview."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, select

from app.models.audience import Subscriber, Tag
from app.models.base import TenantRow
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus


@dataclass(frozen=True)
class Checklist:
    has_address: bool
    has_topic: bool
    has_subscribers: bool
    has_draft: bool
    has_sent: bool

    @property
    def done(self) -> int:
        return sum(vars(self).values())

    @property
    def total(self) -> int:
        return len(vars(self))


async def get_checklist(tenant: Tenant) -> Checklist:
    async def has(model: type[TenantRow], *conditions: ColumnElement[bool]) -> bool:
        return await tenant.db.scalar(select(model.id).where(*conditions).limit(1)) is not None

    return Checklist(
        has_address=bool(tenant.organization.postal_address),
        has_topic=await has(Tag, Tag.is_public.is_(True)),
        has_subscribers=await has(Subscriber),
        has_draft=await has(Campaign),
        has_sent=await has(Campaign, Campaign.status != CampaignStatus.DRAFT),
    )
