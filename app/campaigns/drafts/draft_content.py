"""A campaign's subject and body, in one version or in the two of an A/B test."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Any

from sqlalchemy.orm import undefer

from app.audience.preferences import appearance
from app.campaigns.templates import templates
from app.core.errors import Conflict
from app.core.inputs import Input, line, one_of, text, whole_number
from app.mail.rendering.content import Content
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, Format, Layout, Template

# Loads what `frozen_versions` reads.
WITH_VERSIONS = (undefer(Campaign.content), undefer(Campaign.content_b))


class VariedPart(StrEnum):
    """What differs between the two versions of an A/B test."""

    NOTHING = "nothing"
    SUBJECT = "subject"
    CONTENT = "content"


class Metric(StrEnum):
    OPENS = "opens"
    CLICKS = "clicks"


class DraftContent(Input):
    """What the editor holds, stored in `Campaign.writing`. It may be unfinished: sending checks that it is complete."""

    subject: Annotated[str, line(500)] = ""
    preview_text: Annotated[str, line(500)] = ""
    body: Annotated[str, text(500_000, strip=False)] = ""
    format: Annotated[Format, one_of(Format)] = Format.MARKDOWN
    layout: Annotated[Layout, one_of(Layout)] = Layout.CARD
    tested: Annotated[VariedPart, one_of(VariedPart)] = VariedPart.NOTHING
    subject_b: Annotated[str, line(500)] = ""
    body_b: Annotated[str, text(500_000, strip=False)] = ""
    test_share: Annotated[int, whole_number(2, 100)] = 20
    test_hours: Annotated[int, whole_number(1, 168)] = 4
    test_metric: Annotated[Metric, one_of(Metric)] = Metric.OPENS

    @classmethod
    def from_template(cls, source: Template | Content) -> "DraftContent":
        return cls(**{name: getattr(source, name) for name in ("subject", "preview_text", "body", "format", "layout")})

    def test_json(self) -> dict[str, Any] | None:
        if self.tested is VariedPart.NOTHING:
            return None
        subjects = [self.subject, self.subject_b if self.tested is VariedPart.SUBJECT else self.subject]
        return {
            "tested": self.tested,
            "subjects": subjects,
            "share": self.test_share,
            "hours": self.test_hours,
            "metric": self.test_metric,
        }

    async def versions(self, tenant: Tenant) -> list[Content]:
        first = Content.from_source(self, await appearance.get_brand(tenant), tenant.organization.time_zone)
        others = {
            VariedPart.SUBJECT: replace(first, subject=self.subject_b),
            VariedPart.CONTENT: replace(first, body=self.body_b),
        }
        return [first, others[self.tested]] if self.tested in others else [first]


async def get(tenant: Tenant, campaign: Campaign) -> DraftContent:
    """The campaign's own text, or else its template's. Once it is sent, that is the template as it was then."""
    await refresh(tenant, campaign)
    if campaign.writing is not None:
        return DraftContent(**campaign.writing)
    if campaign.content:
        return DraftContent.from_template(Content.from_json(campaign.content))
    if campaign.template_id:
        return DraftContent.from_template(await tenant.get(Template, campaign.template_id))
    return DraftContent()


async def list_versions(tenant: Tenant, campaign: Campaign) -> list[Content]:
    """The one or two versions to send. Once it is scheduled or sent, no change to a template or brand affects them."""
    if campaign.status is not CampaignStatus.DRAFT:
        await refresh(tenant, campaign)
        return frozen_versions(campaign)
    if campaign.template_id:
        templates.require_active(await tenant.get(Template, campaign.template_id))
    return await (await get(tenant, campaign)).versions(tenant)


def frozen_versions(campaign: Campaign) -> list[Content]:
    return [Content.from_json(stored) for stored in (campaign.content, campaign.content_b) if stored]


async def refresh(tenant: Tenant, campaign: Campaign) -> None:
    """Loads the campaign's large columns, which are deferred."""
    await tenant.db.flush()
    await tenant.db.refresh(campaign, ["writing", "content", "content_b"])


def require_draft(campaign: Campaign) -> None:
    if campaign.status is CampaignStatus.SCHEDULED:
        raise Conflict("This campaign is scheduled. Unschedule it to change it.")
    if campaign.status is not CampaignStatus.DRAFT:
        raise Conflict("This campaign has already been sent, so it can no longer be changed.")
