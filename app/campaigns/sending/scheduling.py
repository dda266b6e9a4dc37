"""Sending later. The text is fixed when it is scheduled, and the audience when it is sent."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated
from uuid import UUID
from zoneinfo import ZoneInfo

from dateutil import tz
from sqlalchemy import Select, select

from app import events
from app.accounts import organizations
from app.campaigns.sending import sending
from app.core import clock
from app.core.db.database import Database
from app.core.db.queue import Job
from app.core.errors import Conflict, Invalid
from app.core.inputs import BadValue, Change, Input, one_of
from app.delivery import holds, notices
from app.models.accounts import Organization
from app.models.handles import Platform, Tenant, as_tenant
from app.models.mail import Campaign, CampaignStatus

# For a program that means "now", and for the minute that has just begun.
_GRACE = timedelta(minutes=1)
_MAX_AHEAD = timedelta(days=2 * 366)


class Occurrence(StrEnum):
    FIRST = "first"
    SECOND = "second"


def _validate_time(value: str) -> str:
    value = value.strip()
    with suppress(ValueError):
        if len(value) >= len("2027-01-15T09:00") and 2000 < datetime.fromisoformat(value).year < 9000:
            return value
    raise BadValue("Enter a date and a time, like 2027-01-15T09:00.")


class SendTime(Input):
    """When to send. A time with no offset is in `time_zone`. `occurrence` picks between repeated hours."""

    scheduled_at: Annotated[str, _validate_time]
    time_zone: Annotated[str, organizations.validate_time_zone]
    occurrence: Annotated[Occurrence | None, one_of(Occurrence, required=False)] = None

    def candidates(self) -> list[datetime]:
        """The moments at which the zone's clocks show this time: one, or around a clock change none or two."""
        given, zone = datetime.fromisoformat(self.scheduled_at), ZoneInfo(self.time_zone)
        if given.tzinfo:
            return [given.astimezone(zone)]
        first, second = (given.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return [] if not tz.datetime_exists(first) else [first, second][: 1 + (first.utcoffset() != second.utcoffset())]

    def moment(self) -> datetime:
        candidates, given = self.candidates(), datetime.fromisoformat(self.scheduled_at)
        local_time = f"{given:%H:%M} on {given.day} {given:%b %Y}"
        if not candidates:
            zone = ZoneInfo(self.time_zone)
            later = given.replace(tzinfo=zone).astimezone(UTC).astimezone(zone)
            problem = f"{local_time} does not exist in {self.time_zone}, as the clocks go forward."
            raise Invalid(scheduled_at=f"{problem} Choose another time, such as {later:%H:%M}.")
        if len(candidates) == 2 and not self.occurrence:
            problem = f"{local_time} occurs twice in {self.time_zone}, as the clocks go back."
            raise Invalid(occurrence=f"{problem} Choose the first or the second.")
        return candidates[-1 if self.occurrence is Occurrence.SECOND else 0].astimezone(UTC)


async def schedule(tenant: Tenant, campaign_id: UUID, when: SendTime, review: sending.Review | None = None) -> Campaign:
    """Schedules a draft, or moves a scheduled campaign to another time."""
    campaign, moment = await tenant.get(Campaign, campaign_id, lock=True), when.moment()
    if campaign.started_at:
        raise Conflict("This campaign has already been sent.")
    if moment < clock.now() - _GRACE:
        now = clock.now().astimezone(ZoneInfo(when.time_zone))
        raise Invalid(scheduled_at=f"This time has passed. In {when.time_zone} it is now {now.day} {now:%b %Y, %H:%M}.")
    if moment > clock.now() + _MAX_AHEAD:
        raise Invalid(scheduled_at="Choose a time within two years.")
    await sending.freeze(tenant, campaign, review)
    holds.expect_provider(tenant)
    change = Change(campaign.scheduled_at, moment)
    events.audit(tenant, "campaign.scheduled", campaign, name=campaign.name, scheduled_at=change)
    campaign.status, campaign.scheduled_at, campaign.scheduled_zone = CampaignStatus.SCHEDULED, moment, when.time_zone
    await tenant.db.flush()
    return campaign


async def unschedule(tenant: Tenant, campaign_id: UUID) -> Campaign:
    campaign = await tenant.get(Campaign, campaign_id, lock=True)
    if campaign.started_at:
        raise Conflict("This campaign has already started, so it can only be paused or cancelled.")
    if campaign.status is CampaignStatus.SCHEDULED:
        events.audit(tenant, "campaign.unscheduled", campaign, name=campaign.name)
        campaign.status, campaign.last_scheduled_at = CampaignStatus.DRAFT, campaign.scheduled_at
        campaign.scheduled_at = campaign.content = campaign.content_b = campaign.test = None
        await tenant.db.flush()
    return campaign


def find_send_time(campaign: Campaign) -> SendTime | None:
    """The time that the campaign is scheduled for. For an unscheduled one, its earlier time if that is still ahead."""
    moment, zone = campaign.scheduled_at or campaign.last_scheduled_at, campaign.scheduled_zone
    if not moment or not zone or (not campaign.scheduled_at and moment < clock.now()):
        return None
    local = moment.astimezone(ZoneInfo(zone))
    when = SendTime(scheduled_at=f"{local:%Y-%m-%dT%H:%M}", time_zone=zone)
    if len(when.candidates()) == 2:
        when.occurrence = Occurrence.SECOND if local.fold else Occurrence.FIRST
    return when


async def enqueue_due(platform: Platform) -> None:
    for campaign in await platform.db.scalars(_select_due()):
        ids = {"organization_id": campaign.organization_id, "campaign_id": campaign.id}
        platform.transaction.enqueue(Job.START_CAMPAIGN, **ids)


async def start(database: Database, organization_id: UUID, campaign_id: UUID) -> None:
    """The job that starts a due campaign, however late. One that cannot go becomes a draft, and the owners are told."""
    try:
        async with as_tenant(database, organization_id) as tenant:
            if campaign := await tenant.db.scalar(_select_due().filter_by(id=campaign_id)):
                await sending.freeze(tenant, campaign, None)
                await sending.start(tenant, campaign)
    except (Conflict, Invalid) as refusal:
        async with as_tenant(database, organization_id) as tenant:
            if campaign := await tenant.db.scalar(_select_due().filter_by(id=campaign_id)):
                await _give_up(tenant, campaign, str(refusal))


def _select_due() -> Select[Campaign]:
    """Selects and locks the due campaigns. It skips those that are locked, and those of suspended organizations."""
    suspended = select(Organization.id).where(Organization.suspension.is_not(None))
    due = select(Campaign).where(Campaign.status == CampaignStatus.SCHEDULED, Campaign.scheduled_at <= clock.now())
    return due.where(Campaign.organization_id.not_in(suspended)).with_for_update(key_share=True, skip_locked=True)


async def _give_up(tenant: Tenant, campaign: Campaign, reason: str) -> None:
    await unschedule(tenant, campaign.id)
    campaign.schedule_problem = reason
    page = tenant.dashboard_url(f"campaigns/{campaign.id}")
    await notices.notify_owners(tenant, "campaign_not_sent", campaign=campaign.name, reason=reason, url=page)
