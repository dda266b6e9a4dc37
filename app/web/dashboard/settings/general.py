"""The organization's name, address, time zone and tracking."""

from litestar import Controller, get, post

from app.accounts import organizations
from app.accounts.organizations import OrganizationDetails
from app.accounts.permissions import Permission
from app.delivery import sending_config
from app.models.handles import Tenant
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class SettingsController(Controller):
    path = "/settings"

    @get(opt=needs(Permission.MANAGE_ORGANIZATION))
    async def edit(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form.from_row(OrganizationDetails, tenant.organization))

    @post(opt=needs(Permission.MANAGE_ORGANIZATION))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.from_row(OrganizationDetails, await tenant.lock_organization()))
            await organizations.update(tenant, form.read(OrganizationDetails))
            return Redirect(path_in(tenant, "settings"), "Saved.")
        return await _render_form(tenant, form)


async def _render_form(tenant: Tenant, form: Form) -> View:
    time_zones, sender = organizations.time_zones(), (await sending_config.get(tenant)).sender
    return View("settings/edit.html", fragment="_form.html", form=form, time_zones=time_zones, sender=sender)
