"""The suppression list: adding an address, and lifting the reason against one."""

from typing import Any
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience.consent import suppression_list, undoing
from app.audience.consent.suppression_list import LiftRequest, NewSuppression, Search
from app.audience.subscribers import subscribers
from app.core.db.paging import Page
from app.delivery.feedback import feedback
from app.models.audience import Status
from app.models.consent import Suppression
from app.models.handles import Tenant
from app.web.access import needs
from app.web.dashboard.audience.subscribers.consent import describe_lift
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class SuppressionsController(Controller):
    path = "/suppressions"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        page = Page[Any]([], None, None)
        with form:
            page = await suppression_list.list_page(tenant, form.read(Search), form.value("page"))
        return await _render_list(tenant, form, page, "_list.html")

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            details = form.read(NewSuppression)
            await suppression_list.add(tenant, details)
            return Redirect(path_in(tenant, "suppressions"), f"{details.email} is suppressed.")
        page = await suppression_list.list_page(tenant, Search(), None)
        return await _render_list(tenant, form, page, "_form.html")

    @get("/{suppression_id:uuid}", opt=needs(Permission.VIEW_AUDIENCE))
    async def show(self, tenant: CurrentTenant, suppression_id: FromPath[UUID]) -> AnyResponse:
        return await _render_entry(tenant, await tenant.get(Suppression, suppression_id), Form())

    @post("/{suppression_id:uuid}/removal", opt=needs(Permission.EDIT_AUDIENCE))
    async def remove(self, tenant: CurrentTenant, form: SubmittedForm, suppression_id: FromPath[UUID]) -> AnyResponse:
        entry = await tenant.get(Suppression, suppression_id)
        with form:
            status = await suppression_list.remove(tenant, entry, form.read(LiftRequest))
            toast = describe_lift(entry.email, status, await subscribers.find_by_email(tenant, entry.email))
            return Redirect(path_in(tenant, "suppressions"), toast)
        return await _render_entry(tenant, entry, form)


async def _render_list(tenant: Tenant, form: Form, page: Page[Suppression], fragment: str) -> View:
    removals = await suppression_list.list_recent_removals(tenant)
    return View("delivery/suppressions/index.html", fragment=fragment, form=form, page=page, removals=removals)


async def _render_entry(tenant: Tenant, entry: Suppression, form: Form) -> View:
    subscriber = await subscribers.find_by_email(tenant, entry.email)
    remaining = {*entry.reasons, *(subscriber.reasons if subscriber else ())} - {entry.reason}
    return View(
        "delivery/suppressions/show.html",
        fragment="_removal.html",
        entry=entry,
        form=form,
        subscriber=subscriber,
        others=[reason for reason in reversed(Status) if reason in remaining],
        may_undo=undoing.is_allowed(tenant),
        reports=await feedback.list_for_address(tenant, entry.email) if entry.email else [],
    )
