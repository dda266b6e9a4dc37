"""Who a campaign is for. The count, the send and the last check before delivery all use one condition."""

from dataclasses import field
from datetime import datetime, timedelta
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Select, Text, and_, any_, cast, func, or_, select

from app.audience.consent import left_topics
from app.audience.segments import embedding, segments
from app.audience.segments.conditions import has_activity, has_any_tag, has_received
from app.audience.segments.rules import Match, Rules
from app.audience.tags import tags
from app.core import clock
from app.core.db.sql import array_of
from app.core.errors import Invalid
from app.core.inputs import Input, one_of, optional_reference, references
from app.core.text.words import quoted
from app.models.activity import Activity, EngagementType
from app.models.audience import Status, Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign

_TAKES_MAIL = (Subscriber.status == Status.ACTIVE) & (
    Subscriber.paused_until.is_(None) | (Subscriber.paused_until <= func.now())
)

# What `freeze` returns and a campaign stores. It holds rules, and never SQL.
FrozenSegments = dict[str, Any] | None


class Audience(Input):
    """A campaign's recipients: those with its tags, or else all active subscribers, who are in any of its segments."""

    include: Annotated[list[UUID], references] = field(default_factory=list)
    match: Annotated[Match, one_of(Match)] = Match.ANY
    exclude: Annotated[list[UUID], references] = field(default_factory=list)
    segments: Annotated[list[UUID], references] = field(default_factory=list)
    exclude_segments: Annotated[list[UUID], references] = field(default_factory=list)
    # Narrows it to those who got this campaign and are known not to have opened it, or a resend of it.
    not_opened: Annotated[UUID | None, optional_reference] = None

    def condition_sql(self, frozen: FrozenSegments) -> str:
        """Renders `condition` with no parameters, for a raw statement about the subscriber `s`. See `embedding`."""
        return embedding.render(self.condition(frozen))

    def condition(self, frozen: FrozenSegments) -> ColumnElement[bool]:
        """What holds for each recipient."""
        parts: list[ColumnElement[bool]] = [_TAKES_MAIL]
        groups = [[tag_id] for tag_id in self.include] if self.match is Match.ALL else [self.include]
        for tag_ids in filter(None, groups):
            parts += [has_any_tag(tag_ids), left_topics.is_not_only_in_twins(Subscriber.id, tag_ids)]
        if self.exclude:
            parts.append(~has_any_tag(self.exclude))
        if self.segments:
            parts.append(_is_in_any(frozen, self.segments))
        if self.exclude_segments:
            parts.append(~_is_in_any(frozen, self.exclude_segments))
        if self.not_opened:
            parts.append(_has_not_opened(self.not_opened))
        return and_(*parts)


def _is_in_any(frozen: FrozenSegments, segment_ids: list[UUID]) -> ColumnElement[bool]:
    assert frozen
    now = datetime.fromisoformat(frozen["at"]).astimezone(ZoneInfo(frozen["zone"]))
    return or_(*(Rules.from_json(frozen["segments"][str(each)]["rules"]).build(now) for each in segment_ids))


def _has_not_opened(campaign_id: UUID) -> ColumnElement[bool]:
    """Matches those who got the campaign, have allowed tracking since it started, and opened no copy of it."""
    started_at = select(Campaign.started_at).where(Campaign.id == campaign_id).scalar_subquery()
    in_any_copy = Activity.campaign_id == any_(array_of(_select_copies(campaign_id)))
    return and_(
        has_received(campaign_id),
        # A machine's open hides whether its owner read the mail too.
        ~has_activity(EngagementType.OPENED, EngagementType.MACHINE_OPENED, where=in_any_copy),
        ~Subscriber.is_untracked,
        Subscriber.tracked_since.is_(None) | (Subscriber.tracked_since <= started_at),
    )


def _select_copies(campaign_id: UUID) -> Select[UUID]:
    """Selects the ids of the campaign, of the original if it is a resend itself, and of all resends of these."""
    resend_of = Campaign.audience["not_opened"].astext
    campaigns = select(Campaign.id, Campaign.organization_id, resend_of.label("resend_of"))
    copies = campaigns.where(Campaign.id == campaign_id).cte("copies", recursive=True, nesting=True)
    is_related = (resend_of == cast(copies.c.id, Text)) | (cast(Campaign.id, Text) == copies.c.resend_of)
    related = campaigns.where(Campaign.organization_id == copies.c.organization_id, is_related)
    return select(copies.union(related).c.id)


async def freeze(tenant: Tenant, audience: Audience) -> FrozenSegments:
    """Copies the audience's segments and the time, so that neither an edit nor midnight changes a running send."""
    used = await segments.get_many(tenant, audience.segments, field="segments")
    used += await segments.get_many(tenant, audience.exclude_segments, field="exclude_segments")
    if not used:
        return None
    by_id = {str(segment.id): {"name": segment.name, "rules": segment.rules} for segment in used}
    return {"at": clock.now().isoformat(), "zone": tenant.organization.time_zone, "segments": by_id}


async def validate(tenant: Tenant, audience: Audience) -> None:
    excluded = await tags.get_many(tenant, audience.exclude, field="exclude")
    for tag in await tags.get_many(tenant, audience.include, field="include"):
        if tag in excluded:
            raise Invalid(exclude=f"{quoted(tag.label)} is both included and left out. Choose one.")
        if not tag.is_active:
            raise Invalid(
                include=f"{quoted(tag.label)} is inactive, so readers cannot leave it. Activate or remove it."
            )
    left_out = await segments.get_many(tenant, audience.exclude_segments, field="exclude_segments")
    for segment in await segments.get_many(tenant, audience.segments, field="segments"):
        if segment in left_out:
            raise Invalid(exclude_segments=f"{quoted(segment.name)} is both included and left out. Choose one.")
    if audience.not_opened:
        await _validate_opens_are_known(tenant, audience.not_opened)


async def _validate_opens_are_known(tenant: Tenant, campaign_id: UUID) -> None:
    earlier = await tenant.db.scalar(select(Campaign).filter_by(id=campaign_id, is_tracked=True))
    if not earlier or not earlier.started_at:
        raise Invalid(not_opened="There is no such campaign that was sent with tracking.")
    organization, who = tenant.organization, f"Who opened {quoted(earlier.name)}"
    if not organization.tracking or (organization.tracking_since or earlier.started_at) > earlier.started_at:
        raise Invalid(not_opened=f"{who} is not known, as tracking was turned off after it was sent.")
    days = organization.tracking_days
    if days and earlier.started_at < clock.now() - timedelta(days=days):
        raise Invalid(not_opened=f"{who} is no longer known, as it is over {days} days old.")


async def count(tenant: Tenant, audience: Audience) -> int:
    return await tenant.count(Subscriber, embedding.inline(audience.condition(await freeze(tenant, audience))))
