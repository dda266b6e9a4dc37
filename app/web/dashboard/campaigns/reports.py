"""A sent campaign's report: its results, the people behind each figure, and the A/B test's winner."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app import events
from app.accounts.permissions import Permission
from app.audience.preferences import appearance
from app.campaigns import archive
from app.campaigns.sending import ab_tests
from app.campaigns.tracking import reports
from app.core import clock
from app.delivery.log import log
from app.models.activity import EngagementType
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.pages import charts
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, Redirect, View, path_in

# For each number of hours that a chart can span, the hours between its points.
_SPANS = {"24": 1, "168": 6, "720": 24}


class CampaignReportsController(Controller):
    path = "/campaigns/{campaign_id:uuid}"

    @get("/results", opt=needs(Permission.VIEW_MAIL))
    async def show(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        context = await results_context(tenant, campaign, form)
        return View("campaigns/reports/_results.html", campaign=campaign, **context)

    @get("/people", opt=needs(Permission.VIEW_AUDIENCE))
    async def people(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign, who = await tenant.get(Campaign, campaign_id), form.read(reports.ActivityFilter)
        page = await reports.list_page(tenant, campaign, who, form.value("page"))
        people = await reports.load_subscribers(tenant, page.rows)
        return View("campaigns/reports/people.html", campaign=campaign, who=who, page=page, people=people)

    @get("/export", opt=needs(Permission.EXPORT_AUDIENCE))
    async def export(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        events.audit(tenant, "campaign.exported", campaign, name=campaign.name)
        return Download(tenant, f"{tenant.organization.slug}-report.csv", reports.export, campaign_id)

    @post("/winner", opt=needs(Permission.SEND_MAIL))
    async def pick(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        winner = int(form.value("version") == "1")
        await ab_tests.pick_winner(tenant, campaign_id, winner)
        return Redirect(path_in(tenant, "campaigns", campaign_id), f"Version {ab_tests.NAMES[winner]} is the winner.")


async def results_context(tenant: Tenant, campaign: Campaign, form: Form) -> dict[str, Any]:
    report = await reports.get(tenant, campaign)
    age = max(0, (clock.now() - (campaign.started_at or clock.now())) // timedelta(hours=1)) + 1
    span = form.value("hours") if form.value("hours") in _SPANS else "24" if age <= 48 else "168"
    step = _SPANS[span]
    hours = min(int(span), age + -age % step)
    opens = report.running_total(EngagementType.OPENED, hours, step)
    clicks = report.running_total(EngagementType.CLICKED, hours, step)
    chart = charts.line_chart(list(zip(range(0, hours + 1, step), opens, strict=True)), second=clicks)
    test_results = await ab_tests.get_results(tenant, campaign, report)
    return {"report": report, "chart": chart, "span": span, "age": age, "test_results": test_results}


async def progress_context(tenant: Tenant, campaign: Campaign) -> dict[str, Any]:
    """The variables of the parts of a report that follow the campaign's status."""
    return {
        "deferred": await log.find_deferred(tenant, campaign),
        "archive_mode": (await appearance.get_settings(tenant)).archive,
        "is_published": await archive.is_published(tenant, campaign.id),
    }
