"""The screens for segments: their list, and the rule builder with its live sample."""

from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.segments import rules, segments
from app.audience.segments.rules import Rules
from app.audience.segments.segments import SegmentName
from app.audience.subscribers import listing
from app.core.errors import Invalid
from app.core.text.words import quoted
from app.models.handles import Tenant
from app.models.segments import Segment
from app.web.access import CHANGES_NOTHING, needs
from app.web.dashboard import deletions
from app.web.dashboard.audience import rule_builder
from app.web.dashboard.audience.rule_builder import Builder
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in

_SAMPLE_SIZE = 8


class SegmentsController(Controller):
    path = "/segments"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        builder = await Builder.load(tenant, is_for_editing=False)
        return View("audience/segments/index.html", segments=await segments.list_segments(tenant), builder=builder)

    @get("/new", opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _form_page(tenant, Form())

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            segment = await segments.create(tenant, form.read(SegmentName), rule_builder.parse(form))
            return Redirect(path_in(tenant, "segments"), f"{quoted(segment.name)} was saved.")
        return await _form_page(tenant, form)

    @post("/rules", opt=needs(Permission.EDIT_AUDIENCE, CHANGES_NOTHING))
    async def rules(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        builder = await Builder.load(tenant)
        draft = builder.apply_edit(rule_builder.parse(form), form.value("edit"))
        return View("audience/segments/_rules.html", form=form, builder=builder, draft=draft)

    @post("/sample", opt=needs(Permission.EDIT_AUDIENCE, CHANGES_NOTHING))
    async def sample(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        try:
            people = listing.build_rules_query(tenant, await rules.validate(tenant, rule_builder.parse(form)))
        except Invalid as error:
            return View("audience/segments/_sample.html", problem=next(iter(error.errors.values())))
        sample = (await people.list_page(tenant, None, _SAMPLE_SIZE)).rows
        counts = await people.count_by_status(tenant)
        return View("audience/segments/_sample.html", problem=None, counts=counts, sample=sample)

    @get("/{segment_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> AnyResponse:
        segment = await tenant.get(Segment, segment_id)
        return await _form_page(tenant, _stored_form(segment), segment)

    @get("/{segment_id:uuid}/count", opt=needs(Permission.VIEW_AUDIENCE))
    async def count(self, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> AnyResponse:
        people = listing.build_rules_query(tenant, Rules.from_json((await tenant.get(Segment, segment_id)).rules))
        return View("audience/segments/_count.html", count=await people.count(tenant))

    @post("/{segment_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, segment_id: FromPath[UUID]) -> AnyResponse:
        segment = await tenant.get(Segment, segment_id, lock=True)
        with form:
            form.merge(_stored_form(segment), rules=rule_builder.FORM_FIELDS)
            await segments.update(tenant, segment, form.read(SegmentName), rule_builder.parse(form))
            return Redirect(path_in(tenant, "segments"), f"{quoted(segment.name)} was saved.")
        return await _form_page(tenant, form, segment)

    @delete("/{segment_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(self, request: AnyRequest, tenant: CurrentTenant, segment_id: FromPath[UUID]) -> AnyResponse:
        segment = await tenant.get(Segment, segment_id)
        if question := await deletions.ask_unless_confirmed(request, tenant, segment):
            return question
        await segments.delete(tenant, segment)
        return Redirect(path_in(tenant, "segments"), f"{quoted(segment.name)} was deleted.")


def _stored_form(segment: Segment) -> Form:
    return Form.for_edit(name=segment.name, **rule_builder.to_form_values(Rules.from_json(segment.rules)))


async def _form_page(tenant: Tenant, form: Form, segment: Segment | None = None) -> View:
    builder, draft = await Builder.load(tenant), rule_builder.parse(form)
    context: dict[str, Any] = {"builder": builder, "draft": builder.apply_edit(draft, ""), "segment": segment}
    return View("audience/segments/edit.html", fragment="_form.html", form=form, **context)
