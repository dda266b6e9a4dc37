"""Defining the subscribers' typed fields, with a preview of what a change does to stored values."""

from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.fields import field_changes, fields, option_renames
from app.audience.fields.field_changes import Conversion, Plan
from app.audience.fields.fields import FieldDetails, FieldKey
from app.core.text.words import quoted
from app.models.handles import Tenant
from app.models.segments import FieldDefinition
from app.web.access import needs
from app.web.dashboard import deletions
from app.web.forms.forms import Form
from app.web.request_context import AnyRequest, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in

_MAX_MISFITS = 10


class FieldsController(Controller):
    path = "/fields"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        defined, untyped = await fields.list_by_key(tenant), await fields.list_untyped_keys(tenant)
        return View("audience/fields/index.html", defined=defined, untyped=untyped)

    @get("/new", opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, form: SubmittedForm) -> AnyResponse:
        key = form.value("key")
        return _render_form(Form(key=key, label=key.replace("_", " ").capitalize(), sort_order=0))

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return await _save(tenant, form, None)

    @get("/{field_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: CurrentTenant, field_id: FromPath[UUID]) -> AnyResponse:
        definition = await tenant.get(FieldDefinition, field_id)
        return _render_form(_build_form(definition), definition)

    @post("/{field_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, field_id: FromPath[UUID]) -> AnyResponse:
        return await _save(tenant, form, await tenant.get(FieldDefinition, field_id, lock=True))

    @delete("/{field_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(self, request: AnyRequest, tenant: CurrentTenant, field_id: FromPath[UUID]) -> AnyResponse:
        definition = await tenant.get(FieldDefinition, field_id)
        if question := await deletions.ask_unless_confirmed(request, tenant, definition):
            return question
        await fields.delete(tenant, definition)
        return Redirect(path_in(tenant, "fields"), f"{quoted(definition.label)} no longer has a type.")


def _build_form(definition: FieldDefinition) -> Form:
    return Form.from_row(FieldDetails, definition, options="\n".join(definition.options))


def _read_conversion(form: Form, before: list[str], after: list[str]) -> Conversion:
    """Reads how to convert stored values. A removed option that the preview has not asked about gets a guessed name."""
    answers = dict(zip(form.values("old_option"), form.values("new_option"), strict=False))
    renames = option_renames.guess(before, after) | answers
    # The options may have been edited again since the preview.
    valid = {old: renames[old] for old in option_renames.list_removed(list(renames), after) if renames[old] in after}
    return form.read(Conversion, renamed_options=valid)


async def _save(tenant: Tenant, form: Form, definition: FieldDefinition | None) -> AnyResponse:
    """Saves the field. A change with consequences is previewed first, and saved only while they are those shown."""
    before, plan = definition.options if definition else [], None
    with form:
        if definition:
            form.merge(_build_form(definition))
        details = form.read(FieldDetails, options=form.value("options").splitlines())
        conversion = _read_conversion(form, before, details.options)
        if definition:
            plan = await field_changes.plan_update(tenant, definition, details, conversion)
        else:
            plan = await field_changes.plan_new(tenant, details, form.read(FieldKey), conversion)
        if form.value("confirmed") == plan.fingerprint or not (plan.has_consequences or conversion.convert):
            saved, job = await field_changes.apply(tenant, plan)
            path = path_in(tenant, "bulk-jobs", job.id) if job else path_in(tenant, "fields")
            return Redirect(path, f"{quoted(saved.label)} was saved.")
    if not plan:
        return _render_form(form, definition)
    holders = await field_changes.list_sample_subscribers(tenant, plan)
    return _render_form(form, definition, plan, holders=holders, renamable=_list_renamable(plan, before))


def _list_renamable(plan: Plan, before: list[str]) -> list[str]:
    """The values for which the preview asks a new option: the removed options, and the commonest that fit none."""
    if not plan.future.options:
        return []
    misfits = [each.before for each in plan.survey.values if each.reason or each.before in list(plan.renames)]
    fit = [text for text in misfits if isinstance(text, str) and option_renames.is_name(text)]
    return list(dict.fromkeys([*option_renames.list_removed(before, plan.future.options), *fit[:_MAX_MISFITS]]))


def _render_form(form: Form, definition: FieldDefinition | None = None, plan: Plan | None = None, **more: Any) -> View:
    more |= {"definition": definition, "plan": plan, "preview_limit": field_changes.PREVIEW_LIMIT}
    return View("audience/fields/edit.html", fragment="_form.html", form=form, **more)
