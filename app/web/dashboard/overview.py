"""An organization's overview, and the parts of it that load after the page."""

from litestar import Controller, get

from app.accounts.permissions import Permission
from app.audience.subscribers import growth
from app.billing import usage
from app.campaigns import onboarding
from app.campaigns.drafts import drafts
from app.campaigns.tracking import reports
from app.delivery import holds, outages
from app.readers import unsubscribe_reasons
from app.web.access import needs
from app.web.pages import charts
from app.web.request_context import Current, CurrentTenant
from app.web.responses import AnyResponse, Redirect, View, path_in


class OverviewController(Controller):
    @get(opt=needs(Permission.ENTER))
    async def show(self, current: Current, tenant: CurrentTenant) -> AnyResponse:
        if not current.can(Permission.VIEW_MAIL):
            return Redirect(path_in(tenant, "billing"))
        campaigns = (await drafts.list_page(tenant, size=5)).rows
        return View(
            "overview/show.html",
            steps=await onboarding.get_checklist(tenant),
            engagement=await reports.count_opens_and_clicks(tenant, campaigns),
            campaigns=campaigns,
        )

    @get("/hold", opt=needs(Permission.VIEW_MAIL))
    async def hold(self, current: Current, tenant: CurrentTenant) -> AnyResponse:
        current.sending_trouble = await outages.find_current(tenant)
        view = View("layouts/_holds.html")
        if not current.sending_trouble and not holds.find(tenant.organization, tenant.settings):
            view.headers["HX-Trigger"] = "hold-ended"
        return view

    @get("/usage", opt=needs(Permission.VIEW_MAIL))
    async def usage(self, tenant: CurrentTenant) -> AnyResponse:
        return View("settings/billing/_meters.html", meters=await usage.list_meters(tenant))

    @get("/growth", opt=needs(Permission.VIEW_AUDIENCE))
    async def growth(self, tenant: CurrentTenant) -> AnyResponse:
        found = await growth.measure(tenant)
        chart = charts.line_chart(found.active_by_day)
        reasons = await unsubscribe_reasons.count_by_reason(tenant, growth.DAYS)
        return View("overview/_growth.html", growth=found, chart=chart, days=growth.DAYS, reasons=reasons)
