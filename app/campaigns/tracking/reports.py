"""How a campaign did. The report reads only tallies, so its cost does not grow with the audience."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Any
from uuid import UUID

from sqlalchemy import Select, case, func, select, true

from app.core.db.paging import Page, Slice, Window, fetch_page, fetch_slice
from app.core.inputs import Input, line, one_of
from app.core.text import spreadsheets
from app.models.activity import Activity, EngagementType, Tally
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.models.outgoing import EmailSend
from app.models.sending import Feedback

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
    *(f"{kind}_at" for kind in _ENGAGEMENT_COLUMNS),
    "links",
)


@dataclass(frozen=True)
class Report:
    """A campaign's opens, clicks and so on. Every number counts people, each of them once."""

    totals: Counter[EngagementType]
    by_group: tuple[Counter[EngagementType], Counter[EngagementType]]
    by_hour: dict[int, Counter[EngagementType]]
    links: list[tuple[str, int]]

    def running_total(self, kind: EngagementType, hours: int, step: int) -> list[int]:
        """The total so far, at the campaign's start and after every `step` hours."""
        ends = range(0, hours + 1, step)
        return [sum(counts[kind] for hour, counts in self.by_hour.items() if hour < end) for end in ends]


class ActivityFilter(Input):
    deed: Annotated[EngagementType, one_of(EngagementType)] = EngagementType.OPENED
    link: Annotated[str, line(500)] = ""


async def get(tenant: Tenant, campaign: Campaign) -> Report:
    people = func.sum(Tally.people)
    links = select(Tally.link, people).filter_by(campaign_id=campaign.id, deed=EngagementType.FOLLOWED)
    top = await tenant.db.execute(links.group_by(Tally.link).order_by(people.desc(), Tally.link).limit(_TOP_LINKS))
    report = Report(Counter(), (Counter(), Counter()), {}, [(link, number) for link, number in top])
    hourly = select(Tally.deed, Tally.test_group, Tally.hour, Tally.people).filter_by(campaign_id=campaign.id)
    for kind, group, hour, number in await tenant.db.execute(hourly.where(Tally.deed != EngagementType.FOLLOWED)):
        report.totals[kind] += number
        report.by_hour.setdefault(hour or 0, Counter())[kind] += number
        if group is not None:
            report.by_group[group][kind] += number
    return report


async def count_opens_and_clicks(tenant: Tenant, campaigns: list[Campaign]) -> dict[tuple[UUID, EngagementType], int]:
    summing = select(Tally.campaign_id, Tally.deed, func.sum(Tally.people)).group_by(Tally.campaign_id, Tally.deed)
    tracked = [campaign.id for campaign in campaigns if campaign.started_at and campaign.is_tracked]
    kinds = (EngagementType.OPENED, EngagementType.CLICKED)
    summing = summing.where(Tally.campaign_id.in_(tracked), Tally.deed.in_(kinds))
    return {(row[0], row[1]): row[2] for row in await tenant.db.execute(summing)} if tracked else {}


async def list_page(tenant: Tenant, campaign: Campaign, who: ActivityFilter, cursor: str | None) -> Page[Activity]:
    return await fetch_page(tenant.db, _select_activity(campaign, who), cursor)


async def list_slice(tenant: Tenant, campaign: Campaign, who: ActivityFilter, window: Window) -> Slice[Activity]:
    return await fetch_slice(tenant.db, _select_activity(campaign, who), window)


async def load_subscribers(tenant: Tenant, rows: list[Activity]) -> dict[UUID, Subscriber]:
    people = await tenant.list_rows(Subscriber, Subscriber.id.in_({row.subscriber_id for row in rows}))
    return {subscriber.id: subscriber for subscriber in people}


async def list_for_subscriber(tenant: Tenant, subscriber: Subscriber, limit: int) -> list[tuple[Activity, str]]:
    """The newest opens and clicks, each with its campaign's name."""
    query = select(Activity, Campaign.name).join(Campaign, Campaign.id == Activity.campaign_id)
    kinds = (EngagementType.OPENED, EngagementType.FOLLOWED)
    query = query.where(Activity.subscriber_id == subscriber.id, Activity.deed.in_(kinds))
    newest = await tenant.db.execute(query.order_by(Activity.created_at.desc(), Activity.deed).limit(limit))
    return [(row, name) for row, name in newest]


async def export(tenant: Tenant, campaign_id: UUID) -> AsyncIterator[bytes]:
    """Streams a CSV file with a line for each recipient."""
    yield spreadsheets.render_csv([EXPORT_COLUMNS])
    rows = await tenant.db.stream(_select_export_rows(campaign_id))
    async for part in rows.partitions(1_000):
        yield spreadsheets.render_csv(
            [cell if isinstance(cell, str) else cell.isoformat() if cell else "" for cell in row] for row in part
        )


def _select_activity(campaign: Campaign, who: ActivityFilter) -> Select[Activity]:
    query = select(Activity).filter_by(campaign_id=campaign.id)
    return query.filter_by(deed=EngagementType.FOLLOWED, link=who.link) if who.link else query.filter_by(deed=who.deed)


def _select_export_rows(campaign_id: UUID) -> Select[*tuple[Any, ...]]:
    first_reports = (func.min(Feedback.created_at).filter(Feedback.kind == kind) for kind in _FEEDBACK_COLUMNS.values())
    feedback = select(*first_reports).where(Feedback.email_send_id == EmailSend.id).lateral()
    first_times = (func.min(Activity.created_at).filter(Activity.deed == kind) for kind in _ENGAGEMENT_COLUMNS)
    links = func.string_agg(func.nullif(Activity.link, ""), " ").aggregate_order_by(Activity.created_at)
    is_theirs = (Activity.subscriber_id == EmailSend.subscriber_id) & (Activity.campaign_id == EmailSend.campaign_id)
    activity = select(*first_times, links).where(is_theirs).lateral()
    letter = case({0: "A", 1: "B"}, value=func.coalesce(EmailSend.test_group, Campaign.winner))
    version = case((Campaign.test.is_not(None), letter))
    return (
        select(EmailSend.to_address, EmailSend.status, EmailSend.reason, version, EmailSend.sent_at, feedback, activity)
        .join_from(EmailSend, Campaign, Campaign.id == EmailSend.campaign_id)
        .join(feedback, true())
        .join(activity, true())
        .where(EmailSend.campaign_id == campaign_id)
    )
