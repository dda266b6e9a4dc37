"""Adding, checking and removing the sending domain."""

from litestar import Controller, delete, post

from app.accounts.permissions import Permission
from app.delivery.domains import domains
from app.web.access import needs
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class SendingDomainController(Controller):
    path = "/sending/domain"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @post()
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            await domains.create(tenant, form.read(domains.NewDomain))
            return Redirect(path_in(tenant, "sending"), "Now add the records at your DNS host.")
        return View("settings/sending/_new_domain.html", form=form)

    @post("/checks")
    async def check(self, tenant: CurrentTenant) -> AnyResponse:
        await domains.check(tenant, by_hand=True)
        return Redirect(path_in(tenant, "sending"), "The records were checked.")

    @delete(status_code=200)
    async def destroy(self, tenant: CurrentTenant) -> AnyResponse:
        await domains.delete(tenant)
        return Redirect(path_in(tenant, "sending"), "The domain was removed.")
