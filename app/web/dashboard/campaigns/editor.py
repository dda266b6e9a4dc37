"""A draft's editor: autosave, who else has it open, the preview, and texts that were set aside."""

from typing import Annotated, Any
from uuid import UUID, uuid4

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.fields import fields
from app.audience.subscribers import listing, subscribers
from app.campaigns.drafts import autosave, draft_content
from app.campaigns.drafts.autosave import EditorState
from app.campaigns.drafts.draft_content import DraftContent
from app.campaigns.templates import templates
from app.core.db import search
from app.core.inputs import Input, whole_number
from app.core.text import addresses
from app.delivery import sending_config
from app.models.handles import Tenant
from app.models.mail import Campaign, CampaignStatus
from app.web.access import CHANGES_NOTHING, needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in

_NEXT_PAGES = {"audience": ["edit"], "review": [], "set-aside": ["set-aside"]}


class PreviewOptions(Input):
    reader: Annotated[str, search.query] = ""
    version: Annotated[int, whole_number(0, 1)] = 0


class CampaignEditorController(Controller):
    path = "/campaigns/{campaign_id:uuid}"
    opt = needs(Permission.EDIT_MAIL)

    @get("/text")
    async def edit(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        if campaign.status is not CampaignStatus.DRAFT:
            return Redirect(path_in(tenant, "campaigns", campaign.id))
        window = EditorState(window=uuid4(), revision=campaign.revision)
        return View(
            "campaigns/editor/edit.html",
            campaign=campaign,
            form=Form.from_row(DraftContent, await draft_content.get(tenant, campaign), **vars(window)),
            window=window,
            editors=await autosave.get_other_editors(tenant, campaign),
            starters=templates.starters(),
            variables=await fields.list_labels(tenant),
        )

    @post("/text")
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign, window = await tenant.get(Campaign, campaign_id), form.read(EditorState)
        with form:
            await autosave.save(tenant, campaign_id, window, form.read(DraftContent))
            if (wanted := form.value("next")) in _NEXT_PAGES:
                page = _NEXT_PAGES[wanted if window.is_current(campaign) else "set-aside"]
                return Redirect(path_in(tenant, "campaigns", campaign_id, *page))
        return await _render_status("_saved", tenant, campaign, window, form)

    @post("/presence", opt=needs(Permission.EDIT_MAIL, "It only says who has the editor open."))
    async def report_presence(
        self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]
    ) -> AnyResponse:
        campaign, window = await tenant.get(Campaign, campaign_id), form.read(EditorState)
        mark = autosave.mark_closed if form.value("is_leaving") else autosave.mark_open
        await mark(tenant, campaign, window.window)
        return await _render_status("_presence", tenant, campaign, window, form)

    @post("/preview", opt=needs(Permission.EDIT_MAIL, CHANGES_NOTHING))
    async def preview(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        await tenant.get(Campaign, campaign_id)
        rendered, reader, unknown = None, None, []
        with form:
            wanted, versions = form.read(PreviewOptions), await form.read(DraftContent).versions(tenant)
            content = versions[wanted.version % len(versions)]
            reader = await subscribers.find_by_email(tenant, addresses.as_stored(wanted.reader))
            rendered = await templates.render_sample(tenant, content, to=reader)
            unknown = await templates.list_unknown_variables(content)
        context: dict[str, Any] = {"rendered": rendered, "reader": reader, "unknown": unknown}
        sender = (await sending_config.get(tenant)).sender
        return View("campaigns/editor/_preview.html", form=form, sender=sender, **context)

    @get("/readers")
    async def readers(self, tenant: CurrentTenant, form: SubmittedForm, campaign_id: FromPath[UUID]) -> AnyResponse:
        await tenant.get(Campaign, campaign_id)
        found = await listing.build_query(tenant, listing.Filter(q=form.read(PreviewOptions).reader))
        return View("campaigns/editor/_readers.html", readers=(await found.list_page(tenant, None)).rows[:10])

    @get("/set-aside")
    async def compare(self, tenant: CurrentTenant, campaign_id: FromPath[UUID]) -> AnyResponse:
        campaign = await tenant.get(Campaign, campaign_id)
        kept = (await autosave.get_other_editors(tenant, campaign)).set_aside
        if not kept:
            return Redirect(path_in(tenant, "campaigns", campaign.id, "text"))
        present = (await draft_content.get(tenant, campaign)).to_json()
        return View("campaigns/editor/set_aside.html", campaign=campaign, kept=kept, present=present)

    @post("/set-aside/{window_id:uuid}")
    async def restore(
        self, tenant: CurrentTenant, campaign_id: FromPath[UUID], window_id: FromPath[UUID]
    ) -> AnyResponse:
        await autosave.restore_set_aside(tenant, campaign_id, window_id)
        toast = "It is the draft now, and the other text is set aside."
        return Redirect(path_in(tenant, "campaigns", campaign_id, "text"), toast)

    @delete("/set-aside/{window_id:uuid}", status_code=200)
    async def discard(
        self, tenant: CurrentTenant, campaign_id: FromPath[UUID], window_id: FromPath[UUID]
    ) -> AnyResponse:
        await autosave.discard_set_aside(tenant, await tenant.get(Campaign, campaign_id), window_id)
        return Redirect(path_in(tenant, "campaigns", campaign_id, "set-aside"))


async def _render_status(name: str, tenant: Tenant, campaign: Campaign, window: EditorState, form: Form) -> View:
    editors = await autosave.get_other_editors(tenant, campaign, window.window)
    return View(f"campaigns/editor/{name}.html", campaign=campaign, window=window, editors=editors, form=form)
