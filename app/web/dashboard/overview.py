from litestar import Controller, get

from app.accounts import entitlements
from app.accounts.permissions import Permission
from app.audience import growth
from app.campaigns import drafts, first_steps, reports
from app.models.handles import Tenant
from app.models.webhooks import Endpoint
from app.readers import departures
from app.web import charts
from app.web.access import needs
from app.web.responses import Answer, View
from app.web.visit import ThisTenant, ThisVisit


class OverviewController(Controller):
    @get(opt=needs(Permission.ENTER))
    async def show(self, visit: ThisVisit, tenant: ThisTenant) -> Answer:
        if not visit.can(Permission.VIEW_MAIL):
            return await _plan_page(tenant)
        campaigns = (await drafts.page(tenant, size=5)).rows
        return View(
            "overview/show.html",
            steps=await first_steps.of(tenant),
            did=await reports.opens_and_clicks(tenant, campaigns),
            campaigns=campaigns,
        )

    @get("/billing", opt=needs(Permission.ENTER))
    async def billing(self, tenant: ThisTenant) -> Answer:
        return await _plan_page(tenant)

    @get("/growth", opt=needs(Permission.VIEW_AUDIENCE))
    async def growth(self, tenant: ThisTenant) -> Answer:
        found = await growth.of(tenant)
        chart = charts.line_chart(found.active_by_day)
        return View(
            "overview/_growth.html",
            growth=found,
            chart=chart,
            days=growth.DAYS,
            reasons=await departures.tally(tenant, growth.DAYS),
        )


async def _plan_page(tenant: Tenant) -> View:
    organization = tenant.organization
    usage = [
        ("Subscribers", await entitlements.subscribers_used(tenant), organization.max_subscribers),
        ("Mails this month", entitlements.mails_used(organization), organization.max_emails_per_month),
        ("Webhook endpoints", await tenant.repository(Endpoint).count(), organization.max_webhook_endpoints),
    ]
    return View("overview/billing.html", usage=usage)
