from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import entitlements, grants, members
from app.billing import usage
from app.console import directory, tenants
from app.console.tenants import NO_LIMIT, Grant, Overrides, Suspension
from app.core.paging import page_of
from app.delivery import deliverability
from app.models.handles import Tenant
from app.web.forms import Form
from app.web.platform.pages import PATH, Search, shown
from app.web.responses import Answer, GoTo
from app.web.visit import SentForm, ThePlatform, ThisTenant


class OrganizationsController(Controller):
    path = "/organizations"

    @get()
    async def index(self, platform: ThePlatform, form: SentForm) -> Answer:
        found = await page_of(platform.db, directory.organizations(form.read(Search).q), form.value("page"), size=25)
        figures, plans = await directory.figures(platform, found.rows), await grants.plans(platform)
        return shown(
            "organizations",
            form=form,
            page=found,
            figures=figures,
            plans=plans,
            mails_used=entitlements.mails_used,
            limits=deliverability,
        )

    @get("/{organization_id:uuid}")
    async def show(self, tenant: ThisTenant, organization_id: FromPath[UUID]) -> Answer:
        other = await tenants.enter(tenant, organization_id)
        overrides = {
            name: NO_LIMIT if value is None else value for name, value in other.organization.limit_overrides.items()
        }
        given = next((plan.tier for held, plan in await grants.in_force(other) if held.grant_type == "admin"), "")
        return await _page(other, Form.of(tier=NO_LIMIT if other.organization.is_unlimited else given, **overrides))

    @post("/{organization_id:uuid}/grant")
    async def grant(self, tenant: ThisTenant, form: SentForm, organization_id: FromPath[UUID]) -> Answer:
        other = await tenants.enter(tenant, organization_id)
        with form:
            if form.value("tier") == NO_LIMIT:
                await tenants.lift_limits(tenant, other, form.read(Grant, tier=None))
            else:
                await tenants.grant(tenant, other, form.read(Grant))
            return _back(other, "The plan was changed.")
        return await _page(other, form, "_grant")

    @post("/{organization_id:uuid}/limits")
    async def override(self, tenant: ThisTenant, form: SentForm, organization_id: FromPath[UUID]) -> Answer:
        other = await tenants.enter(tenant, organization_id)
        with form:
            await tenants.override(tenant, other, form.read(Overrides))
            return _back(other, "The limits were saved.")
        return await _page(other, form, "_limits")

    @post("/{organization_id:uuid}/suspension")
    async def suspend(self, tenant: ThisTenant, form: SentForm, organization_id: FromPath[UUID]) -> Answer:
        other = await tenants.enter(tenant, organization_id)
        with form:
            await tenants.suspend(tenant, other, form.read(Suspension))
            return _back(other, "Its mail is stopped.")
        return await _page(other, form, "_suspension")

    @delete("/{organization_id:uuid}/suspension", status_code=200)
    async def unsuspend(self, tenant: ThisTenant, organization_id: FromPath[UUID]) -> Answer:
        await tenants.suspend(tenant, other := await tenants.enter(tenant, organization_id), None)
        return _back(other, "Its mail goes on.")


def _back(other: Tenant, toast: str) -> Answer:
    return GoTo(f"{PATH}/organizations/{other.organization.id}", toast)


async def _page(other: Tenant, form: Form, fragment: str | None = None) -> Answer:
    organization = other.organization
    return shown(
        "organization",
        fragment,
        form=form,
        other=organization,
        path=f"{PATH}/organizations/{organization.id}",
        plans=await grants.plans(other),
        held=await grants.in_force(other),
        meters=await usage.meters(other),
        recent=(await directory.figures(other.across_tenants(), [organization]))[organization.id].recent,
        team=await members.team(other),
        history=await directory.billing_history(other),
    )
