"""Retention periods, and finding, exporting or erasing one person's data."""

from litestar import Controller, get, post

from app.accounts.permissions import Permission
from app.privacy import erasure, people, person_export, retention
from app.privacy.retention import Retention
from app.readers.own_data import Address
from app.web.access import CHANGES_NOTHING, needs
from app.web.forms.forms import Form
from app.web.public.own_data import json_file
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class PrivacyController(Controller):
    """Its forms post an email address, never put it in a URL, so that it stays out of proxies' logs."""

    path = "/privacy"

    @get(opt=needs(Permission.MANAGE_ORGANIZATION))
    async def show(self, tenant: CurrentTenant) -> AnyResponse:
        return _render(Form.from_row(Retention, tenant.organization))

    @post("/retention", opt=needs(Permission.MANAGE_ORGANIZATION))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.from_row(Retention, await tenant.lock_organization()))
            await retention.update(tenant, form.read(Retention))
            return Redirect(path_in(tenant, "privacy"), "Saved. Older entries go within six hours.")
        return _render(form)

    @post("/search", opt=needs(Permission.MANAGE_ORGANIZATION, CHANGES_NOTHING))
    async def search(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        email, counts, earlier = None, {}, []
        with form:
            email = form.read(Address).email
            counts = {name: len(rows) for name, rows in (await person_export.list_parts(tenant, email)).items() if rows}
            earlier = await people.list_earlier_holders(tenant, email)
        return View("settings/privacy/_person.html", form=form, email=email, counts=counts, earlier=earlier)

    @post("/export", opt=needs(Permission.EXPORT_AUDIENCE))
    async def export(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return json_file(await person_export.export(tenant, form.read(Address).email), "personal-data.json")

    @post("/erasure", opt=needs(Permission.EDIT_AUDIENCE))
    async def erase(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        await erasure.erase(tenant, form.read(Address).email)
        return Redirect(path_in(tenant, "subscribers"), "The person was erased.")


def _render(form: Form) -> View:
    return View("settings/privacy/show.html", fragment="_retention.html", form=form, email=None, counts={})
