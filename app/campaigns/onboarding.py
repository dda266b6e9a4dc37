"""The checklist of first steps that a new organization sees on its overview."""

from dataclasses import dataclass

from app.models.audience import Subscriber, Tag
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
    return Checklist(
        has_address=bool(tenant.organization.postal_address),
        has_topic=await tenant.exists(Tag, is_public=True),
        has_subscribers=await tenant.exists(Subscriber),
        has_draft=await tenant.exists(Campaign),
        has_sent=await tenant.exists(Campaign, Campaign.status != CampaignStatus.DRAFT),
    )
