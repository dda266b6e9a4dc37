"""The rates of bounces and complaints, charted by day."""

from typing import Any

from litestar import Controller, get

from app.accounts.permissions import Permission
from app.delivery.feedback import deliverability, feedback
from app.delivery.feedback.deliverability import BOUNCES, COMPLAINTS, Counts
from app.web.access import needs
from app.web.pages import charts
from app.web.request_context import CurrentTenant
from app.web.responses import AnyResponse, View

_THRESHOLDS: dict[str, Any] = {"bounces": BOUNCES, "complaints": COMPLAINTS, "days": deliverability.DAYS}


class DeliverabilityController(Controller):
    path = "/deliverability"
    opt = needs(Permission.VIEW_MAIL)

    @get()
    async def show(self) -> AnyResponse:
        soft = (feedback.SOFT_BOUNCES, feedback.SOFT_BOUNCE_DAYS)
        return View("delivery/deliverability/show.html", soft=soft, **_THRESHOLDS)

    @get("/rates")
    async def rates(self, tenant: CurrentTenant) -> AnyResponse:
        days = await deliverability.count_by_day(tenant)
        total = Counts(*(sum(vars(counts)[name] for counts in days.values()) for name in vars(Counts())))
        # Charts take whole numbers, so these are in hundredths of a per cent.
        bounced = [(day, round(100 * counts.bounce_percent)) for day, counts in days.items()]
        complained = [(day, round(100 * counts.complaint_percent)) for day, counts in days.items()]
        return View(
            "delivery/deliverability/_rates.html",
            total=total,
            bounce_chart=charts.line_chart(bounced, at_least=round(110 * BOUNCES.percent)),
            complaint_chart=charts.line_chart(complained, at_least=round(110 * COMPLAINTS.percent)),
            **_THRESHOLDS,
        )
