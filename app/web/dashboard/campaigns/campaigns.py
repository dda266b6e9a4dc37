"""Campaigns: the list, a new draft, its audience, its review page or report, and the archive."""

from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.preferences import appearance
from app.audience.segments import segments, selection
from app.audience.segments.selection import Audience
from app.audience.tags import tags
from app.campaigns import archive
from app.campaigns.drafts import autosave, draft_content, drafts
from app.campaigns.drafts.draft_content import DraftContent
from app.campaigns.drafts.drafts import CampaignDetails
from app.campaigns.sending import sending
from app.campaigns.templates import templates
from app.campaigns.tracking import reports
from app.core.errors import Invalid
from app.core.inputs import Input, one_of, optional_reference
from app.core.text.words import quoted
from app.delivery import sending_config
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus, Format, Layout, Template
from app.web.access import needs
from app.web.dashboard.campaigns.reports import progress_context, results_context
from app.web.forms.forms import Form
from app.web.request_context import CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class StartingPoint(Input):
    """What a new draft starts from: a template, or else an empty layout."""

    template_id: Annotated[UUID | None, optional_reference] = None
    layout: Annotated[Layout, one_of(Layout)] = Layout.CARD

    async def load_content(self, tenant: Tenant) -> DraftContent:
        if not self.template_id:
            return DraftContent(layout=self.layout, body=templates.starters()[Format.MARKDOWN])
        template = await tenant.find(Template, id=self.template_id)
        if not template:
            raise Invalid(template_id="This template no longer exists. Choose another.")
        if not template.is_active:
            raise Invalid(template_id=f"{quoted(template.name)} is switched off. Switch it on, or choose another.")
        return DraftContent.from_template(template)


class CampaignsController(Controller):
    path = "/campaigns"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        page = await drafts.list_page(tenant, form.value("page"))
        engagement = await reports.count_opens_and_clicks(tenant, page.rows)
        return View("campaigns/index.html", page=page, engagement=engagement)

    @get("/new", opt=needs(Permission.EDIT_MAIL))
    async def new(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:  # A link may name a template that cannot be used.
            await form.read(StartingPoint).load_content(tenant)
        return await _render_new(tenant, form)

    @post(opt=needs(Permission.EDIT_MAIL))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            details = CampaignDetails(name=form.value("name"))
            text = await form.read(StartingPoint).load_content(tenant)
            campaign = await drafts.create(tenant, details, form.read(Audience), text)
            return Redirect(path_in(tenant, "campaigns", campaign.id, "text"))
        return await _render_new(tenant, form)

    @get("/audience", opt=needs(Permission.EDIT_MAIL))
    async def audience(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return View("campaigns/_count.html", count=await selection.count(tenant, form.read(Audience)))

    @get("/{campaign_id:uuid}", opt=needs(Permission.VIEW_MAIL))
    async def show(
        self, tenant: CurrentTenant, member: CurrentMember, form: SubmittedForm, campaign_id: FromPath[UUID]
    ) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        frozen = await sending.get_segments(tenant, campaign)
        context = {
            "campaign": campaign,
            "archive_mode": (await appearance.get_settings(tenant)).archive,
            "segments": frozen["segments"] if frozen else {},
            "tags": {str(tag.id): tag for tag in await tags.list_tags(tenant)},
            "earlier": await _find_original(tenant, campaign),
            **await _preview_context(tenant, campaign, form.value("version")),
        }
        if campaign.started_at:
            context |= await progress_context(tenant, campaign) | await results_context(tenant, campaign, form)
            return View("campaigns/report.html", **context)
        test = (await draft_content.get(tenant, campaign)).test_json()
        editors = await autosave.get_other_editors(tenant, campaign)
        test_form = Form(email=member.user.email, version=context["version"])
        return View("campaigns/draft.html", form=test_form, test=test, editors=editors, **context)

    @get("/{campaign_id:uuid}/edit", opt=needs(Permission.EDIT_MAIL))
    async def edit(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        if campaign.status is not CampaignStatus.DRAFT:
            return Redirect(path_in(tenant, "campaigns", campaign.id))
        return await _render_form(tenant, _build_form(campaign), campaign)

    @post("/{campaign_id:uuid}", opt=needs(Permission.EDIT_MAIL))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id, lock=True)
        with form:
            form.merge(_build_form(campaign))
            await drafts.update(tenant, campaign.id, form.read(CampaignDetails), form.read(Audience))
            step = ["text"] if form.value("next") == "text" else []
            return Redirect(path_in(tenant, "campaigns", campaign.id, *step), "Saved.")
        return await _render_form(tenant, form, campaign)

    @post("/{campaign_id:uuid}/copies", opt=needs(Permission.EDIT_MAIL))
    async def duplicate(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        copy = await drafts.duplicate(tenant, await tenant.get(Campaign, campaign_id))
        return Redirect(path_in(tenant, "campaigns", copy.id, "text"), "This is the copy.")

    @post("/{campaign_id:uuid}/resends", opt=needs(Permission.EDIT_MAIL))
    async def resend(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        draft = await drafts.resend(tenant, await tenant.get(Campaign, campaign_id))
        toast = "This draft is for those who did not open it. Try a new subject."
        return Redirect(path_in(tenant, "campaigns", draft.id, "text"), toast)

    @post("/{campaign_id:uuid}/publication", opt=needs(Permission.SEND_MAIL))
    async def publish(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        await archive.publish(tenant, campaign_id)
        return Redirect(path_in(tenant, "campaigns", campaign_id), "It is in the public archive.")

    @delete("/{campaign_id:uuid}/publication", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def withdraw(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        await archive.withdraw(tenant, await tenant.get(Campaign, campaign_id))
        return Redirect(path_in(tenant, "campaigns", campaign_id), "It is no longer in the archive.")

    @delete("/{campaign_id:uuid}", status_code=200, opt=needs(Permission.EDIT_MAIL))
    async def destroy(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await drafts.delete(tenant, campaign_id)
        return Redirect(path_in(tenant, "campaigns"), f"{quoted(campaign.name)} was deleted.")


def _build_form(campaign: Campaign) -> Form:
    return Form.from_row(CampaignDetails, campaign, **vars(Audience(**campaign.audience)))


async def _render_new(tenant: Tenant, form: Form) -> View:
    usable = [template for template in await templates.list_templates(tenant) if template.is_active]
    context: dict[str, Any] = {"templates": usable, "colour": (await appearance.get_settings(tenant)).colour}
    chosen = [segment for segment in await segments.list_segments(tenant) if str(segment.id) in form.values("segments")]
    return View("campaigns/new.html", fragment="_new.html", form=form, segments=chosen, **context)


async def _render_form(tenant: Tenant, form: Form, campaign: Campaign) -> View:
    all_tags = await tags.list_tags(tenant)
    return View(
        "campaigns/edit.html",
        fragment="_form.html",
        form=form,
        campaign=campaign,
        tags=all_tags,
        segments=await segments.list_segments(tenant),
        sendable=[tag for tag in all_tags if tag.is_active or str(tag.id) in form.values("include")],
        earlier=await _find_original(tenant, campaign),
    )


async def _find_original(tenant: Tenant, campaign: Campaign) -> Campaign | None:
    """The campaign of which this one is a resend, if any."""
    earlier_id = Audience(**campaign.audience).not_opened
    return await tenant.get(Campaign, earlier_id) if earlier_id else None


async def _preview_context(tenant: Tenant, campaign: Campaign, wanted: str) -> dict[str, Any]:
    """The rendered mail in the wanted A/B version, or the `problem` that keeps it from rendering."""
    version = int(wanted == "1" if wanted else campaign.winner or 0)
    context: dict[str, Any] = {"rendered": None, "fingerprint": "", "versions": [], "version": version}
    with Form() as attempt:
        context["versions"] = versions = await draft_content.list_versions(tenant, campaign)
        context["fingerprint"] = "" if campaign.started_at else await sending.fingerprint(tenant, campaign)
        context["rendered"] = await templates.render_sample(tenant, versions[version % len(versions)])
    return context | {"problem": attempt.refusal, "sender": (await sending_config.get(tenant)).sender}
