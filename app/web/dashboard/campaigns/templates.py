"""Templates, edited beside their preview."""

import json
from typing import Any
from uuid import UUID

import msgspec
from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.fields import fields
from app.automations import obstacles
from app.campaigns.drafts import checks
from app.campaigns.templates import templates
from app.campaigns.templates.templates import TemplateDetails, TemplateDraft
from app.core.errors import Invalid
from app.core.text.words import quoted
from app.mail.rendering.content import Content
from app.models.handles import Tenant
from app.models.mail import Format, Template
from app.web.access import CHANGES_NOTHING, needs
from app.web.dashboard import deletions
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class TemplatesController(Controller):
    path = "/templates"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        return View("campaigns/templates/index.html", templates=await templates.list_templates(tenant))

    @get("/new", opt=needs(Permission.EDIT_MAIL))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form(format=Format.MARKDOWN, body=templates.starters()[Format.MARKDOWN]))

    @post(opt=needs(Permission.EDIT_MAIL))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            template = await templates.create(tenant, _read_details(form))
            return Redirect(path_in(tenant, "templates", template.id), f"{quoted(template.name)} was saved.")
        return await _render_form(tenant, form)

    @post("/preview", opt=needs(Permission.EDIT_MAIL, CHANGES_NOTHING))
    async def preview(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        rendered, unknown, findings = None, [], []
        with form:
            draft = form.read(TemplateDraft, variables_schema=_read_schema(form))
            rendered = await templates.preview(tenant, draft)
            unknown = await templates.list_unknown_variables(Content.from_source(draft, None), draft.variables_schema)
            findings = await checks.check_pictures(tenant, Content.from_source(draft, None))
        return View(
            "campaigns/templates/_preview.html", form=form, rendered=rendered, unknown=unknown, findings=findings
        )

    @get("/{template_id:uuid}", opt=needs(Permission.EDIT_MAIL))
    async def edit(self, tenant: CurrentTenant, template_id: FromPath[UUID]) -> AnyResponse:
        template = await tenant.get(Template, template_id)
        return await _render_form(tenant, _build_form(template), template)

    @post("/{template_id:uuid}", opt=needs(Permission.EDIT_MAIL))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, template_id: FromPath[UUID]) -> AnyResponse:
        template = await tenant.get(Template, template_id, lock=True)
        with form:
            form.merge(_build_form(template))
            await templates.update(tenant, template, _read_details(form))
            return Redirect(path_in(tenant, "templates", template.id), f"{quoted(template.name)} was saved.")
        return await _render_form(tenant, form, template)

    @delete("/{template_id:uuid}", status_code=200, opt=needs(Permission.EDIT_MAIL))
    async def destroy(self, request: AnyRequest, tenant: CurrentTenant, template_id: FromPath[UUID]) -> AnyResponse:
        template = await tenant.get(Template, template_id)
        if question := await deletions.ask_unless_confirmed(request, tenant, template):
            return question
        await templates.delete(tenant, template)
        return Redirect(path_in(tenant, "templates"), f"{quoted(template.name)} was deleted.")


def _build_form(template: Template) -> Form:
    schema = json.dumps(template.variables_schema, indent=2, ensure_ascii=False) if template.variables_schema else ""
    return Form.from_row(TemplateDetails, template, variables_schema=schema, is_off=not template.is_active)


def _read_details(form: Form) -> TemplateDetails:
    return form.read(TemplateDetails, variables_schema=_read_schema(form), is_active=not form.value("is_off"))


def _read_schema(form: Form) -> dict[str, Any]:
    try:
        return msgspec.json.decode(form.value("variables_schema").strip() or "{}", type=dict[str, Any])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Invalid(variables_schema=f"The schema must be a JSON object. {error}.") from None


async def _render_form(tenant: Tenant, form: Form, template: Template | None = None) -> View:
    return View(
        "campaigns/templates/edit.html",
        fragment="_form.html",
        form=form,
        template=template,
        blocked=await obstacles.list_caused_by(tenant, template) if template else [],
        starters=templates.starters(),
        variables=await fields.list_labels(tenant),
    )
