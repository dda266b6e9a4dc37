"""A campaign's report, its readers' activity, and the winner of its A/B test."""

from datetime import datetime, timedelta
from typing import Annotated, Literal
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from app import events
from app.accounts.permissions import Scope
from app.campaigns.sending import ab_tests
from app.campaigns.sending.ab_tests import NAMES
from app.campaigns.tracking import reports
from app.models.activity import EngagementType
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.web.access import needs
from app.web.api.bodies import Body
from app.web.api.parameters import CurrentWindow
from app.web.api.resources import Listing, Resource
from app.web.request_context import CurrentTenant
from app.web.responses import Download


class ReportHour(Struct):
    starts_at: datetime
    opened: int
    clicked: int


class ReportLink(Struct):
    url: str
    clicked: int


class VersionResult(Struct):
    version: str
    recipients: int
    opened: int
    clicked: int


class TestResult(Struct):
    metric: str
    versions: list[VersionResult]
    is_significant: bool
    ends_at: datetime | None
    winner: str | None


class Report(Struct):
    recipients: int
    sent: int
    delivered: int | None
    opened: int | None
    clicked: int | None
    machine_opened: int | None
    machine_clicked: int | None
    bounced: int
    complained: int
    unsubscribed: int
    hours: list[ReportHour]
    links: list[ReportLink]
    ab_test: TestResult | None


class Activity(Resource):
    subscriber_id: str
    email: str
    created_at: datetime


class Winner(Body):
    version: Literal["A", "B"]


class CampaignReportsController(Controller):
    path = "/campaigns/{campaign_id:uuid}"
    tags = ("Campaigns",)

    @get("/report", opt=needs(Scope.READ_CAMPAIGNS))
    async def show(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Report:
        """Get a campaign's report. Each number is of people, and what is not known is null."""
        return await _serialize(tenant, await tenant.get(Campaign, campaign_id))

    @get("/activity", opt=needs(Scope.READ_SUBSCRIBERS))
    async def activity(
        self,
        tenant: CurrentTenant,
        window: CurrentWindow,
        campaign_id: FromPath[UUID],
        did: FromQuery[Literal["opened", "clicked", "unsubscribed", "machine_opened", "machine_clicked"]] = "opened",
        link: Annotated[FromQuery[str], reports.ActivityFilter.limits()["link"]] = "",
    ) -> Listing[Activity]:
        """List who did something with a campaign, or clicked a `link` of its report."""
        campaign = await tenant.get(Campaign, campaign_id)
        wanted = reports.ActivityFilter(deed=EngagementType(did), link=link)
        found = await reports.list_slice(tenant, campaign, wanted, window)
        people = await reports.load_subscribers(tenant, found.rows)
        rows = [row for row in found.rows if row.subscriber_id in people]
        items = [Activity.from_row(row, email=people[row.subscriber_id].email) for row in rows]
        return Listing(items, found.total, found.cursor)

    @get("/export", opt=needs(Scope.READ_SUBSCRIBERS), media_type="text/csv")
    async def export(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> Download:
        """Export a campaign's recipients, with what each did, as CSV."""
        campaign = await tenant.get(Campaign, campaign_id)
        events.audit(tenant, "campaign.exported", campaign, name=campaign.name)
        return Download(tenant, "report.csv", reports.export, campaign_id)

    @post("/winner", status_code=200, opt=needs(Scope.WRITE_CAMPAIGNS))
    async def pick_winner(self, tenant: CurrentTenant, campaign_id: FromPath[UUID], data: JSONBody[Winner]) -> Report:
        """End an A/B test now, and send this version to the rest."""
        return await _serialize(tenant, await ab_tests.pick_winner(tenant, campaign_id, NAMES.index(data.version)))


async def _serialize(tenant: Tenant, campaign: Campaign) -> Report:
    report, start = await reports.get(tenant, campaign), campaign.started_at or campaign.created_at
    opened, clicked = EngagementType.OPENED, EngagementType.CLICKED
    tracked = (opened, clicked, EngagementType.MACHINE_OPENED, EngagementType.MACHINE_CLICKED)
    hours = [(hour, counts[opened], counts[clicked]) for hour, counts in sorted(report.by_hour.items())]
    return Report(
        recipients=campaign.recipient_count,
        sent=campaign.sent_count,
        delivered=report.totals[EngagementType.DELIVERED] or None,
        bounced=campaign.bounced_count,
        complained=campaign.complained_count,
        unsubscribed=report.totals[EngagementType.UNSUBSCRIBED],
        hours=[ReportHour(start + timedelta(hours=hour), *numbers) for hour, *numbers in hours if any(numbers)],
        links=[ReportLink(*link) for link in report.links],
        ab_test=_serialize_test(campaign, await ab_tests.get_results(tenant, campaign, report)),
        **{kind.value: report.totals[kind] if campaign.is_tracked else None for kind in tracked},
    )


def _serialize_test(campaign: Campaign, results: ab_tests.Results | None) -> TestResult | None:
    if not campaign.test or not results:
        return None
    versions = [
        VersionResult(name, each.recipients, each.opened, each.clicked)
        for name, each in zip(NAMES, results.groups, strict=True)
    ]
    winner = None if campaign.winner is None else NAMES[campaign.winner]
    return TestResult(campaign.test["metric"], versions, results.is_significant, campaign.test_ends_at, winner)
