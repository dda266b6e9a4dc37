"""Campaigns: drafts, audiences, and sending, scheduling and stopping them."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias
from uuid import UUID

from litestar import Controller, delete, get, post, route
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import UNSET, Struct, UnsetType

from app.accounts.permissions import Scope
from app.audience.segments import selection
from app.audience.segments.rules import Match
from app.audience.segments.selection import Audience
from app.audience.tags import tag_references
from app.campaigns.drafts import drafts
from app.campaigns.drafts.drafts import CampaignDetails
from app.campaigns.sending import lifecycle, scheduling, sending
from app.campaigns.sending.scheduling import Occurrence, SendTime
from app.core.errors import Conflict, Invalid
from app.core.text.words import pluralize
from app.delivery import holds
from app.models import mail
from app.models.handles import Tenant
from app.models.mail import CampaignStatus
from app.web.access import CHANGES_NOTHING, needs
from app.web.api.bodies import Body, InputBody
from app.web.api.campaigns.campaign_content import CampaignParts
from app.web.api.parameters import CurrentWindow, TagReferences
from app.web.api.resources import Expandable, Listing
from app.web.request_context import CurrentTenant

Name: TypeAlias = Annotated[str, CampaignDetails.limits()["name"]]
StatusFilter = Literal["draft", "scheduled", "sending", "paused", "sent", "completed", "cancelled", "failed"]


class CampaignStats(Struct):
    total_recipients: int
    sent_count: int
    failed_count: int
    pending_count: int
    send_progress: float


class Campaign(Expandable):
    id: str
    name: str
    template_id: str
    tag_filter: dict[str, Any] | None
    status: CampaignStatus
    stats: CampaignStats
    scheduled_at: datetime | None
    started_at: datetime | None
    completed_at: datetime | None
    created_at: datetime
    updated_at: datetime
    skipped_count: int | UnsetType = UNSET
    bounced_count: int | UnsetType = UNSET
    complained_count: int | UnsetType = UNSET
    pause_reason: str | UnsetType | None = UNSET
    waiting_reason: str | UnsetType | None = UNSET
    schedule_problem: str | UnsetType | None = UNSET
    time_zone: str | UnsetType | None = UNSET
    tracking: bool | UnsetType = UNSET
    utm: dict[str, str] | UnsetType = UNSET


class Sending(Struct):
    campaign_id: str
    status: CampaignStatus
    total_recipients: int
    message: str


class RecipientCount(Struct):
    count: int


class TagFilter(Body):
    include_tags: TagReferences | None = None
    exclude_tags: TagReferences | None = None
    match: Match = Match.ANY
    segments: list[UUID] | None = None
    exclude_segments: list[UUID] | None = None
    not_opened: UUID | None = None


class NewCampaign(CampaignParts, kw_only=True):
    name: Name
    tag_filter: TagFilter | None = None


class CampaignChange(CampaignParts):
    name: Name | None = None
    tag_filter: TagFilter | None = None


class SendOptions(InputBody[SendTime]):
    batch_size: int | None = None
    scheduled_at: str | None = None
    time_zone: str | None = None
    occurrence: Occurrence | None = None


class CampaignsController(Controller):
    path = "/campaigns"
    tags = ("Campaigns",)

    @get(opt=needs(Scope.READ_CAMPAIGNS))
    async def index(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        status: FromQuery[StatusFilter | None] = None,
        sort_by: FromQuery[Literal["created_at", "name"]] = "created_at",
        sort_desc: FromQuery[bool] = True,
    ) -> Listing[Campaign]:
        """List campaigns. The filter `completed` means `sent`."""
        wanted = CampaignStatus(status.replace("completed", "sent")) if status else None
        found = await drafts.list_slice(tenant, wanted, replace(window, by=sort_by, descending=sort_desc))
        return Listing([_serialize(tenant, row) for row in found.rows], found.total, found.cursor)

    @post(opt=needs(Scope.WRITE_CAMPAIGNS))
    async def create(self, tenant: CurrentTenant, data: JSONBody[NewCampaign]) -> Campaign:
        """Create a draft. Give a `template_id`, or a `subject` and a `body`. With no tag to include, it is for every
        active subscriber."""
        details = CampaignDetails(name=data.name, **data.tracking_values())
        content = await data.to_content(tenant, None)
        if not content:
            raise Invalid(template_id="Give a template_id, or a subject and a body.")
        audience = await _to_audience(tenant, data.tag_filter)
        return _serialize(tenant, await drafts.create(tenant, details, audience, content))

    @post("/count-recipients", status_code=200, opt=needs(Scope.READ_CAMPAIGNS, CHANGES_NOTHING))
    async def count(self, tenant: CurrentTenant, data: JSONBody[TagFilter]) -> RecipientCount:
        """Count an audience."""
        return RecipientCount(await selection.count(tenant, await _to_audience(tenant, data, within="")))

    @get("/{campaign_id:uuid}", opt=needs(Scope.READ_CAMPAIGNS))
    async def show(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Get a campaign. Skipped recipients are neither sent, failed nor pending."""
        return _serialize(tenant, await tenant.get(mail.Campaign, campaign_id))

    @route("/{campaign_id:uuid}", http_method=["PUT", "PATCH"], opt=needs(Scope.WRITE_CAMPAIGNS))
    async def update(
        self, tenant: CurrentTenant, campaign_id: FromPath[UUID], data: JSONBody[CampaignChange]
    ) -> Campaign:
        """Change a draft. A `tag_filter` replaces the old one."""
        campaign = await drafts.lock_draft(tenant, campaign_id)
        details = CampaignDetails.from_row(campaign, name=data.name, **data.tracking_values())
        audience = await _to_audience(tenant, data.tag_filter) if data.tag_filter else Audience(**campaign.audience)
        await drafts.update(tenant, campaign_id, details, audience, await data.to_content(tenant, campaign))
        await tenant.db.flush()
        return _serialize(tenant, campaign)

    @delete("/{campaign_id:uuid}", opt=needs(Scope.WRITE_CAMPAIGNS))
    async def destroy(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> None:
        """Delete a draft."""
        await drafts.delete(tenant, campaign_id)

    @post("/{campaign_id:uuid}/send", status_code=202, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def send(
        self, tenant: CurrentTenant, campaign_id: FromPath[UUID], data: JSONBody[SendOptions | None] = None
    ) -> Sending:
        """Send a draft, now or at `scheduled_at`. A time without an offset is in `time_zone`, or else the
        organization's. Call it again to reschedule. `batch_size` is accepted and not used."""
        if (await tenant.get(mail.Campaign, campaign_id, lock=True)).started_at:
            raise Conflict("This campaign has already been sent.")
        if not data or data.scheduled_at is None:
            if data and (data.time_zone or data.occurrence):
                raise Invalid(scheduled_at="Give the time, or leave out time_zone and occurrence to send it now.")
            return _serialize_sending(campaign_id, (await sending.send(tenant, campaign_id)).recipient_count)
        when = data.to_input(time_zone=data.time_zone or tenant.organization.time_zone)
        campaign = await scheduling.schedule(tenant, campaign_id, when)
        recipients = await selection.count(tenant, Audience(**campaign.audience))
        message = f"Scheduled for {when.moment():%Y-%m-%dT%H:%M:%SZ}."
        return Sending(str(campaign_id), campaign.status, recipients, message)

    @post("/{campaign_id:uuid}/unschedule", status_code=200, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def unschedule(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Make a scheduled campaign a draft again."""
        return _serialize(tenant, await scheduling.unschedule(tenant, campaign_id))

    @post("/{campaign_id:uuid}/resend", opt=needs(Scope.WRITE_CAMPAIGNS))
    async def resend(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Draft a resend to those who did not open a campaign."""
        return _serialize(tenant, await drafts.resend(tenant, await tenant.get(mail.Campaign, campaign_id)))

    @post("/{campaign_id:uuid}/cancel", status_code=200, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def cancel(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Cancel a campaign that is scheduled or sending. Mail stops within about a second, and the rest is skipped."""
        return _serialize(tenant, await lifecycle.cancel(tenant, campaign_id))

    @post("/{campaign_id:uuid}/pause", status_code=200, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def pause(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Pause a campaign."""
        return _serialize(tenant, await lifecycle.pause(tenant, campaign_id))

    @post("/{campaign_id:uuid}/resume", status_code=200, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def resume(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Resume a paused campaign."""
        return _serialize(tenant, await lifecycle.resume(tenant, campaign_id))

    @post("/{campaign_id:uuid}/retry", status_code=202, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def retry(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Sending:
        """Retry a campaign's failed mails. Nobody who got it gets it again."""
        return _serialize_sending(campaign_id, await lifecycle.retry_failed(tenant, campaign_id))

    @post("/{campaign_id:uuid}/duplicate", opt=needs(Scope.WRITE_CAMPAIGNS))
    async def duplicate(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Campaign:
        """Copy a campaign into a new draft."""
        return _serialize(tenant, await drafts.duplicate(tenant, await tenant.get(mail.Campaign, campaign_id)))


async def _to_audience(tenant: Tenant, given: TagFilter | None, within: str = "tag_filter.") -> Audience:
    given = given or TagFilter()
    include = await tag_references.get_many(tenant, given.include_tags or [], f"{within}include_tags")
    exclude = await tag_references.get_many(tenant, given.exclude_tags or [], f"{within}exclude_tags")
    return Audience(
        include=[tag.id for tag in include],
        match=given.match,
        exclude=[tag.id for tag in exclude],
        segments=given.segments or [],
        exclude_segments=given.exclude_segments or [],
        not_opened=given.not_opened,
    )


def _serialize_sending(campaign_id: UUID, recipients: int) -> Sending:
    message = f"Sending to {pluralize(recipients, 'subscriber')}."
    return Sending(str(campaign_id), CampaignStatus.SENDING, recipients, message)


def _serialize(tenant: Tenant, campaign: mail.Campaign) -> Campaign:
    audience, total = campaign.audience, campaign.recipient_count
    tag_filter = {"include_tags": audience["include"], "exclude_tags": audience["exclude"], "match": audience["match"]}
    by_segment = {name: audience[name] for name in ("segments", "exclude_segments", "not_opened") if audience.get(name)}
    settled = min(total, campaign.settled_count)
    hold = holds.find(tenant.organization, tenant.settings)
    is_waiting = campaign.status in (CampaignStatus.SCHEDULED, CampaignStatus.SENDING)
    return Campaign.from_row(
        campaign,
        template_id=str(campaign.template_id or campaign.sent_template_id or ""),
        tag_filter=tag_filter | by_segment if audience["include"] or audience["exclude"] or by_segment else None,
        stats=CampaignStats(total, campaign.sent_count, campaign.failed_count, total - settled, settled / (total or 1)),
        completed_at=campaign.sent_at,
        waiting_reason=hold.reason if hold and is_waiting else campaign.waiting_reason,
        time_zone=campaign.scheduled_zone,
        tracking=campaign.is_tracked and bool(campaign.started_at or tenant.organization.tracking),
        utm={name.removeprefix("utm_"): value for name, value in campaign.utm.items()},
    )
