"""How a campaign did. The report reads only tallies, so its cost does not grow with the audience."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated
from uuid import UUID

from sqlalchemy import Select, func, select, text

from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.inputs import Input, line, one_of
from app.core.text import spreadsheets
from app.models.activity import Activity, EngagementType, Tally
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign

_TOP_LINKS = 50
_ENGAGEMENT_COLUMNS = (
    EngagementType.OPENED,
    EngagementType.CLICKED,
    EngagementType.MACHINE_OPENED,
    EngagementType.MACHINE_CLICKED,
    EngagementType.UNSUBSCRIBED,
)
_FEEDBACK_COLUMNS = {"delivered_at": "delivered", "bounced_at": "hard_bounce", "complained_at": "complaint"}
EXPORT_COLUMNS = (
    "email",
    "outcome",
    "reason",
    "version",
    "sent_at",
    *_FEEDBACK_COLUMNS,
    *(f"{deed}_at" for deed in _ENGAGEMENT_COLUMNS),
    "links",
)
_EXPORT = text(f"""
    SELECT e.to_address, e.status, e.reason,
           CASE WHEN c.test IS NOT NULL THEN (ARRAY['A', 'B'])[1 + coalesce(e.test_group, c.winner)] END,
           e.sent_at, heard.*, did.*
    FROM email_sends e JOIN campaigns c ON c.id = e.campaign_id,
    LATERAL (
        SELECT {", ".join(f"min(created_at) FILTER (WHERE kind = '{kind}')" for kind in _FEEDBACK_COLUMNS.values())}
        FROM mail_feedback WHERE email_send_id = e.id
    ) heard,
    LATERAL (
        SELECT {", ".join(f"min(created_at) FILTER (WHERE deed = '{deed}')" for deed in _ENGAGEMENT_COLUMNS)},
               string_agg(nullif(link, ''), ' ' ORDER BY created_at)
        FROM mail_activity WHERE subscriber_id = e.subscriber_id AND campaign_id = e.campaign_id
    ) did
    WHERE e.organization_id = :org AND e.campaign_id = :campaign
""")


@dataclass(frozen=True)
class Report:
    """Each number is of people."""

    totals: Counter[EngagementType]
    by_group: tuple[Counter[EngagementType], Counter[EngagementType]]
    by_hour: dict[int, Counter[EngagementType]]
    links: list[tuple[str, int]]

    def running_total(self, deed: EngagementType, hours: int, step: int) -> list[int]:
        """At the start, and after each `step` hours."""
        return [sum(did[deed] for hour, did in self.by_hour.items() if hour < end) for end in range(0, hours + 1, step)]


class ActivityFilter(Input):
    deed: Annotated[EngagementType, one_of(EngagementType)] = EngagementType.OPENED
    link: Annotated[str, line(500)] = ""


async def get(tenant: Tenant, campaign: Campaign) -> Report:
    people = func.sum(Tally.people)
    links = (
        select(Tally.link, people).filter_by(campaign_id=campaign.id, deed=EngagementType.FOLLOWED).group_by(Tally.link)
    )
    top = await tenant.db.execute(links.order_by(people.desc(), Tally.link).limit(_TOP_LINKS))
    report = Report(Counter(), (Counter(), Counter()), {}, [(link, number) for link, number in top])
    hourly = select(Tally.deed, Tally.test_group, Tally.hour, Tally.people).filter_by(campaign_id=campaign.id)
    for deed, group, hour, number in await tenant.db.execute(hourly.where(Tally.deed != EngagementType.FOLLOWED)):
        report.totals[deed] += number
        report.by_hour.setdefault(hour or 0, Counter())[deed] += number
        if group is not None:
            report.by_group[group][deed] += number
    return report


async def count_opens_and_clicks(tenant: Tenant, campaigns: list[Campaign]) -> dict[tuple[UUID, EngagementType], int]:
    summing = select(Tally.campaign_id, Tally.deed, func.sum(Tally.people)).group_by(Tally.campaign_id, Tally.deed)
    tracked = [campaign.id for campaign in campaigns if campaign.started_at and campaign.is_tracked]
    summing = summing.where(
        Tally.campaign_id.in_(tracked), Tally.deed.in_([EngagementType.OPENED, EngagementType.CLICKED])
    )
    return {(row[0], row[1]): row[2] for row in await tenant.db.execute(summing)} if tracked else {}


async def list_page(tenant: Tenant, campaign: Campaign, who: ActivityFilter, cursor: str | None) -> Page[Activity]:
    return await fetch_page(tenant.db, _select_activity(campaign, who), cursor)


async def list_slice(tenant: Tenant, campaign: Campaign, who: ActivityFilter, window: Window) -> Slice[Activity]:
    return await fetch_slice(tenant.db, _select_activity(campaign, who), window)


async def load_subscribers(tenant: Tenant, rows: list[Activity]) -> dict[UUID, Subscriber]:
    people = select(Subscriber).where(Subscriber.id.in_({row.subscriber_id for row in rows}))
    return {subscriber.id: subscriber for subscriber in await tenant.db.scalars(people)}


async def list_for_subscriber(tenant: Tenant, subscriber: Subscriber, limit: int) -> list[tuple[Activity, str]]:
    """The newest opens and clicks, each with its campaign's name."""
    query = select(Activity, Campaign.name).join(Campaign, Campaign.id == Activity.campaign_id)
    query = query.where(
        Activity.subscriber_id == subscriber.id, Activity.deed.in_([EngagementType.OPENED, EngagementType.FOLLOWED])
    )
    return [
        (row, name)
        for row, name in await tenant.db.execute(query.order_by(Activity.created_at.desc(), Activity.deed).limit(limit))
    ]


async def export(tenant: Tenant, campaign_id: UUID) -> AsyncIterator[bytes]:
    """A line for each recipient."""
    yield spreadsheets.render_csv([EXPORT_COLUMNS])
    rows = await tenant.db.stream(_EXPORT, {"org": tenant.organization.id, "campaign": campaign_id})
    async for part in rows.partitions(1_000):
        yield spreadsheets.render_csv(
            [cell if isinstance(cell, str) else cell.isoformat() if cell else "" for cell in row] for row in part
        )


def _select_activity(campaign: Campaign, who: ActivityFilter) -> Select[Activity]:
    query = select(Activity).filter_by(campaign_id=campaign.id)
    return query.filter_by(deed=EngagementType.FOLLOWED, link=who.link) if who.link else query.filter_by(deed=who.deed)
