from typing import Any
from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts.permissions import Permission
from app.audience import subscribers, suppression_list
from app.audience.suppression_list import NewSuppression, Removal, Search
from app.core.paging import Page
from app.delivery import feedback
from app.models.audience import Suppression
from app.models.handles import Tenant
from app.web.access import needs
from app.web.forms import Form
from app.web.responses import Answer, GoTo, View, path_in
from app.web.visit import SentForm, ThisTenant


class SuppressionsController(Controller):
    path = "/suppressions"

    @get(opt=needs(Permission.VIEW_AUDIENCE))
    async def index(self, tenant: ThisTenant, form: SentForm) -> Answer:
        page = Page[Any]([], None, None)
        with form:
            page = await suppression_list.page(tenant, form.read(Search), form.value("page"))
        return await _list_page(tenant, form, page, "suppressions/_list.html")

    @post(opt=needs(Permission.EDIT_AUDIENCE))
    async def create(self, tenant: ThisTenant, form: SentForm) -> Answer:
        with form:
            await suppression_list.add(tenant, details := form.read(NewSuppression))
            return GoTo(path_in(tenant, "suppressions"), f"{details.email} is suppressed.")
        page = await suppression_list.page(tenant, Search(), None)
        return await _list_page(tenant, form, page, "suppressions/_form.html")

    @get("/{suppression_id:uuid}", opt=needs(Permission.VIEW_AUDIENCE))
    async def show(self, tenant: ThisTenant, suppression_id: FromPath[UUID]) -> Answer:
        return await _page(tenant, await tenant.get(Suppression, suppression_id), Form())

    @post("/{suppression_id:uuid}/removal", opt=needs(Permission.EDIT_AUDIENCE))
    async def remove(self, tenant: ThisTenant, form: SentForm, suppression_id: FromPath[UUID]) -> Answer:
        entry = await tenant.get(Suppression, suppression_id)
        with form:
            await suppression_list.remove(tenant, entry, form.read(Removal))
            return GoTo(path_in(tenant, "suppressions"), f"{entry.email} can get mail again.")
        return await _page(tenant, entry, form)


async def _list_page(tenant: Tenant, form: Form, page: Page[Suppression], fragment: str) -> View:
    removals = await suppression_list.recent_removals(tenant)
    return View("suppressions/index.html", fragment=fragment, form=form, page=page, removals=removals)


async def _page(tenant: Tenant, entry: Suppression, form: Form) -> View:
    return View(
        "suppressions/show.html",
        fragment="suppressions/_removal.html",
        entry=entry,
        form=form,
        subscriber=await subscribers.by_email(tenant, entry.email),
        reports=await feedback.about_address(tenant, entry.email) if entry.email else [],
    )
