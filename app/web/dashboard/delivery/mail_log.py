"""The mail log: every mail, and what became of it."""

from typing import Any
from uuid import UUID

from litestar import Controller, get
from litestar.params import FromPath

from app import events
from app.accounts.permissions import Permission
from app.core.db.paging import Page
from app.delivery.feedback import feedback
from app.delivery.log import log, mail_states, mailbox
from app.models.mail import Campaign
from app.models.outgoing import EmailSend
from app.web.access import needs
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, View


class MailLogController(Controller):
    path = "/mail-log"
    opt = needs(Permission.VIEW_MAIL)

    @get()
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        wanted, page = None, Page[Any]([], None, None)
        with form:
            wanted = form.read(log.Filter)
            page = await log.list_page(tenant, wanted, form.value("page"))
        return View(
            "delivery/mail_log/index.html",
            fragment="_list.html",
            form=form,
            wanted=wanted,
            has_mailbox=await mailbox.has_mail(tenant),
            page=page,
            names=await log.get_campaign_names(tenant, page.rows),
            automations=await log.get_automation_names(tenant, page.rows),
            states=await mail_states.get_many(tenant, page.rows),
            campaign=await tenant.get(Campaign, wanted.campaign) if wanted and wanted.campaign else None,
        )

    @get("/export", opt=needs(Permission.EXPORT_AUDIENCE))
    async def export(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        wanted = form.read(log.Filter)
        if wanted.campaign:
            await tenant.get(Campaign, wanted.campaign)
        audited = vars(wanted) | {"q": bool(wanted.q)}  # The search may be someone's address.
        events.audit(tenant, "organization.mail_log_exported", tenant.organization, filter=audited)
        return Download(tenant, f"{tenant.organization.slug}-mail-log.csv", log.export, wanted)

    @get("/{email_id:uuid}")
    async def show(self, tenant: CurrentTenant, email_id: FromPath[UUID]) -> AnyResponse:
        mail = await tenant.get(EmailSend, email_id)
        return View(
            "delivery/mail_log/show.html",
            fragment="_outcome.html",
            mail=mail,
            names=await log.get_campaign_names(tenant, [mail]),
            automations=await log.get_automation_names(tenant, [mail]),
            reports=await feedback.list_for_mail(tenant, mail),
            state=await mail_states.get(tenant, mail),
        )
