"""The built-in mailbox, which takes the mail while there is no provider."""

from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.delivery.log import mailbox
from app.web.access import needs
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, View


class MailboxController(Controller):
    path = "/mailbox"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        page = await mailbox.list_page(tenant, form.value("page"))
        return View("delivery/mailbox/index.html", fragment="_list.html", page=page)

    @get("/{message_id:uuid}", opt=needs(Permission.VIEW_MAIL))
    async def show(self, tenant: CurrentTenant, message_id: FromPath[UUID]) -> AnyResponse:
        return View("delivery/mailbox/show.html", mail=await mailbox.get_message(tenant, message_id))
