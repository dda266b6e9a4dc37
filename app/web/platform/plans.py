"""The console's plans: their limits and prices, and publishing them to Stripe."""

from uuid import UUID

from litestar import Controller, get, post
from litestar.params import FromPath

from app.accounts import grants
from app.console import plans
from app.console.plans import PlanDetails, PlanLimits, Prices
from app.console.tenants import NO_LIMIT
from app.core.errors import NotFound
from app.core.text.words import pluralize
from app.models.handles import Tenant
from app.models.plans import Feature, Plan
from app.web.forms.forms import Form
from app.web.platform.pages import PATH, view
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect


class PlansController(Controller):
    path = "/plans"

    @get()
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        return view("plans", plans=await grants.plans_by_tier(tenant))

    @post("/publication")
    async def publish(self, tenant: CurrentTenant) -> AnyResponse:
        made = sum(each.is_new for each in await plans.publish(tenant))
        return Redirect(f"{PATH}/plans", f"The catalog is in Stripe, with {pluralize(made, 'new price')}.")

    @get("/{plan_id:uuid}")
    async def edit(self, tenant: CurrentTenant, plan_id: FromPath[UUID]) -> AnyResponse:
        plan = await _get_plan(tenant, plan_id)
        return view("plan", plan=plan, form=_build_form(plan))

    @post("/{plan_id:uuid}")
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, plan_id: FromPath[UUID]) -> AnyResponse:
        plan = await _get_plan(tenant, plan_id)
        with form:
            form.merge(_build_form(plan))
            await plans.update(tenant, plan, form.read(PlanDetails), form.read(PlanLimits), form.read(Prices))
            return Redirect(f"{PATH}/plans", "Saved.")
        return view("plan", "_plan_form", plan=plan, form=form)


def _build_form(plan: Plan) -> Form:
    limits: dict[str, object] = {name: NO_LIMIT if value is None else value for name, value in plan.limits.items()}
    limits[Feature.OWN_DOMAIN] = plan.limits[Feature.OWN_DOMAIN] != 0
    return Form.from_row(PlanDetails, plan, **limits, **Prices.form_values(plan))


async def _get_plan(tenant: Tenant, plan_id: UUID) -> Plan:
    if not (plan := await tenant.db.get(Plan, plan_id)):
        raise NotFound
    return plan
