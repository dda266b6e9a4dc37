from typing import Any
from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.core.paging import Page
from app.delivery import log
from app.models.mail import EmailSend, MailboxMessage
from app.web.access import needs
from app.web.responses import Answer, View
from app.web.visit import SentForm, ThisTenant


class MailLogController(Controller):
    path = "/mail-log"
    opt = needs(Permission.VIEW_MAIL)

    @get()
    async def index(self, tenant: ThisTenant, form: SentForm) -> Answer:
        wanted, page = None, Page[Any]([], None, None)
        with form:
            wanted = form.read(log.Filter)
            page = await log.page(tenant, wanted, form.value("page"))
        names = await log.campaign_names(tenant, page.rows)
        return View(
            "mail_log/index.html", fragment="mail_log/_list.html", form=form, wanted=wanted, page=page, names=names
        )

    @get("/{email_id:uuid}")
    async def show(self, tenant: ThisTenant, email_id: FromPath[UUID]) -> Answer:
        mail = await tenant.get(EmailSend, email_id)
        return View(
            "mail_log/show.html",
            fragment="mail_log/_fate.html",
            mail=mail,
            names=await log.campaign_names(tenant, [mail]),
            is_in_mailbox=await tenant.repository(MailboxMessage).exists(id=mail.id),
        )
