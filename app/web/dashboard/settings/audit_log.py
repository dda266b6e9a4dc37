"""The audit log, and its export."""

from typing import Any

from litestar import Controller, get

from app import events
from app.accounts import audit_log
from app.accounts.permissions import Permission
from app.core.db.paging import Page
from app.web.access import needs
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Download, View


class AuditLogController(Controller):
    path = "/audit-log"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        filters, page = {}, Page[Any]([], None, None)
        with form:
            wanted = form.read(audit_log.Filter)
            filters = vars(wanted)
            page = await audit_log.list_page(tenant, wanted, form.value("page"))
        return View("settings/audit_log/index.html", fragment="_list.html", form=form, page=page, filters=filters)

    @get("/export")
    async def export(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        wanted = form.read(audit_log.Filter)
        events.audit(tenant, "organization.audit_log_exported", tenant.organization)
        return Download(tenant, f"{tenant.organization.slug}-audit-log.csv", audit_log.export, wanted)
