from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import selection
from app.audience.selection import Audience
from app.campaigns import sending, steering
from app.delivery import log
from app.models.handles import Tenant
from app.models.mail import Campaign
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisTenant


class CampaignSendingController(Controller):
    path = "/campaigns/{campaign_id:uuid}"

    @post("/tests", opt=needs(Permission.SEND_MAIL))
    async def test(self, tenant: ThisTenant, form: SentForm, campaign_id: FromPath[UUID]) -> Answer:
        campaign, mail = await tenant.get(Campaign, campaign_id), None
        with form:
            mail = await sending.send_test(tenant, campaign, form.read(sending.TestRecipient))
        return View("campaigns/_test.html", campaign=campaign, form=form, mail=mail)

    @get("/sending", opt=needs(Permission.SEND_MAIL))
    async def new(self, tenant: ThisTenant, form: SentForm, campaign_id: FromPath[UUID]) -> Answer:
        return await _send_form(tenant, await tenant.get(Campaign, campaign_id), form)

    @post("/sending", opt=needs(Permission.SEND_MAIL))
    async def create(self, tenant: ThisTenant, form: SentForm, campaign_id: FromPath[UUID]) -> Answer:
        with form:
            await sending.send(tenant, campaign_id, form.value("reviewed") or None)
            return GoTo(path_in(tenant, "campaigns", campaign_id))
        return await _send_form(tenant, await tenant.get(Campaign, campaign_id), form)

    @get("/progress", opt=needs(Permission.VIEW_MAIL))
    async def progress(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        return await _progress(tenant, await tenant.get(Campaign, campaign_id))

    @post("/pause", opt=needs(Permission.SEND_MAIL))
    async def pause(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        return await _progress(tenant, await steering.pause(tenant, campaign_id))

    @post("/resumption", opt=needs(Permission.SEND_MAIL))
    async def resume(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        return await _progress(tenant, await steering.resume(tenant, campaign_id))

    @post("/cancellation", opt=needs(Permission.SEND_MAIL))
    async def cancel(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        return await _progress(tenant, await steering.cancel(tenant, campaign_id))

    @post("/retry", opt=needs(Permission.SEND_MAIL))
    async def retry(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        await steering.retry_failed(tenant, campaign_id)
        return await _progress(tenant, await tenant.get(Campaign, campaign_id))


async def _progress(tenant: Tenant, campaign: Campaign) -> View:
    return View("campaigns/_progress.html", campaign=campaign, put_off=await log.put_off(tenant, campaign))


async def _send_form(tenant: Tenant, campaign: Campaign, form: Form) -> View:
    count = await selection.count(tenant, Audience(**campaign.audience))
    return View("campaigns/_send.html", campaign=campaign, count=count, form=form)
