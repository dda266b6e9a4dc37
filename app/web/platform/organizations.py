"""The console's organizations: their usage, and granting plans, overriding limits and suspending."""

from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath

from app.accounts import entitlements, grants, members
from app.billing import usage
from app.console import directory, tenants
from app.console.tenants import NO_LIMIT, Grant, Overrides, Suspension
from app.core.db.paging import fetch_page
from app.delivery.feedback import deliverability
from app.models.accounts import Role, Tier
from app.models.handles import Tenant
from app.models.plans import Feature, GrantType, Plan
from app.web.forms.confirmations import Question, ask_first
from app.web.forms.forms import Form
from app.web.platform.pages import PATH, Search, view
from app.web.request_context import AnyRequest, CurrentPlatform, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect


class OrganizationsController(Controller):
    path = "/organizations"

    @get()
    async def index(self, platform: CurrentPlatform, form: SubmittedForm) -> AnyResponse:
        query = directory.select_organizations(form.read(Search).q)
        found = await fetch_page(platform.db, query, form.value("page"), size=25)
        figures, plans = await directory.get_stats(platform, found.rows), await grants.plans_by_tier(platform)
        return view(
            "organizations",
            form=form,
            page=found,
            figures=figures,
            plans=plans,
            mails_used=entitlements.mails_used,
            limits=deliverability,
        )

    @get("/{organization_id:uuid}")
    async def show(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> AnyResponse:
        return await _render(tenant, await tenants.get(tenant, organization_id))

    @post("/{organization_id:uuid}/grant")
    async def grant(
        self, request: AnyRequest, tenant: CurrentTenant, form: SubmittedForm, organization_id: FromPath[UUID]
    ) -> AnyResponse:
        other = await tenants.get(tenant, organization_id)
        had_no_limits = (await other.lock_organization()).is_unlimited
        done = _redirect_to(other, "The grant was saved.")
        with form:
            form.merge((await _build_forms(other))["grant"])
            if form.value("tier") == NO_LIMIT:
                await tenants.lift_limits(tenant, other, form.read(Grant, tier=None))
                return done
            await tenants.grant(tenant, other, form.read(Grant))
            return ask_first(request, await _build_limits_question(other), done) if had_no_limits else done
        return await _render(tenant, other, "grant", form)

    @post("/{organization_id:uuid}/limits")
    async def override(
        self, tenant: CurrentTenant, form: SubmittedForm, organization_id: FromPath[UUID]
    ) -> AnyResponse:
        other = await tenants.get(tenant, organization_id)
        await other.lock_organization()
        with form:
            form.merge((await _build_forms(other))["limits"])
            await tenants.override_limits(tenant, other, form.read(Overrides))
            return _redirect_to(other, "The limits were saved.")
        return await _render(tenant, other, "limits", form)

    @post("/{organization_id:uuid}/suspension")
    async def suspend(self, tenant: CurrentTenant, form: SubmittedForm, organization_id: FromPath[UUID]) -> AnyResponse:
        other = await tenants.get(tenant, organization_id)
        with form:
            await tenants.suspend(tenant, other, form.read(Suspension))
            return _redirect_to(other, "Its mail is stopped.")
        return await _render(tenant, other, "suspension", form)

    @delete("/{organization_id:uuid}/suspension", status_code=200)
    async def unsuspend(self, tenant: CurrentTenant, organization_id: FromPath[UUID]) -> AnyResponse:
        other = await tenants.get(tenant, organization_id)
        await tenants.suspend(tenant, other, None)
        return _redirect_to(other, "Its mail goes on.")


def _redirect_to(other: Tenant, toast: str) -> AnyResponse:
    return Redirect(f"{PATH}/organizations/{other.organization.id}", toast)


async def _build_limits_question(other: Tenant) -> Question:
    """The question before a grant puts limits on an organization that had none. The grant is already applied."""
    plans, held = await grants.plans_by_tier(other), await grants.list_active(other)
    given = await tenants.get_grant(other)
    granted = plans[other.organization.subscription_tier]
    consequences = [f"It has no limits now. From now on it is on {_describe(granted)}."]
    if given.last_day:
        after = next((plan for each, plan in held if each.grant_type is not GrantType.ADMIN), plans[Tier.FREE])
        last_day = f"{given.last_day.day} {given.last_day:%B %Y}"
        consequences.append(f"After {last_day} it does not go back to no limits. It is then on {_describe(after)}.")
    return Question(f"Put limits on {other.organization.name}?", consequences, "Grant")


def _describe(plan: Plan) -> str:
    return f"{plan.name} ({', '.join(each.text.lower() for each in plan.features if each.value != 0)})"


async def _build_forms(other: Tenant) -> dict[str, Form]:
    organization, given = other.organization, await tenants.get_grant(other)
    overrides = {name: NO_LIMIT if value is None else value for name, value in organization.limit_overrides.items()}
    return {
        "grant": Form.from_row(Grant, given, tier=NO_LIMIT if organization.is_unlimited else given.tier),
        "limits": Form.for_edit(**{feature.value: overrides.get(feature) for feature in Feature}),
        "suspension": Form(),
    }


async def _render(operator: Tenant, other: Tenant, refused: str = "", form: Form | None = None) -> AnyResponse:
    """Each form shows what is in force, except the one that was `refused`, which keeps what was typed."""
    organization, forms = other.organization, await _build_forms(other)
    return view(
        "organization",
        f"_{refused}" if refused else None,
        form=form,
        forms=forms | ({refused: form} if form else {}),
        is_owner=await tenants.get_operator_role(operator, other) is Role.OWNER,
        other=organization,
        path=f"{PATH}/organizations/{organization.id}",
        plans=await grants.plans_by_tier(other),
        held=await grants.list_active(other),
        meters=await usage.list_meters(other),
        recent=(await directory.get_stats(other.across_tenants(), [organization]))[organization.id].recent,
        team=await members.list_members(other),
        history=await directory.list_billing_changes(other),
    )
