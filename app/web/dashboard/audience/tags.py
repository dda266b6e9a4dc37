"""Tags and topics, with readers' proposals for new ones."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import uses
from app.audience.tags import tags, twins
from app.audience.tags.tags import TagDetails
from app.core.text.words import quoted
from app.models.audience import Tag
from app.models.handles import Tenant
from app.readers import proposals
from app.web.access import needs
from app.web.dashboard import deletions
from app.web.forms.confirmations import Question, ask_first
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class TagsController(Controller):
    path = "/tags"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        proposed, found = await proposals.list_pending(tenant), await tags.list_tags(tenant)
        return View("audience/tags/index.html", tags=found, proposed=proposed, twins=await twins.list_twins(tenant))

    @get("/counts", opt=needs(Permission.VIEW_AUDIENCE))
    async def counts(self, tenant: CurrentTenant) -> AnyResponse:
        found = await tags.list_tags(tenant)
        return View("audience/tags/_counts.html", tags=found, counts=await tags.count_active_subscribers(tenant, found))

    @get("/new", opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form(is_active=True, is_public=True, sort_order=0))

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            tag = await tags.create(tenant, form.read(TagDetails))
            return Redirect(path_in(tenant, "tags"), f"{quoted(tag.label)} was created.")
        return await _render_form(tenant, form)

    @get("/{tag_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: CurrentTenant, tag_id: FromPath[UUID]) -> AnyResponse:
        tag = await tenant.get(Tag, tag_id)
        return await _render_form(tenant, Form.from_row(TagDetails, tag), tag)

    @post("/{tag_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(
        self, request: AnyRequest, tenant: CurrentTenant, form: SubmittedForm, tag_id: FromPath[UUID]
    ) -> AnyResponse:
        tag = await tenant.get(Tag, tag_id, lock=True)
        with form:
            form.merge(Form.from_row(TagDetails, tag))
            offering = await uses.list_offering_forms(tenant, tag.id) if tag.is_topic else []
            await tags.update(tenant, tag, form.read(TagDetails))
            done = Redirect(path_in(tenant, "tags"), f"{quoted(tag.label)} was saved.")
            if offering and not tag.is_topic:
                why = "Forms offer only tags that are public and active."
                question = Question(f"Stop offering {quoted(tag.label)}?", [why], "Save anyway", uses=offering)
                return ask_first(request, question, done)
            return done
        return await _render_form(tenant, form, tag)

    @post("/{tag_id:uuid}/approval", opt=needs(Permission.EDIT_AUDIENCE))
    async def approve(self, tenant: CurrentTenant, tag_id: FromPath[UUID]) -> AnyResponse:
        tag = await tenant.get(Tag, tag_id)
        await proposals.approve(tenant, tag)
        return Redirect(path_in(tenant, "tags"), f"{quoted(tag.label)} is now a topic.")

    @post("/{tag_id:uuid}/refusal", opt=needs(Permission.EDIT_AUDIENCE))
    async def decline(self, tenant: CurrentTenant, tag_id: FromPath[UUID]) -> AnyResponse:
        await proposals.decline(tenant, await tenant.get(Tag, tag_id))
        return Redirect(path_in(tenant, "tags"), "The proposal was declined.")

    @post("/{tag_id:uuid}/merge", opt=needs(Permission.EDIT_AUDIENCE))
    async def merge(self, tenant: CurrentTenant, tag_id: FromPath[UUID]) -> AnyResponse:
        topic = await twins.merge(tenant, await tenant.get(Tag, tag_id))
        return Redirect(path_in(tenant, "tags"), f"The private tag was merged into {quoted(topic.label)}.")

    @delete("/{tag_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(self, request: AnyRequest, tenant: CurrentTenant, tag_id: FromPath[UUID]) -> AnyResponse:
        tag = await tenant.get(Tag, tag_id)
        if question := await deletions.ask_unless_confirmed(request, tenant, tag):
            return question
        await tags.delete(tenant, tag)
        return Redirect(path_in(tenant, "tags"), f"{quoted(tag.label)} was deleted.")


async def _render_form(tenant: Tenant, form: Form, tag: Tag | None = None) -> View:
    categories = sorted({each.category for each in await tags.list_tags(tenant)} - {""})
    return View("audience/tags/edit.html", fragment="_form.html", form=form, tag=tag, categories=categories)
