"""The organization's plan and usage, and paying for it through Stripe."""

from litestar import Controller, get, post

from app.accounts import grants, members
from app.accounts.permissions import Permission
from app.billing import gateway, invoices, purchases, usage
from app.billing.purchases import Contact
from app.core.errors import Conflict, RateLimited, Unavailable
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import Current, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class BillingController(Controller):
    path = "/billing"
    opt = needs(Permission.MANAGE_BILLING)

    @get(opt=needs(Permission.ENTER))
    async def show(self, current: Current, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        """The plan and its usage. Those who may pay also get the plans on offer and the invoices."""
        may_pay = purchases.is_billed(tenant) and current.can(Permission.MANAGE_BILLING)
        plans, subscription = await grants.plans_by_tier(tenant), await grants.find_subscription(tenant)
        return View(
            "settings/billing/show.html",
            may_pay=may_pay,
            is_billed=purchases.is_billed(tenant),
            plans=plans,
            subscription=subscription if may_pay else None,
            held=next(iter(await grants.list_active(tenant)), (None, None))[0],
            meters=await usage.list_meters(tenant),
            ledger=await usage.count_mails_by_month(tenant),
            invoices=await invoices.list_page(tenant, form.value("page")) if may_pay else None,
            may_have_trial=await purchases.may_have_trial(tenant),
            seats=await members.count_seats(tenant, tenant.organization.id),
            is_back_from_stripe=form.value("from") == "stripe",
            form=Form.from_row(Contact, tenant.organization),
        )

    @get("/reachability")
    async def reachability(self, tenant: CurrentTenant) -> AnyResponse:
        await tenant.transaction.commit()
        try:
            await gateway.ping(tenant.settings)
        except Unavailable as error:
            return View("settings/billing/_unreachable.html", trouble=str(error))
        return View("components/_nothing.html")

    @post("/checkouts")
    async def check_out(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        return Redirect((await purchases.check_out(tenant, form.value("price"))).url)

    @post("/plan")
    async def change_plan(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        plan = await purchases.change_plan(tenant, form.value("price"))
        return Redirect(path_in(tenant, "billing"), f"You are on {plan.name} now.")

    @post("/portal")
    async def portal(self, tenant: CurrentTenant) -> AnyResponse:
        return Redirect(await purchases.open_portal(tenant))

    @post("/sync")
    async def sync(self, tenant: CurrentTenant) -> AnyResponse:
        try:
            await purchases.sync_now(tenant)
        except (Unavailable, Conflict, RateLimited) as error:
            return View("settings/billing/_sync_failed.html", form=Form().with_refusal(error))
        return Redirect(path_in(tenant, "billing"))

    @post("/contact")
    async def contact(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.from_row(Contact, tenant.organization))
            await purchases.set_contact(tenant, form.read(Contact))
            return Redirect(path_in(tenant, "billing"), "Saved.")
        return View("settings/billing/_contact.html", form=form)
