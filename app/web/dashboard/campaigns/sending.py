"""Sending a campaign: tests, the checks, scheduling, and pausing or cancelling it."""

from datetime import timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import organizations
from app.accounts.permissions import Permission
from app.campaigns.drafts import checks, draft_content
from app.campaigns.sending import lifecycle, scheduling, sending
from app.core import clock
from app.delivery.log import mail_states
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.web.access import needs
from app.web.dashboard.campaigns.reports import progress_context
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class CampaignSendingController(Controller):
    path = "/campaigns/{campaign_id:uuid}"

    @post("/tests", opt=needs(Permission.SEND_MAIL))
    async def test(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign, mail = await tenant.get(Campaign, campaign_id), None
        with form:
            mail = await sending.send_test(tenant, campaign, form.read(sending.TestRecipient))
        state = await mail_states.get(tenant, mail) if mail else None
        return View("campaigns/_test.html", campaign=campaign, form=form, mail=mail, state=state)

    @get("/sending", opt=needs(Permission.SEND_MAIL))
    async def new(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        return await _render_form(tenant, campaign, _build_form(tenant, campaign, form.value("reviewed")))

    @post("/sending", opt=needs(Permission.SEND_MAIL))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        with form:
            await sending.send(tenant, campaign_id, _read_review(form), form.value("counted"))
            return Redirect(path_in(tenant, "campaigns", campaign_id))
        return await _render_form(tenant, await tenant.get(Campaign, campaign_id), form)

    @post("/schedule", opt=needs(Permission.SEND_MAIL))
    async def schedule(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        with form:
            await scheduling.schedule(tenant, campaign_id, form.read(scheduling.SendTime), _read_review(form))
            return Redirect(path_in(tenant, "campaigns", campaign_id), "It is scheduled.")
        return await _render_form(tenant, campaign, form)

    @get("/schedule", opt=needs(Permission.VIEW_MAIL))
    async def follow_schedule(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        """Polled by a scheduled campaign's page, which it reloads once the campaign has started or is a draft."""
        campaign = await tenant.get(Campaign, campaign_id)
        if campaign.status is not CampaignStatus.SCHEDULED:
            return Redirect(path_in(tenant, "campaigns", campaign_id))
        return View("campaigns/_schedule.html", campaign=campaign)

    @delete("/schedule", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def unschedule(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        await scheduling.unschedule(tenant, campaign_id)
        return Redirect(path_in(tenant, "campaigns", campaign_id), "It is a draft again.")

    @get("/progress", opt=needs(Permission.VIEW_MAIL))
    async def progress(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        return await (_render_status_change if campaign.sent_at else _render_progress)(tenant, campaign)

    @post("/pause", opt=needs(Permission.SEND_MAIL))
    async def pause(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        return await _render_status_change(tenant, await lifecycle.pause(tenant, campaign_id))

    @post("/resumption", opt=needs(Permission.SEND_MAIL))
    async def resume(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        return await _render_status_change(tenant, await lifecycle.resume(tenant, campaign_id))

    @post("/cancellation", opt=needs(Permission.SEND_MAIL))
    async def cancel(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        return await _render_status_change(tenant, await lifecycle.cancel(tenant, campaign_id))

    @post("/retry", opt=needs(Permission.SEND_MAIL))
    async def retry(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        await lifecycle.retry_failed(tenant, campaign_id)
        return await _render_status_change(tenant, await tenant.get(Campaign, campaign_id))


def _read_review(form: Form) -> sending.Review:
    return sending.Review(form.value("reviewed") or None, form.value("findings").split() or None)


async def _render_progress(tenant: Tenant, campaign: Campaign) -> View:
    return View("campaigns/_progress_changed.html", campaign=campaign, **await progress_context(tenant, campaign))


async def _render_status_change(tenant: Tenant, campaign: Campaign) -> View:
    """The progress after a change of status, which also makes the report's results load again."""
    view = await _render_progress(tenant, campaign)
    view.headers["HX-Trigger"] = "campaign-changed"
    return view


async def _render_form(tenant: Tenant, campaign: Campaign, form: Form) -> View:
    result = checks.CheckResult(0, [])
    with Form() as attempt:
        result = await checks.run(tenant, campaign, await draft_content.list_versions(tenant, campaign))
    if attempt.refusal:
        result.findings.append(checks.Finding("fault", str(attempt.refusal), stops_sending=True))
    zones = organizations.time_zones()
    return View("campaigns/_send.html", campaign=campaign, checks=result, form=form, time_zones=zones)


def _build_form(tenant: Tenant, campaign: Campaign, reviewed: str) -> Form:
    """The send form as it opens: with the campaign's time if it has one, or else with tomorrow morning on offer."""
    if when := scheduling.find_send_time(campaign):
        return Form(**vars(when), reviewed=reviewed, when="later")
    zone = campaign.scheduled_zone or tenant.organization.time_zone
    tomorrow = clock.now().astimezone(ZoneInfo(zone)) + timedelta(days=1)
    return Form(reviewed=reviewed, when="now", time_zone=zone, scheduled_at=f"{tomorrow:%Y-%m-%d}T09:00")
