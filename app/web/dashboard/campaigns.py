from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import appearance, segments, selection, tags
from app.audience.selection import Audience
from app.campaigns import archive, drafts, sending, templates
from app.campaigns.drafts import CampaignDetails
from app.core.words import quoted
from app.delivery import log, routes
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisMember, ThisTenant


class CampaignsController(Controller):
    path = "/campaigns"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: ThisTenant, form: SentForm) -> Answer:
        return View("campaigns/index.html", page=await drafts.page(tenant, form.value("page")))

    @get("/new", opt=needs(Permission.EDIT_MAIL))
    async def new(self, tenant: ThisTenant, form: SentForm) -> Answer:
        return await _form_page(tenant, form)

    @post(opt=needs(Permission.EDIT_MAIL))
    async def create(self, tenant: ThisTenant, form: SentForm) -> Answer:
        with form:
            campaign = await drafts.create(tenant, form.read(CampaignDetails), form.read(Audience))
            return GoTo(path_in(tenant, "campaigns", campaign.id))
        return await _form_page(tenant, form)

    @get("/audience", opt=needs(Permission.EDIT_MAIL))
    async def audience(self, tenant: ThisTenant, form: SentForm) -> Answer:
        return View("campaigns/_count.html", count=await selection.count(tenant, form.read(Audience)))

    @get("/{campaign_id:uuid}", opt=needs(Permission.VIEW_MAIL))
    async def show(self, tenant: ThisTenant, member: ThisMember, campaign_id: FromPath[UUID]) -> Answer:
        campaign = await tenant.get(Campaign, campaign_id)
        frozen = await sending.segments_of(tenant, campaign)
        checked, rendered, fingerprint = Form(), None, ""
        with checked:
            content = await sending.content_of(tenant, campaign)
            fingerprint = sending.fingerprint(campaign, content, frozen)
            rendered = await templates.render_sample(tenant, content)
        return View(
            "campaigns/draft.html" if campaign.status is CampaignStatus.DRAFT else "campaigns/report.html",
            campaign=campaign,
            put_off=await log.put_off(tenant, campaign),
            archive_mode=(await appearance.of(tenant)).archive,
            is_published=await archive.is_published(tenant, campaign.id),
            rendered=rendered,
            problem=checked.refusal,
            fingerprint=fingerprint,
            segments=frozen["segments"] if frozen else {},
            sender=(await routes.of(tenant)).sender,
            tags={str(tag.id): tag for tag in await tags.every(tenant)},
            form=Form.of(email=member.user.email),
        )

    @get("/{campaign_id:uuid}/edit", opt=needs(Permission.EDIT_MAIL))
    async def edit(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        campaign = await tenant.get(Campaign, campaign_id)
        if campaign.status is not CampaignStatus.DRAFT:
            return GoTo(path_in(tenant, "campaigns", campaign.id))
        return await _form_page(tenant, Form.showing(CampaignDetails, campaign, **campaign.audience), campaign)

    @post("/{campaign_id:uuid}", opt=needs(Permission.EDIT_MAIL))
    async def update(self, tenant: ThisTenant, form: SentForm, campaign_id: FromPath[UUID]) -> Answer:
        campaign = await tenant.get(Campaign, campaign_id)
        with form:
            await drafts.change(tenant, campaign.id, form.read(CampaignDetails), form.read(Audience))
            return GoTo(path_in(tenant, "campaigns", campaign.id), "Saved.")
        return await _form_page(tenant, form, campaign)

    @post("/{campaign_id:uuid}/publication", opt=needs(Permission.SEND_MAIL))
    async def publish(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        await archive.publish(tenant, campaign_id)
        return GoTo(path_in(tenant, "campaigns", campaign_id), "It is in the public archive.")

    @delete("/{campaign_id:uuid}/publication", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def withdraw(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        await archive.withdraw(tenant, await tenant.get(Campaign, campaign_id))
        return GoTo(path_in(tenant, "campaigns", campaign_id), "It is no longer in the archive.")

    @delete("/{campaign_id:uuid}", status_code=200, opt=needs(Permission.EDIT_MAIL))
    async def destroy(self, tenant: ThisTenant, campaign_id: FromPath[UUID]) -> Answer:
        campaign = await drafts.delete(tenant, campaign_id)
        return GoTo(path_in(tenant, "campaigns"), f"{quoted(campaign.name)} was deleted.")


async def _form_page(tenant: Tenant, form: Form, campaign: Campaign | None = None) -> View:
    every_tag = await tags.every(tenant)
    return View(
        "campaigns/edit.html",
        fragment="campaigns/_form.html",
        form=form,
        campaign=campaign,
        templates=await templates.every(tenant),
        tags=every_tag,
        segments=await segments.every(tenant),
        sendable=[tag for tag in every_tag if tag.is_active or str(tag.id) in form.values("include")],
    )
