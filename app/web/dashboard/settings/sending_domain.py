from litestar import Controller, delete, post

from app.accounts.permissions import Permission
from app.delivery.domains import domains
from app.web.access import needs
from app.web.request_context import SentForm, ThisTenant
from app.web.responses import Answer, GoTo, View, path_in


class SendingDomainController(Controller):
    path = "/sending/domain"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @post()
    async def create(self, tenant: ThisTenant, form: SentForm) -> Answer:
        with form:
            await domains.add(tenant, form.read(domains.NewDomain))
            return GoTo(path_in(tenant, "sending"), "Now add the records at your DNS host.")
        return View("sending/_new_domain.html", form=form)

    @post("/checks")
    async def check(self, tenant: ThisTenant) -> Answer:
        await domains.check(tenant, by_hand=True)
        return GoTo(path_in(tenant, "sending"), "The records were checked.")

    @delete(status_code=200)
    async def destroy(self, tenant: ThisTenant) -> Answer:
        await domains.remove(tenant)
        return GoTo(path_in(tenant, "sending"), "The domain was removed.")
