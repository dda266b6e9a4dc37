from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import bulk_jobs, fields
from app.audience.fields import FieldDetails, FieldKey
from app.core.words import quoted
from app.models.bulk import BulkJob
from app.models.handles import Tenant
from app.models.segments import FieldDefinition
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisTenant


class FieldsController(Controller):
    path = "/fields"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: ThisTenant) -> Answer:
        return View("fields/index.html", defined=await fields.every(tenant), untyped=await fields.untyped_keys(tenant))

    @get("/new", opt=needs(Permission.EDIT_AUDIENCE))
    async def new(self, form: SentForm) -> Answer:
        key = form.value("key")
        return _form_page(Form.of(key=key, label=key.replace("_", " ").capitalize(), sort_order=0))

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: ThisTenant, form: SentForm) -> Answer:
        with form:
            definition = await fields.create(tenant, _details(form), form.read(FieldKey))
            return _saved(tenant, definition, await bulk_jobs.convert(tenant, definition))
        return _form_page(form)

    @get("/{field_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def edit(self, tenant: ThisTenant, field_id: FromPath[UUID]) -> Answer:
        definition = await tenant.get(FieldDefinition, field_id)
        return _form_page(Form.showing(FieldDetails, definition, options="\n".join(definition.options)), definition)

    @post("/{field_id:uuid}", opt=needs(Permission.EDIT_AUDIENCE))
    async def update(self, tenant: ThisTenant, form: SentForm, field_id: FromPath[UUID]) -> Answer:
        definition = await tenant.get(FieldDefinition, field_id)
        with form:
            is_retyped = await fields.change(tenant, definition, _details(form))
            return _saved(tenant, definition, await bulk_jobs.convert(tenant, definition) if is_retyped else None)
        return _form_page(form, definition)

    @delete("/{field_id:uuid}", status_code=200, opt=needs(Permission.EDIT_AUDIENCE))
    async def destroy(self, tenant: ThisTenant, field_id: FromPath[UUID]) -> Answer:
        definition = await tenant.get(FieldDefinition, field_id)
        await fields.delete(tenant, definition)
        return GoTo(path_in(tenant, "fields"), f"{quoted(definition.label)} no longer has a type.")


def _details(form: Form) -> FieldDetails:
    return form.read(FieldDetails, options=form.value("options").splitlines())


def _saved(tenant: Tenant, definition: FieldDefinition, conversion: BulkJob | None) -> GoTo:
    path = path_in(tenant, "bulk-jobs", conversion.id) if conversion else path_in(tenant, "fields")
    return GoTo(path, f"{quoted(definition.label)} was saved.")


def _form_page(form: Form, definition: FieldDefinition | None = None) -> View:
    return View("fields/edit.html", fragment="fields/_form.html", form=form, definition=definition)
