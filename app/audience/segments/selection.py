"""Who a campaign is for. The count, the send and the last check before delivery all use one condition."""

from dataclasses import field
from datetime import datetime, timedelta
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

import msgspec
from sqlalchemy import select

from app.audience.consent import left_topics
from app.audience.segments import segments
from app.audience.segments.rules import Match, Rules
from app.audience.segments.rules_sql import Compiler, literal
from app.audience.tags import tags
from app.core import clock
from app.core.errors import Invalid
from app.core.inputs import Input, one_of, optional_reference, references
from app.core.text.words import quoted
from app.models.activity import EngagementType
from app.models.handles import Tenant
from app.models.mail import Campaign

_TAKES_MAIL = "s.status = 'active' AND (s.paused_until IS NULL OR s.paused_until <= now())"

Frozen = dict[str, Any] | None


class Audience(Input):
    """With no tag to include, it is every active subscriber. Segments narrow that to those in any of them."""

    include: Annotated[list[UUID], references] = field(default_factory=list)
    match: Annotated[Match, one_of(Match)] = Match.ANY
    exclude: Annotated[list[UUID], references] = field(default_factory=list)
    segments: Annotated[list[UUID], references] = field(default_factory=list)
    exclude_segments: Annotated[list[UUID], references] = field(default_factory=list)
    # A campaign. Only those who got it and are known not to have opened it, or a resend of it, are left.
    not_opened: Annotated[UUID | None, optional_reference] = None

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = msgspec.to_builtins(self)
        return stored

    def condition_sql(self, frozen: Frozen) -> str:
        """About the subscriber `s`."""
        now = datetime.fromisoformat(frozen["at"]).astimezone(ZoneInfo(frozen["zone"])) if frozen else clock.now()
        compiler = Compiler(now)

        def in_any(ids: list[UUID]) -> str:
            stored = [(frozen or {})["segments"][str(each)]["rules"] for each in ids]
            return f"({' OR '.join(compiler.sql(Rules.from_json(rules)) for rules in stored)})"

        included = list(map(str, self.include))
        groups = [[tag] for tag in included] if self.match is Match.ALL else [included]
        conditions = [_TAKES_MAIL]
        for group in filter(None, groups):
            listed = ", ".join(map(literal, group))
            conditions += [compiler.has_tag(group), left_topics.not_only_by_a_twin_sql("s.id", listed)]
        if self.exclude:
            conditions.append(f"NOT {compiler.has_tag(list(map(str, self.exclude)))}")
        if self.segments:
            conditions.append(in_any(self.segments))
        if self.exclude_segments:
            conditions.append(f"NOT {in_any(self.exclude_segments)}")
        if self.not_opened:
            # A machine's open hides whether its owner read the mail too.
            in_any_copy = f"did.campaign_id = ANY({_with_resends(self.not_opened)})"
            touched = compiler.did(EngagementType.OPENED, EngagementType.MACHINE_OPENED, where=in_any_copy)
            conditions += [compiler.received(str(self.not_opened)), f"NOT {touched}", _always_tracked(self.not_opened)]
        return " AND ".join(conditions)


def _with_resends(campaign_id: UUID) -> str:
    """SQL for an array of ids: the campaign, the original if it is a resend itself, and all resends of these."""
    return f"""ARRAY(
        WITH RECURSIVE copies (id, organization_id, resend_of) AS (
            SELECT id, organization_id, audience ->> 'not_opened' FROM campaigns WHERE id = {literal(str(campaign_id))}
            UNION
            SELECT c.id, c.organization_id, c.audience ->> 'not_opened'
            FROM copies JOIN campaigns c USING (organization_id)
            WHERE c.audience ->> 'not_opened' = CAST(copies.id AS text) OR CAST(c.id AS text) = copies.resend_of
        )
        SELECT id FROM copies
    )"""


def _always_tracked(campaign_id: UUID) -> str:
    """SQL that holds if the subscriber `s` has allowed tracking ever since the campaign started."""
    started_at = f"(SELECT started_at FROM campaigns WHERE id = {literal(str(campaign_id))})"
    return f"NOT s.is_untracked AND (s.tracked_since IS NULL OR s.tracked_since <= {started_at})"


async def freeze(tenant: Tenant, audience: Audience) -> Frozen:
    """Its segments as they are now, and what "now" is. Neither an edit nor midnight then changes a running send."""
    used = await segments.get_by_ids(tenant, audience.segments, field="segments")
    used += await segments.get_by_ids(tenant, audience.exclude_segments, field="exclude_segments")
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
    left_out = await segments.get_by_ids(tenant, audience.exclude_segments, field="exclude_segments")
    for segment in await segments.get_by_ids(tenant, audience.segments, field="segments"):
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
    condition = audience.condition_sql(await freeze(tenant, audience))
    counting = f"SELECT count(*) FROM subscribers s WHERE s.organization_id = :org AND {condition}"
    number: int = (await tenant.sql(counting)).scalar_one()
    return number
